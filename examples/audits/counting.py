"""Count an audit's findings, and hold them against its targets."""

from collections import Counter, defaultdict
from collections.abc import Sequence

from judging import ERROR, FALSE_FAIL, FALSE_PASS, RIGHT, UNDECIDED, Finding, Outcome, check_name

IN_CHAOS, UNDERSTATED = "in chaos", "understated"
COLUMNS = ("all", FALSE_PASS, FALSE_FAIL, UNDECIDED, IN_CHAOS, ERROR, UNDERSTATED)
# The largest share of the studies in which any one check may have each result. An error is a study unjudged.
TARGETS = {FALSE_PASS: 0.0, FALSE_FAIL: 0.01, UNDECIDED: 0.05, ERROR: 0.0}
LEGEND = (
    "A study counts in a column if any of its checks does. 'undecided' is outside chaotic motion and 'in chaos'\n"
    "is undecided within it. 'understated' checks have a true error above their stated uncertainty."
)


def columns_of(outcome: Outcome, finding: Finding) -> set[str]:
    """The columns that a finding counts in."""
    result = IN_CHAOS if finding.result == UNDECIDED and outcome.truth.chaotic else finding.result
    return {"all", result, UNDERSTATED if finding.understated else RIGHT} - {RIGHT}


def counts(outcomes: Sequence[Outcome]) -> dict[tuple[str, str], Counter]:
    """The counts of studies and of checks: in all, for each label of a study, and for each kind of check."""
    rows: dict[tuple[str, str], Counter] = defaultdict(Counter)
    for outcome in outcomes:
        each = [columns_of(outcome, finding) for finding in outcome.findings]
        for key, label in {"": "studies", **outcome.labels}.items():
            for part in label.split("+"):
                rows[key, part].update({"all"}.union(*each))
        for finding, columns in zip(outcome.findings, each, strict=True):
            key, signal = finding.measure
            kind = f"{key} {signal.split('[')[0].split('_')[0]}" if key in ("peak", "rms") else key
            rows["", "checks"].update(columns)
            rows["checks of", kind].update(columns)
    return rows


def missed_targets(outcomes: Sequence[Outcome]) -> list[str]:
    """A sentence for each target that is missed."""
    found, regular = counts(outcomes)["", "studies"], sum(not each.truth.chaotic for each in outcomes)
    totals = {result: regular if result == UNDECIDED else len(outcomes) for result in TARGETS}
    return [
        f"{result}: {found[result]} of {totals[result]} studies, where the target is at most {share:.0%}."
        for result, share in TARGETS.items()
        if found[result] > share * totals[result]
    ]


def table(outcomes: Sequence[Outcome]) -> str:
    """The counts as text."""
    lines = [f"{'':34}" + "".join(f"{column:>12}" for column in COLUMNS)]
    for (key, label), row in sorted(counts(outcomes).items()):
        lines.append(f"{key:12}{label:22}" + "".join(f"{row[column] or '.':>12}" for column in COLUMNS))
    unconverged = sum(len(outcome.truth.unconverged) for outcome in outcomes)
    unclear = sum(outcome.truth.settles is None for outcome in outcomes)
    error = max(outcome.truth.error for outcome in outcomes)
    return "\n".join(
        [
            *lines,
            LEGEND,
            f"The last refinement moved no true value by more than {100 * error:.3f} %. Not judged: {unconverged} "
            f"measures of chaotic motion, and the stability of {unclear} studies, where it is not clear.",
        ]
    )


def misses(outcome: Outcome, understated: bool = False) -> list[str]:
    """A line for each finding that is not right, after one that describes the study."""
    lines = []
    for finding in outcome.findings:
        if finding.result == RIGHT and not (understated and finding.understated):
            continue
        figures = f"truth {finding.truth:.6g}, value {finding.value:.6g} ± {finding.uncertainty:.2g}, "
        figures += f"limit {finding.limit:.6g}"
        result = UNDERSTATED if finding.result == RIGHT else finding.result
        lines.append(f"  {result}: {check_name(finding.measure)}: {figures}. {finding.remark[:200]}")
    heading = f"Seed {outcome.seed}: " + ", ".join(f"{key} {label}" for key, label in outcome.labels.items())
    return [heading, *dict.fromkeys(lines)] if lines else []
