"""Stability of a controller on a linear model: poles, spillover, disk margins and the delay it tolerates."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg

from ..common.checks import Floats, frozen
from ..common.errors import InputError
from ..common.summary import Summarized
from ..controllers.hardware import Hardware
from ..controllers.wiring import wire
from ..models.access import require_model, state_form
from ..models.plant import Model, ReducedModel
from .broken_loop import (
    AXIS_TOLERANCE,
    BrokenLoop,
    ClosedLoop,
    broken_loop,
)
from .delay_margin import closed_with_delay, delay_margin, fails_with_less_delay

# A disk margin of 2 tolerates any positive gain. Within this of 2, the gain margin is given as infinite,
# since the ratio would be above 130 dB and show only the error of the search.
_INFINITE_GAIN_MARGIN = 1e-6
# A sampled pole below this magnitude is nearly gone after one sample, so it is not traced to a mode's
# frequency. It only decides which alias is reported.
_MIN_UNALIASED = 0.1


@dataclass(frozen=True, eq=False, repr=False)
class Margins(Summarized):
    """The stability margins of a controller on a linear model. An unstable loop has margins of 0.

    Attributes
    ----------
    stable : bool
        Rigid-body and undamped modes that the controller does not move do not count against it.
    poles, open_loop_poles : ndarray
        Of the closed loop, and of the model behind its actuators' lags, in rad/s and by rising size. A sampled
        loop gives continuous-time equivalents, with the structure's modes at their true frequencies.
    least_damping : float
        The damping ratio of ``worst_pole``; negative if the loop is unstable.
    worst_pole : complex
        The pole that grows fastest, or else the least damped of those that the controller moves.
    worst_mode : int or None
        The natural mode, counted as in `modes`, that holds most of the structure's energy at that pole.
        None if the structure takes no part in it.
    spillover : bool
        True if the controller is stable on the reduced model that it was designed on, and the modes that were
        dropped from that make it unstable on this one.
    disk_margin : float
        The multi-loop disk margin α at the actuators: each may be multiplied at once by its own
        ``(1 + δ/2) / (1 - δ/2)``, for any complex ``|δ| < α``.
    disk_omega : float
        The frequency that sets it, in rad/s.
    delay_margin : float
        The extra delay that it tolerates on all the actuators together, in s.
    fails_with_any_delay : bool
        True if the loop is continuous with a direct gain of 1 or more. It is then not stable, whatever its poles.
    fails_with_less_delay : bool
        True if the loop is stable at its delay of a whole number of samples, but not just short of that, where a
        reading with feedthrough shows the next command. The margins do not show this.
    """

    stable: bool
    poles: Floats
    open_loop_poles: Floats
    least_damping: float
    worst_pole: complex
    worst_mode: int | None
    spillover: bool
    disk_margin: float
    disk_omega: float
    delay_margin: float
    fails_with_any_delay: bool = False
    fails_with_less_delay: bool = False

    @property
    def gain_margin(self) -> float:
        """The change of gain either way, in dB, that the disk margin guarantees."""
        return (
            float(20 * np.log10((2 + self.disk_margin) / (2 - self.disk_margin)))
            if self.disk_margin < 2 - _INFINITE_GAIN_MARGIN
            else np.inf
        )

    @property
    def phase_margin(self) -> float:
        """The change of phase either way, in degrees, that the disk margin guarantees."""
        return float(np.degrees(2 * np.arctan(self.disk_margin / 2)))

    def summary(self) -> str:
        """The verdict, the worst pole and the margins."""
        place = f"{abs(self.worst_pole.imag) / (2 * np.pi):.4g} Hz"
        place += "" if self.worst_mode is None else f" (mostly mode {self.worst_mode})"
        if self.fails_with_any_delay:
            return (
                "Unstable with any delay: the direct gain from the commands through the sensors and back is 1 or "
                "more. Lower it, or give the actuators a bandwidth."
            )
        if not self.stable:
            cause = " by spillover" if self.spillover else ""
            fault = (
                f"grows at {self.worst_pole.real:.3g} 1/s"
                if self.least_damping < -AXIS_TOLERANCE
                else "never decays"
            )
            return f"Unstable{cause}: a pole at {place} {fault}"
        return (
            f"Stable: least damping {100 * self.least_damping:.3g} % at {place}\n"
            f"  disk margin {self.disk_margin:.3g}: "
            f"gain ±{self.gain_margin:.3g} dB, phase ±{self.phase_margin:.3g}°\n"
            f"  delay margin {self.delay_margin:.3g} s"
            + (", but unstable with slightly less delay" if self.fails_with_less_delay else "")
        )


def margins(model: Model, controller: Any, *, hardware: Hardware | None = None) -> Margins:
    """Close a controller on a linear model, and measure how far the loop is from instability.

    Parameters
    ----------
    model : LinearModel or ReducedModel
        To find spillover, give a fuller model than the controller was designed on.
    controller : Controller or control.StateSpace
        Continuous or sampled, wired by signal names.
    hardware : Hardware, optional
        Its bandwidth, sample time and delay are in the loop. Limits and noise play no part.

    Returns
    -------
    Margins

    Notes
    -----
    The disk margin is ``1 / max μ(S - I/2)`` over frequency [1]_, where ``S`` is the sensitivity at the
    actuators and μ is the structured singular value [2]_, taken at its upper bound. The delay margin comes from
    the phase of the loop gain's eigenvalues where their magnitude is 1. The closed loop's poles confirm it, just
    below it and at a spread of smaller delays.

    References
    ----------
    .. [1] P. Seiler, A. Packard and P. Gahinet, "An introduction to disk margins", IEEE Control Systems
       Magazine 40(5), 78-95, 2020.
    .. [2] A. Packard and J. C. Doyle, "The complex structured singular value", Automatica 29(1), 71-109,
       1993.

    Examples
    --------
    A dashpot on an undamped oscillator has a phase margin of 90°. This one crosses over at 20 rad/s, so it
    tolerates a delay of π / 40 s.

    >>> import tsgctrl as tsg
    >>> spring = tsg.Members("spring", "bar", tsg.Material(0.0, 100.0), [[0, 1]], 1.0)  # k = 100 N/m
    >>> supports, masses = [([0], "xy"), ([1], "y")], [([1], 1.0)]  # m = 1 kg, so ω = 10 rad/s
    >>> oscillator = tsg.Structure([[0, 0], [1, 0]], [spring], supports=supports, masses=masses)
    >>> model = tsg.Plant(oscillator, ["force_x[1]"]).linearize()
    >>> result = tsg.margins(model, tsg.velocity_feedback(model, gain=15.0))
    >>> result.stable, round(result.least_damping, 3), round(result.phase_margin, 1)
    (True, 0.75, 90.0)
    >>> round(result.delay_margin, 4)
    0.0785
    """
    if controller is None:
        raise InputError("margins needs a controller. Give the result of a design function, such as lqr.")
    loop = _broken(require_model(model), controller, hardware)
    sweep, closed = closed_with_delay(loop)
    unstable = closed.is_unstable(sweep.open_poles)
    stable, poles = not unstable.any() and not loop.tolerates_no_delay, _unaliased(loop, closed)
    moved = np.isfinite(poles) & ~closed.is_fixed(sweep.open_poles)
    worst, mode, damping = 0j, None, 0.0
    if moved.any():
        with np.errstate(invalid="ignore"):
            ratios = np.nan_to_num(-poles.real / np.abs(poles))
        k = int(
            np.where(moved, ratios, np.inf).argmin()
            if not unstable.any()
            else np.where(unstable, poles.real, -np.inf).argmax()
        )
        worst, damping = complex(poles[k].real, abs(poles[k].imag)), float(ratios[k])
        mode = _mode_of(model, loop.basis @ closed.vectors[: len(loop.plant.A), k])
    spillover = not stable and _is_spillover(model, controller, hardware)
    disk, where = sweep.disk() if stable else (0.0, worst.imag)
    return Margins(
        stable,
        _ordered(poles[np.isfinite(poles)], loop.fixed_poles),
        _ordered(loop.plant_poles, loop.fixed_poles),
        damping,
        worst,
        mode,
        spillover,
        disk,
        where,
        delay_margin(loop, sweep) if stable else 0.0,
        loop.tolerates_no_delay,
        stable and fails_with_less_delay(loop),
    )


def _broken(model: Model, controller: Any, hardware: Hardware | None) -> BrokenLoop:
    return broken_loop(model, wire(model.plant, controller, hardware))


def _is_spillover(model: Model, controller: Any, hardware: Hardware | None) -> bool:
    """Whether modes that were dropped from the design model are why the controller is unstable on this one."""

    def is_stable(on: Model) -> bool:
        loop = _broken(on, controller, hardware)
        sweep, closed = closed_with_delay(loop)
        return not loop.tolerates_no_delay and not closed.is_unstable(sweep.open_poles).any()

    design = getattr(controller, "model", None)
    if not isinstance(design, ReducedModel) or design.order >= model.order or not is_stable(design):
        return False
    # Another structure or pose is to blame if the design's own full model is stable. One that is larger than this
    # model may be too large to solve.
    is_other = design.plant.equilibrium is not model.plant.equilibrium
    return not (is_other and design.full.order <= model.order and is_stable(design.full))


def _unaliased(loop: BrokenLoop, closed: ClosedLoop) -> Floats:
    """Return the poles, each shifted by whole sampling frequencies to the frequency of its dominant mode."""
    if not loop.controller.dt or not len(loop.plant.A):
        return closed.poles
    shapes, sampling_omega = closed.vectors[: len(loop.plant.A)], 2 * np.pi / loop.controller.dt
    plant_poles, left = linalg.eig(loop.plant.A, left=True, right=False)
    natural = plant_poles.imag[np.abs(left.conj().T @ shapes).argmax(axis=0)]
    aliases = np.round((natural - closed.poles.imag) / sampling_omega) * (
        np.abs(closed.values) > _MIN_UNALIASED
    )
    return closed.poles + 1j * sampling_omega * aliases


def _mode_of(model: Model, state: Floats) -> int | None:
    """Return the natural mode that holds most of the energy of a state, if any holds some."""
    modes, to_modal = state_form(model).modal_states()
    modal = state[: model.order] if to_modal is None else to_modal @ state[: model.order]
    energies = (np.abs(modal[: 2 * len(modes)]) ** 2).reshape(2, -1).sum(axis=0)
    return int(energies.argmax()) if energies.any() else None


def _ordered(poles: Floats, fixed_poles: Floats) -> Floats:
    both = np.r_[poles, fixed_poles].astype(complex)
    return frozen(both[np.lexsort((both.imag, np.abs(both)))])
