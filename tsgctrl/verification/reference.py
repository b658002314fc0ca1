"""The linear model that a verdict rests on: the full one, or a reduction enlarged until it converges."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..analysis.margins import Margins, margins
from ..common.checks import Floats
from ..common.errors import SolverError, TsgWarning
from ..common.progress import Progress
from ..controllers.hardware import Hardware
from ..controllers.wiring import Wiring, has_linearization, wire
from ..elements.catalogue import nonlinearities_of
from ..models.access import as_model, output_maps, state_form
from ..models.plant import LinearModel, Model, ReducedModel
from ..reduction.order import Reduction
from ..reduction.wide_band import WideBand
from ..simulation.checkpoints import flagged, subdivided
from ..simulation.job import Job, job_of
from ..simulation.kernels.layout import REPORT
from ..simulation.linear import simulate_linear
from ..simulation.run import Run
from .check import Check, undecided
from .requirements import Requirements, margin_checks
from .study import Study, open_loop_inputs
from .trials import motion_signals
from .unresolved import unresolved

# The loop is closed on the full linear model up to this many states, and no reduction is enlarged beyond it.
# Margins need dense matrices, and their cost grows with the cube of the order: it is some seconds at this size.
_MAX_FULL_ORDER = 1200
# Up to this many, the full model also decides a loop that a reduction leaves in doubt. That may take minutes.
_MAX_DECIDING_ORDER = 2500
# A reduction keeps exact modes for this multiple of the order that the controller was designed on, so that
# spillover into the next modes shows.
_SPILLOVER_ORDER_FACTOR = 3
# It keeps them for at least this many states, for a design of low or unknown order.
_MIN_REDUCED_ORDER = 80
# Its Ritz vectors hold at most this many numbers, which is 80 MB.
_MAX_RITZ_ENTRIES = 10_000_000
# The patterns of up to this many measurements join the basis. Of more, the sums that a linear controller forms do.
_MAX_MEASUREMENTS = 48
# Two models agree on the response if no displacement differs by more than this fraction of the largest. It is
# well below the difference that is called nonlinearity. They are compared at so many times.
_RESPONSE_TOLERANCE, _REPORTS = 0.02, 2048
# The first enlargement for the motion adds at least this many vectors, so that it is a test of the model before.
_FEWEST_VECTORS = 24
# A principal component of the forces below this fraction of the largest gets no vectors of its own.
_MINOR_FORCES = 1e-3
# They agree on the loop if the disk margin differs by less than this fraction, or if the pole that grows fastest
# moves by less than this fraction of its real part. A pole on the axis may move by relative round-off.
_LOOP_TOLERANCE, _POLE_ROUND_OFF = 0.05, 1e-9
_TOO_MANY_PATTERNS = "the plant has too many inputs and sensors"


class Reference(NamedTuple):
    """A linear model, with a sentence on each use for which it could not be confirmed, or an empty string."""

    model: Model
    loop_doubt: str = ""  # poles and margins
    response_doubt: str = ""  # the response to the study's excitation
    margin_error: float = 0.0  # the relative change of the required margins at the last enlargement
    margin_doubts: tuple[tuple[str, str], ...] = ()  # the checks that hang on unresolved modes, and why

    def checks(self, requirements: Requirements, loop: Margins) -> list[Check]:
        """The checks on margins that were found on this model. Those in doubt are undecided.

        Where the linear model misses even small motion, every margin is, and settling judges stability.
        """
        checks, doubts = margin_checks(requirements, loop, self.margin_error), dict(self.margin_doubts)
        missed = nonlinearities_of(self.model.plant.structure)
        checks, remarks = (
            checks[bool(missed) :],
            " ".join(each.remark for each in missed),
        )
        reasons = [remarks or self.loop_doubt or doubts.get(check.name) for check in checks]
        return [undecided(c, reason) if reason else c for c, reason in zip(checks, reasons, strict=True)]

    @property
    def decides_loop(self) -> bool:
        """Whether it leaves no doubt about stability or a required margin."""
        return not self.loop_doubt and not self.margin_doubts


class _Loop(NamedTuple):
    """The reduction that a loop was last closed on, and what that showed."""

    basis: Floats
    reduction: Reduction
    margins: Margins
    reference: Reference


def reference_model(study: Study) -> Reference:
    """The linear model for poles, margins and linear runs.

    A large model is projected on its lowest modes and on Ritz vectors for all its higher frequencies. Their
    number is doubled until that changes neither the loop nor the motion under the study's excitation. A loop
    that stays in doubt is closed on the full model, if that is affordable.
    """
    model = study.plant.linearize()
    design = getattr(study.controller, "model", None)
    design_order = getattr(design, "order", 0)
    if design_order > _MAX_DECIDING_ORDER and not isinstance(design, ReducedModel):
        design_order = 0  # Velocity feedback takes the full model at any size.
    order = max(_SPILLOVER_ORDER_FACTOR * design_order, _MIN_REDUCED_ORDER)
    if model.order <= max(_MAX_FULL_ORDER, order):
        return Reference(model)
    job = _motion_job(study)
    family, closed = _family(model, order // 2, job.wiring), has_linearization(study.controller)
    why = _TOO_MANY_PATTERNS
    if family.max_moments > closed:
        try:
            with warnings.catch_warnings(action="ignore", category=TsgWarning):
                return _enlarged(study, job, model, family)
        except SolverError as error:
            why = f"a larger one fails. {str(error).rstrip('.')}"
    if closed and model.order <= _MAX_DECIDING_ORDER:
        return Reference(model)
    return Reference(model.reduce(order), _unchecked(why) * closed, _unchecked(why))


def variant_margins(
    model: LinearModel, order: int, controller: Any, hardware: Hardware, requirements: Requirements
) -> tuple[Margins, Reference]:
    """The margins on a variant of a plant whose reference has this order, and the model that they rest on.

    A reduction of the variant is confirmed by the same tests as the reference.
    """
    found = Reference(model)
    if order < 2 * model.M_aa.shape[0]:
        count = max(order // 4, _MIN_REDUCED_ORDER // 2)
        family = _family(model, count, wire(model.plant, controller, hardware))
        if family.max_moments > 1:
            loop = _converged_loop(model, family, controller, hardware, requirements)
            if loop.reference.decides_loop or model.order > _MAX_DECIDING_ORDER:
                return loop.margins, loop.reference
        elif model.order > _MAX_DECIDING_ORDER:
            found = Reference(model.reduce(order), _unchecked(_TOO_MANY_PATTERNS))
    return margins(found.model, controller, hardware=hardware), found


def _unchecked(why: str) -> str:
    return f"The reduced model could not be checked against the higher modes, since {why}."


def _unconverged(model: Model, change: str) -> str:
    lead = f"The reduced model of {model.order} states has not converged, since its last enlargement"
    return change and f"{lead} {change}."


def _family(model: LinearModel, count: int, wiring: Wiring) -> WideBand:
    """The reductions that keep ``count`` modes, and serve the plant's inputs and the controller's measurements."""
    full, free = state_form(model).full, model.M_aa.shape[0]
    inputs = full.maps.of_inputs()
    patterns = [inputs.forces, inputs.support_disp, inputs.support_vel]
    measured, is_few = wiring.measured, len(wiring.measured) <= _MAX_MEASUREMENTS
    if measured and (is_few or wiring.linear is not None):
        read, sums = output_maps(model.plant, measured), sparse.eye_array(len(measured), format="csr")
        if not is_few:
            law = wiring.linearization.select(inputs=measured)
            sums = min(sums, sparse.csr_array(np.vstack([law.B, law.D])), key=lambda rows: rows.shape[0])
        patterns += [(sums @ term[:, :free]).T for term in (read.disp, read.vel, read.accel)]
    room = min(max(_MAX_FULL_ORDER // 2 - count, count), _MAX_RITZ_ENTRIES // free)
    return WideBand(full, count, room, sparse.hstack(patterns))


def _converged_loop(
    model: LinearModel, family: WideBand, controller: Any, hardware: Hardware, requirements: Requirements
) -> _Loop:
    """Enlarge a reduction until its loop has converged and, if stable, endangers no mode that is unresolved."""
    moments, reduction = 1, family.reduction(family.basis(1))
    loop = margins(as_model(model, reduction), controller, hardware=hardware)

    @cache
    def on_kept_modes() -> Margins:
        return margins(as_model(model, family.reduction(family.modes.vectors)), controller, hardware=hardware)

    while True:
        moments *= 2
        basis = family.basis(moments)
        reduction = family.reduction(basis, reduction)
        reduced = as_model(model, reduction)
        before, loop = loop, margins(reduced, controller, hardware=hardware)
        doubt = _unconverged(reduced, _loop_change(requirements, before, loop))
        unsure, lumped = [], []
        if loop.stable and not doubt:
            wiring = wire(model.plant, controller, hardware)
            omega, sure_damping = unresolved(reduced, wiring, len(family.modes), family.width)
            unsure = _unsure_damping(requirements, loop, sure_damping)
            lumped = _failed_by_ritz_vectors(requirements, loop, on_kept_modes)
            if omega:
                doubt = (
                    f"The reduced model of {reduced.order} states does not resolve the modes near "
                    f"{omega / (2 * np.pi):.3g} Hz, and the loop may be strong enough there to make one grow. "
                    "Lower the controller's gain at high frequencies, or state the damping of those modes."
                )
        if not (doubt or lumped) or 2 * moments > family.max_moments:
            error = _margin_error(requirements, before, loop)
            return _Loop(basis, reduction, loop, Reference(reduced, doubt, "", error, (*unsure, *lumped)))


def _unsure_damping(requirements: Requirements, loop: Margins, sure: float) -> list[tuple[str, str]]:
    """The check on damping, if it passes although a mode that is not resolved may have less than its limit."""
    reason = (
        f"The modes that the reduced model does not resolve may have a damping ratio as low as {sure:.3g}."
    )
    found, worst = (margin_checks(requirements, each) for each in (loop, replace(loop, least_damping=sure)))
    return [(a.name, reason) for a, b in zip(found, worst, strict=True) if a.passed and not b.passed]


def _failed_by_ritz_vectors(
    requirements: Requirements, loop: Margins, on_kept_modes: Callable[[], Margins]
) -> list[tuple[str, str]]:
    """The checks that fail only with the Ritz vectors, each of which may lump many modes into one tall peak."""
    found = margin_checks(requirements, loop)
    if all(check.passed for check in found[1:]):
        return []
    reason = "It is missed only at frequencies where the reduced model lumps many modes together."
    pairs = zip(found[1:], margin_checks(requirements, on_kept_modes())[1:], strict=True)
    return [(a.name, reason) for a, b in pairs if b.passed and not a.passed]


def _enlarged(study: Study, job: Job, model: LinearModel, family: WideBand) -> Reference:
    """Enlarge a reduction until its loop has converged, and then until its motion has."""
    if has_linearization(study.controller):
        basis, reduction, loop, found = _converged_loop(
            model, family, study.controller, study.hardware, study.requirements
        )
        if not found.decides_loop and model.order <= _MAX_DECIDING_ORDER:
            return Reference(model)
    else:
        basis, loop, found = family.basis(1), None, Reference(model)
        reduction = family.reduction(basis)
    reduced, motion_change = as_model(model, reduction), ""
    if loop is None or loop.stable:
        run = simulate_linear(reduced, job, Progress("", False))
        loads, omega = _excitation(model, job, run)
        spare = max(family.room + len(family.modes) - basis.shape[1], _FEWEST_VECTORS)
        for count in _counts(spare, max(_FEWEST_VECTORS, 4 * loads.shape[1])):
            reduction = family.reduction(family.enriched(basis, loads, omega, count), reduction)
            reduced, earlier = as_model(model, reduction), run
            run = simulate_linear(reduced, job, Progress("", False))
            if not (motion_change := _motion_change(earlier, run)):
                break
    return found._replace(model=reduced, response_doubt=_unconverged(reduced, motion_change))


def _counts(most: int, fewest: int) -> list[int]:
    """Numbers of vectors that double from about ``fewest``, and end on ``most`` by two shorter steps."""
    halvings = range(max(int(np.log2(most / fewest)), 0), 0, -1)
    return [most >> k for k in halvings] + [3 * most // 4] * bool(halvings) + [most]


def _excitation(model: LinearModel, job: Job, run: Run) -> tuple[Floats, float]:
    """The patterns of force that drive a run, commands included, and their mean frequency in rad/s.

    Inputs that move together make one pattern, so the patterns are the principal components of the forces.
    """
    inputs, free = state_form(model).full.maps.of_inputs(), model.plant.equilibrium.a
    histories = np.array([run.inputs[name] for name in model.plant.input_labels]).reshape(-1, len(run.time))
    # Each input counts by the acceleration that it gives, weighted by mass.
    weights = 1 / np.sqrt(model.M_aa.diagonal())
    triangle = np.linalg.qr(weights[:, None] * inputs.forces.toarray(), mode="r")
    _, sizes, components = np.linalg.svd(triangle @ histories, full_matrices=False)
    components = components[sizes > _MINOR_FORCES * sizes.max(initial=0.0)]
    start = job.initial.reshape(2, -1)[:, free].T
    supports = inputs.support_disp.toarray(), inputs.support_vel.toarray()
    loads = np.hstack([inputs.forces @ (histories @ components.T), model.K_Taa @ start, *supports])
    rates = np.linalg.norm(np.diff(components) / np.diff(run.time), axis=1)
    return loads, float(rates.max(initial=0.0))


def _motion_job(study: Study) -> Job:
    """The study's linear run, with outputs and times that stand for the structure's whole motion."""
    closed = has_linearization(study.controller)
    inputs, controller = (study.inputs, study.controller) if closed else (open_loop_inputs(study), None)
    job = job_of(study.plant, study.times, inputs, controller, study.hardware, study.initial, ())
    timeline = flagged(subdivided(job.timeline, _REPORTS), REPORT, _REPORTS)
    plant = study.plant.replace(outputs=motion_signals(study.plant))
    return replace(job, plant=plant, times=timeline.times[timeline.flags & REPORT != 0], timeline=timeline)


def _loop_change(requirements: Requirements, before: Margins, after: Margins) -> str:
    """How the loop differs between two models by enough to matter, or an empty string."""
    if before.stable != after.stable:
        return "changed whether the loop is stable"
    if not after.stable:
        if before.fails_with_any_delay and after.fails_with_any_delay:
            return ""
        pole = after.worst_pole
        allowed = _LOOP_TOLERANCE * abs(pole.real) + _POLE_ROUND_OFF * abs(pole)
        return "moved the unstable pole" * bool(abs(pole - before.worst_pole) > allowed)
    if abs(after.disk_margin - before.disk_margin) > _LOOP_TOLERANCE * after.disk_margin:
        return f"took the disk margin from {before.disk_margin:.3g} to {after.disk_margin:.3g}"
    checks = (margin_checks(requirements, each) for each in (before, after))
    for old, new in zip(*checks, strict=True):
        if old.passed != new.passed or abs(new.value - old.value) > abs(new.value - new.limit):
            return f"took the {new.name} from {old.value:.3g} to {new.value:.3g}"
    return ""


def _margin_error(requirements: Requirements, before: Margins, after: Margins) -> float:
    """The largest relative change of a required margin between two models."""
    pairs = zip(*(margin_checks(requirements, each) for each in (before, after)), strict=True)
    changes = [abs(old.value / new.value - 1) for old, new in pairs if 0 < new.value < np.inf]
    return min(max(changes, default=0.0), 1.0)


def _motion_change(before: Run, after: Run) -> str:
    """How the motion differs between two models by enough to matter, or an empty string."""
    old, new = (np.array(list(run.outputs.values())) for run in (before, after))
    gap, peak = np.abs(new - old).max(), np.abs(new).max()
    if gap <= _RESPONSE_TOLERANCE * peak:
        return ""
    return f"changed the motion by {gap:.3g} m, of a peak of {peak:.3g} m"
