"""``campaign``: every record at every intensity on every sample of a scattered structure."""

from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from ..common.atomic import PathLike
from ..common.checks import whole
from ..common.cores import core_count
from ..common.errors import InputError, listed
from ..common.progress import Progress
from ..controllers.fresh_start import left_unchanged
from ..seismic.record import Record
from ..verification.study import Study
from .cluster import connected, run_on_cluster
from .fingerprint import fingerprint
from .journal import TABLE, journal_in
from .ledger import Ledger
from .local import run_locally
from .motions import intensities_of, motions_of
from .plan import CHECKS_VERSION, LOST, Outcome, Plan, pickled, plan_of
from .replay import confirmed
from .result import Campaign, write_table
from .scatter import Scatter, sampler_of


def campaign(
    study: Study,
    records: Record | Iterable[Record | Mapping[str, Record]] | Mapping[str, Any],
    *,
    scales: Any = None,
    peaks: Any = None,
    spectral: Any = None,
    period: float | None = None,
    damping: float = 0.05,
    scatter: Scatter | None = None,
    samples: int = 1,
    seed: int = 0,
    folder: PathLike | None = None,
    workers: int | None = None,
    client: Any = None,
    progress: bool | None = None,
) -> Campaign:
    """Judge a study's nominal controller on many nonlinear runs: records × intensities × samples.

    Each sample is brought to its own equilibrium. Its signals, including those that the controller reads,
    are deviations from that equilibrium. Stability and margins are judged once for each sample.

    Parameters
    ----------
    study : Study
        The records take the place of its ground motions. Its other inputs act in every run, unscaled.
    records : list or mapping
        Each is a Record, or several components as a mapping such as `components` gives. A mapping from
        names to such entries gives the records their names in the table.
    scales : list of float, optional
        The intensities, as factors on the records. By default 1.
    peaks : list of float, optional
        Or the intensities as peak accelerations in m/s². With several components, this is the larger
        horizontal peak.
    spectral : list of float, optional
        Or the intensities as pseudo-accelerations at ``period`` in m/s². With several components, this is
        the geometric mean of the horizontal ones.
    period, damping : float, optional
        The period in s, and the fraction of critical damping, at which ``spectral`` is given.
    scatter : Scatter, optional
    samples : int
        How many structures to draw. Each is run under every record at every intensity.
    seed : int
        The seed of the random scatter.
    folder : path, optional
        Keep each finished run here, so that the same call resumes, and at the end write ``runs.csv``.
    workers : int, optional
        How many of this machine's cores to use. By default all.
    client : dask.distributed.Client or str, optional
        Run on this cluster, or on the scheduler at this address, in place of this machine.
    progress : bool, optional
        Show a bar. By default on long campaigns in a terminal.

    Returns
    -------
    Campaign
        A run that diverges, or whose structure has no equilibrium, is a failed row with its cause.

    Examples
    --------
    A sudden, steady ground acceleration ``a`` moves an undamped oscillator by ``2 a / ω²``. With ω = 10 rad/s,
    a limit of 0.03 m is met at 1 m/s² and exceeded at 2 m/s².

    >>> import numpy as np
    >>> import tsgctrl as tsg
    >>> massless = tsg.Material(density=0, modulus=1e6)
    >>> oscillator = tsg.Structure(
    ...     nodes=[[0, 0], [1, 0]],
    ...     members=[tsg.Members("spring", "bar", massless, nodes=[[0, 1]], area=1e-4)],
    ...     supports=[([0], "xy"), ([1], "y")],
    ...     masses=[([1], 1.0)],
    ... )
    >>> plant = tsg.Plant(oscillator, disturbances=["ground_x"])
    >>> study = tsg.Study(plant, np.linspace(0, 1, 101), requirements={"peak": {"disp_x[1]": 0.03}})
    >>> step = tsg.Record(np.ones(101), dt=0.01)
    >>> result = tsg.campaign(study, [step], peaks=[1.0, 2.0], workers=1)
    >>> result.curve("disp_x[1]").median.round(3).tolist()
    [0.02, 0.04]
    >>> result.failure_probability().probability.tolist()
    [0.0, 1.0]
    """
    if not isinstance(study, Study):
        raise InputError(f"campaign takes a Study, not {type(study).__name__}. Use Study(plant, ...).")
    if client is not None and workers is not None:
        raise InputError("Give workers or a client, not both: a cluster has workers of its own.")
    workers = core_count() if workers is None else whole(workers, "workers")
    sampler = sampler_of(study.plant, scatter, whole(seed, "seed", 0))
    if (samples := whole(samples, "samples")) > 1 and not scatter:
        raise InputError(
            f"Without a scatter, all {samples} samples would be the same. Give one, or samples=1."
        )
    motions = motions_of(study, records)
    given = {"scales": scales, "peaks": peaks, "spectral": spectral}
    intensities, measure, factors = intensities_of(study.plant, motions, given, period, damping)
    with left_unchanged(study.controller):
        plan = plan_of(study, motions, factors, sampler, samples)
    ledger, payload, directory = Ledger(plan), pickled(plan), None if folder is None else Path(folder)
    with ExitStack() as stack:
        cluster = None if client is None else stack.enter_context(connected(client))
        journal = None if directory is None else stack.enter_context(journal_in(directory, fingerprint(plan)))

        def execute(tasks: Any, finished: Callable[[int, Outcome], None]) -> None:
            if cluster is None:
                run_locally(payload, tasks, finished, workers)
            elif len(tasks):
                run_on_cluster(payload, tasks, finished, cluster)

        for task, outcome in confirmed(journal, study, plan, execute) if journal else ():
            ledger.enter(task, outcome)
        resumed, bar = ledger.runs_done, stack.enter_context(Progress("Running the campaign", progress))

        def finished(task: int, outcome: Outcome) -> None:
            if journal and outcome != LOST:  # A lost run is tried again on resuming.
                journal.add(task, outcome)
            ledger.enter(task, outcome)
            bar.show(ledger.tasks_done / plan.tasks)

        execute(ledger.pending(), finished)
        table, units = ledger.table(intensities)
        result = Campaign(
            study=study,
            table=table,
            units=units,
            requirements=plan.of_samples + plan.of_runs,
            records=tuple(motion.name for motion in motions),
            intensities=intensities,
            measure=measure,
            samples=samples,
            seed=sampler.seed,
            notes=_notes(study, plan, table),
            folder=directory,
            resumed=resumed,
        )
        if directory is not None:
            write_table(result, directory / TABLE)
    return result


def _notes(study: Study, plan: Plan, table: Mapping[str, Any]) -> tuple[str, ...]:
    notes = []
    if count := np.count_nonzero(table["checks version"] < CHECKS_VERSION):
        notes.append(
            f"{count} of these runs are as release 1.0 stored them, with 1 in the column 'checks version'. Their "
            "figures did not have to converge. "
            + (
                "To judge them again, run the campaign in a new folder."
                if plan.controller is None
                else "They were repeated under the present checks, which gave the same verdicts."
            )
        )
    if study.requirements.valid_to is not None:
        notes.append(
            "valid_to is not judged here: it is a multiple of the study's own excitation, which verify "
            "searches. The column 'first event' says what happens first in each run."
        )
    if plan.controller is not None and plan.linearization is None:
        notes.append(
            "A Python controller has no margins, so only the check 'settles' speaks for its stability."
        )
    if 0 < plan.order < 2 * len(plan.plant.equilibrium.a):
        notes.append(f"Stability and margins are on reduced models of {plan.order} states.")
    if plan.inputs:
        notes.append(f"Every run also has the study's {listed(plan.inputs)}, unscaled.")
    for status in sorted(set(table["status"]) - {"ok"}):
        first = int(np.argmax(table["status"] == status))
        notes.append(f"First row with the status '{status}': run {first}. {table['cause'][first]}")
    if count := np.count_nonzero(table["note"]):
        notes.append(f"{count} runs have a caveat on their integration, in the column 'note'.")
    return tuple(notes)
