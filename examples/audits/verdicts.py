"""Audit the verdicts of ``tsgctrl.verify`` on seeded random studies, against an independent integrator.

    python examples/audits/verdicts.py --studies 500 --workers 2 [--cache DIR]
    python examples/audits/verdicts.py --seeds 17 203
    PYTHONPATH=OTHER_CHECKOUT python examples/audits/verdicts.py --studies 100

Each limit is set 1 % above and 1 % below its true value. The exit status is 1 if any check passes falsely, if more
than 1 % of the studies have a false FAIL, or if more than 5 % of those that are not chaotic have an undecided
check. ``docs/validation.md`` describes the method.
"""

import argparse
import hashlib
import os
import pickle
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import counting
from description import Case
from judging import Outcome, judge
from random_studies import draw
from threadpoolctl import threadpool_limits
from truth import Truth, find_truth

import tsgctrl as tsg


def cached_truth(seed: int, case: Case, folder: Path | None) -> Truth:
    """The truth of a study, kept under a hash of the audit's source, the controller's matrices and the inputs."""
    if folder is None:
        return find_truth(case)
    here = Path(__file__).parent
    sources = sorted([here / "description.py", *here.glob("truth*.py"), *here.glob("random_*.py")])
    study = replace(case, equilibrium=case.equilibrium.nodes, system=isinstance(case.system, str))
    digest = hashlib.sha256(pickle.dumps(study) + b"".join(source.read_bytes() for source in sources))
    path = folder / f"{seed}-{digest.hexdigest()[:16]}.pickle"
    if not path.exists():
        folder.mkdir(parents=True, exist_ok=True)
        (partial_file := path.with_suffix(f".{os.getpid()}")).write_bytes(pickle.dumps(find_truth(case)))
        partial_file.replace(path)
    return pickle.loads(path.read_bytes())


@threadpool_limits.wrap(1)  # The matrices are small, so threads would only wait for each other.
def audit(seed: int, cache: Path | None = None, verbose: bool = False) -> Outcome:
    """Draw one study, find its truth and judge its verdicts."""
    try:
        case = draw(seed)
        truth = cached_truth(seed, case, cache)
        if verbose:
            print(f"Seed {seed}: {case.labels}, method {case.method}, {case.times[-1]:.4g} s")
            print(case.equilibrium.structure.summary(), case.hardware, truth, sep="\n", end="\n\n")
        return judge(seed, case, truth, verbose)
    except Exception as error:
        error.add_note(f"This was in the study of seed {seed}.")
        raise


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--studies", type=int, default=500, help="how many studies to draw")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--seeds", type=int, nargs="+", help="run only these, and print their verdicts")
    parser.add_argument("--workers", type=int, default=1, help="how many processes to use")
    parser.add_argument(
        "--cache", type=Path, help="a folder of your own in which to keep the truths, as pickles"
    )
    parser.add_argument("--understated", action="store_true", help="list errors above their uncertainty too")
    given = parser.parse_args(arguments)
    if given.studies < 1 or given.workers < 1 or min(given.seeds or [given.first]) < 0:
        parser.error("--studies and --workers must be positive, and seeds must not be negative")
    seeds = given.seeds or range(given.first, given.first + given.studies)
    one, outcomes = partial(audit, cache=given.cache, verbose=bool(given.seeds)), []
    print(f"Auditing {Path(tsg.__file__).parent} on {len(seeds)} studies", flush=True)
    start = time.perf_counter()
    with (
        ProcessPoolExecutor(given.workers, get_context("spawn"))
        if given.workers > 1
        else nullcontext() as pool
    ):
        for outcome in (pool.map if pool else map)(one, seeds):
            outcomes.append(outcome)
            for line in counting.misses(outcome, given.understated or bool(given.seeds)):
                print(line, flush=True)
    slowest = sorted(outcomes, key=lambda outcome: -outcome.seconds)[:5]
    print(f"\n{counting.table(outcomes)}")
    print(
        f"It took {time.perf_counter() - start:.0f} s, with {sum(each.seconds for each in outcomes):.0f} s of "
        "processor time in verify; most for seeds "
        + ", ".join(f"{o.seed} ({o.seconds:.1f} s)" for o in slowest)
    )
    missed = counting.missed_targets(outcomes)
    print("\n".join(f"MISSED. {line}" for line in missed) or "Every target is met.")
    return int(bool(missed))


if __name__ == "__main__":
    sys.exit(main())
