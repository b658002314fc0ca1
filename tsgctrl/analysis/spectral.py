"""Response-spectrum analysis, by the complete quadratic combination of complex modes."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..common.checks import Floats, one_of, positive
from ..common.errors import InputError, listed, warn
from ..common.summary import Summarized, table
from ..controllers.hardware import Hardware
from ..controllers.loop import closed_loop
from ..controllers.wiring import wire
from ..lti.poles import complex_modes
from ..models.access import require_model
from ..models.plant import Model, Plant, ReducedModel, signals_of
from ..seismic.record import Record
from ..seismic.spectrum import Spectrum
from ..signals.names import unit_of
from .by_name import driven_inputs, look_up, wanted_outputs
from .combination import Expansion, oscillators_of, under_fitted_noise, under_white_noise
from .spectrum_forms import spectrum_function
from .stable_split import stable_split

# Modes are given at least this damping ratio, so that an undamped one has a finite variance to correlate.
_MIN_RATIO = 1e-9
_REFERENCE_RATIO = 0.05  # the customary damping ratio of a spectrum, at which the ground's peak is read
# Noise is fitted to the spectrum from half the lowest mode, or from the first of these if that is lower, up
# to the second. In rad/s, they span the band in which an earthquake has power.
_LOWEST_OMEGA, _HIGHEST_OMEGA = 1.0, 2 * np.pi * 33
# A mode's spectrum is not read if the ground drives it by less than this fraction of the most driven mode.
# That is round-off, and a table need not cover its period.
_UNEXCITED = 1e-9

# These decide only the warnings. White noise no longer stands for an earthquake if modes above this damping
# ratio give more than this share of a squared peak.
_HEAVY_DAMPING, _HEAVY_SHARE = 0.3, 0.25
# A peak is a small difference of estimates if SRSS exceeds it by this factor, unless SRSS is itself below
# this fraction of the scale of the output, and so is round-off.
_CANCELLING, _NEGLIGIBLE_PEAK = 10.0, 1e-8


@dataclass(frozen=True, eq=False, repr=False)
class PeakResponse(Summarized):
    """Estimated peaks by signal name: ``result["disp_x[8]"]``, or an array for ``result["disp_x[top]"]``.

    Attributes
    ----------
    plant : Plant
    peaks : dict of str to float
        Of the outputs, and of the actuators in a closed loop.
    contributions : dict of str to dict
        The ``peaks`` under each direction alone. Their squares add.
    frequencies, damping_ratios : ndarray
        Of the modes that were combined, in Hz and ascending. Repeated modes come once.
    modal_peaks : dict of str to ndarray
        Each signal's peak in each of those modes alone.
    notes : tuple of str
    """

    plant: Plant
    peaks: dict[str, float]
    contributions: dict[str, dict[str, float]]
    frequencies: Floats
    damping_ratios: Floats
    modal_peaks: dict[str, Floats]
    notes: tuple[str, ...]

    def __getitem__(self, name: str) -> Any:
        return look_up(self.plant, self.peaks, name)

    def summary(self) -> str:
        """A row for each signal, with the mode that gives it most."""
        rows = [
            (
                name,
                self.peaks[name],
                unit_of(name, self.plant),
                float(self.frequencies[each.argmax()]) if each.any() else None,
            )
            for name, each in self.modal_peaks.items()
        ]
        return "\n".join([table(("signal", "peak", "unit", "main mode (Hz)"), rows), *self.notes])


def peak_response(
    model: Model,
    spectra: Mapping[str, Record | Spectrum | Callable[[float, float], float]],
    controller: Any = None,
    *,
    hardware: Hardware | None = None,
    outputs: Iterable[str] | None = None,
    combination: str | None = None,
    rigid_above: float = 33.0,
) -> PeakResponse:
    """Estimate the peak response to an earthquake from its response spectrum, in open or closed loop.

    Parameters
    ----------
    model : LinearModel or ReducedModel
    spectra : mapping
        For each of ``ground_x``, ``ground_y`` and ``ground_z`` that moves, one of: a Record, whose spectrum
        is worked out at each mode's own damping; a function of period in s and damping ratio that gives
        the pseudo-acceleration in m/s², as a code does; or a Spectrum, which is interpolated and scaled to
        each mode's damping by ``sqrt((0.05 + its own) / (0.05 + the mode's))``.
    controller : control.StateSpace, optional
        Continuous, and wired by signal names.
    hardware : Hardware, optional
        Its bandwidth and delay count. Its limits and noise do not.
    outputs : list of str, optional
        Any outputs. By default, the plant's outputs and sensors.
    combination : {"cqc", "fitted", "srss"}, optional
        Correlate the modes as white noise does, as building codes have it; or as noise fitted to the
        spectrum does, which holds for heavily damped modes too; or not at all. By default ``"cqc"`` in
        open loop and ``"fitted"`` in closed loop. Directions are never correlated.
    rigid_above : float
        Modes above this frequency, in Hz, follow the ground's peak acceleration statically and in phase.

    Returns
    -------
    PeakResponse
        An unstable system raises SolverError.

    Notes
    -----
    This is the response-spectrum method [1]_ with the complete quadratic combination (CQC) [2]_ [3]_. It is
    extended here to the complex modes of a closed loop. With proportional damping, ``"cqc"`` is the usual rule.

    References
    ----------
    .. [1] A. K. Chopra, "Dynamics of Structures: Theory and Applications to Earthquake Engineering", 4th
       ed., Prentice Hall, 2012.
    .. [2] A. Der Kiureghian, "A response spectrum method for random vibration analysis of MDF systems",
       Earthquake Engineering and Structural Dynamics 9(5), 419-435, 1981.
    .. [3] E. L. Wilson, A. Der Kiureghian and E. P. Bayo, "A replacement for the SRSS method in seismic
       analysis", Earthquake Engineering and Structural Dynamics 9(2), 1981.

    Examples
    --------
    The peak displacement of one oscillator is its pseudo-acceleration divided by ω².

    >>> import tsgctrl as tsg
    >>> spring = tsg.Members("spring", "bar", tsg.Material(0.0, 100.0), [[0, 1]], 1.0)  # k = 100 N/m
    >>> supports, masses = [([0], "xy"), ([1], "y")], [([1], 1.0)]  # m = 1 kg, so ω = 10 rad/s
    >>> oscillator = tsg.Structure([[0, 0], [1, 0]], [spring], supports=supports, masses=masses)
    >>> oscillator = oscillator.replace(damping=tsg.Damping(ratio=0.05))
    >>> model = tsg.Plant(oscillator, disturbances=["ground_x"], outputs=["disp_x[1]"]).linearize()
    >>> result = tsg.peak_response(model, {"ground_x": lambda period, damping: 5.0})
    >>> round(result["disp_x[1]"], 6)
    0.05
    """
    plant, cutoff = require_model(model).plant, 2 * np.pi * positive(rigid_above, "rigid_above")
    default = "cqc" if controller is None else "fitted"
    combination = one_of(
        default if combination is None else combination, "combination", ("cqc", "fitted", "srss")
    )
    covered = driven_inputs(plant, spectra, "{'ground_x': record}")
    if not covered or not all(signal.kind == "ground" for signal in signals_of(plant, covered)):
        raise InputError(
            "Give a spectrum for one or more of ground_x, ground_y and ground_z, and nothing else."
        )
    wiring, wanted_names = wire(plant, controller, hardware), wanted_outputs(plant, outputs)
    if wiring.controller.dt:
        raise InputError(
            "A sampled loop has no modes to read a spectrum at. Give the continuous controller, "
            "and add half the sample time to the hardware's delay."
        )
    names = wanted_names + plant.actuators * wiring.closed
    loop = closed_loop(model, wiring, wanted_names).select(names, [each[0] for each in covered.values()])
    split = stable_split(model, loop, undamped=True)
    system, oscillating = split.system, split.stable
    poles, vectors = complex_modes(oscillating.A)
    rows, loads = (
        system.C @ oscillating.right @ vectors,
        np.linalg.solve(vectors, oscillating.left @ system.B),
    )
    flexible = np.abs(poles) <= cutoff
    direct = system.D - (rows[:, ~flexible] / poles[~flexible] @ loads[~flexible]).real
    poles, rows, loads = poles[flexible] + 0j, rows[:, flexible], loads[flexible]
    poles.real = np.minimum(poles.real, -_MIN_RATIO * np.abs(poles))
    modes, labels = oscillators_of(poles)
    omega, ratios = np.abs(modes), np.minimum(-modes.real / np.abs(modes), 1.0)
    squares, modal, doubtful = {}, np.zeros((len(names), len(modes))), np.zeros(len(names), dtype=bool)
    for k, (key, given) in enumerate(spectra.items()):
        spectrum, strengths = spectrum_function(key, given), np.abs(loads[:, k])
        displacements = np.zeros(len(modes))
        for j in set(labels[strengths > _UNEXCITED * strengths.max(initial=0.0)].tolist()):
            displacements[j] = spectrum(2 * np.pi / omega[j], ratios[j]) / omega[j] ** 2
        terms = Expansion(
            poles,
            labels,
            modes,
            displacements,
            rows * loads[:, k],
            direct[:, k],
            spectrum(0.0, _REFERENCE_RATIO),
        )
        if combination == "fitted" and len(modes):
            longest = given.periods.max() if isinstance(given, Spectrum) else np.inf
            band = np.array(
                [max(min(omega[0] / 2, _LOWEST_OMEGA), 2 * np.pi / longest), min(cutoff, _HIGHEST_OMEGA)]
            )
            total, per_mode = under_fitted_noise(terms, spectrum, np.sort(band))
        else:
            total, per_mode = under_white_noise(terms)
        srss = per_mode.sum(axis=1)
        motion_scale = np.linalg.norm(system.B[:, k]) * (displacements * omega).max(initial=0.0)
        noise = _NEGLIGIBLE_PEAK * motion_scale * np.linalg.norm(system.C, axis=1)
        total = srss if combination == "srss" else total
        doubtful |= (srss > _CANCELLING**2 * total) & (srss > noise**2)
        drifts = split.grows(system.C, system.B[:, [k]])
        squares[key], modal = np.where(drifts, np.inf, total), modal + per_mode[:, :-1]
    peaks = np.sqrt(np.sum(list(squares.values()), axis=0))
    notes = _notes(np.array(names), np.isinf(peaks), doubtful & np.isfinite(peaks))
    if combination != "fitted" and (modal @ (ratios > _HEAVY_DAMPING) > _HEAVY_SHARE * peaks**2).any():
        notes.append(
            f"Modes with over {100 * _HEAVY_DAMPING:g} % damping matter here, and for those {combination.upper()} "
            'can be off by a factor of two. Use combination="fitted".'
        )
    for note in notes:
        warn(note)
    if isinstance(model, ReducedModel):
        notes.append(
            f"These come from {model.order} of {model.full.order} states; the rest respond statically."
        )
    return PeakResponse(
        plant,
        dict(zip(names, peaks.tolist(), strict=True)),
        {key: dict(zip(names, np.sqrt(each).tolist(), strict=True)) for key, each in squares.items()},
        omega / (2 * np.pi),
        ratios,
        dict(zip(names, np.sqrt(modal), strict=True)),
        tuple(notes),
    )


def _notes(names: Any, unbounded: Any, doubtful: Any) -> list[str]:
    notes = []
    if unbounded.any():
        notes.append(
            f"The peak of {listed(names[unbounded], 4)} is given as infinite: the ground drives a rigid-body mode "
            "or a mechanism, which no spectrum covers. Add supports, or simulate."
        )
    if doubtful.any():
        notes.append(
            f"The peak of {listed(names[doubtful], 4)} is a small difference of large modal peaks, so it may be "
            "far off. Check it by simulation."
        )
    return notes
