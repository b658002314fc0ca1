"""The commands that work on a whole study."""

from pathlib import Path
from typing import Any

from ..common.errors import InputError
from ..files.records import read_record
from ..files.results import as_json, run_content, verdict_content
from ..files.study import load_study, study_from
from ..files.tree import read_tree
from ..verification.study import Study
from .outcome import Outcome, require_folder, write_together


def _study(path: Path, record: Path | None, reading: dict[str, Any]) -> Study:
    if record is None and any(value is not None for value in reading.values()):
        raise InputError("--units, --dt and --channel say how to read a record. Give --record too.")
    return load_study(path, None if record is None else read_record(record, **reading))


def verify(path: Path, record: Path | None, reading: dict[str, Any], folder: Path) -> Outcome:
    from ..report.pages import render_report
    from ..verification.verify import verify as verified

    require_folder(folder)
    verdict = verified(_study(path, record, reading))
    content = verdict_content(verdict)
    texts = {
        folder / "report.html": render_report(verdict),
        folder / "results.json": as_json("verify", content),
    }
    return Outcome(str(verdict), content, write_together(texts), verdict.passed)


def simulate(
    path: Path, record: Path | None, reading: dict[str, Any], target: Path | None, linear: bool, closed: bool
) -> Outcome:
    from ..files.export import export
    from ..files.store import save

    suffix = "" if target is None else target.suffix.lower()
    if target is not None and suffix not in (".csv", ".npz", ".pvd", ".html"):
        raise InputError(f"-o {target} names no format. End it in .csv, .npz, .pvd or .html.")
    run = _study(path, record, reading).simulate(linear=linear, closed=closed)
    files = [] if target is None else [target]
    if target is not None and suffix == ".html":
        from ..report.pages import write_report

        write_report(run, target, source=path.name)
    elif target is not None:
        (export if suffix == ".pvd" else save)(run, target)
    return Outcome(str(run), run_content(run), files)


def campaign(path: Path, folder: Path, workers: int | None, scheduler: str | None) -> Outcome:
    from ..campaigns import campaign as run_campaign
    from ..files.campaign import campaign_options
    from ..report.pages import render_report

    require_folder(folder)
    tree = read_tree(path)
    study = study_from(tree, path)
    options = campaign_options(tree, path, study.plant)
    result = run_campaign(study, **options, folder=folder, workers=workers, client=scheduler)
    content = result.to_dict()
    texts = {
        folder / "campaign.html": render_report(result),
        folder / "summary.json": as_json("campaign", content),
    }
    return Outcome(str(result), content, [folder / "runs.csv", *write_together(texts)], result.passed)
