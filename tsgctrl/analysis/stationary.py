"""The RMS response to stationary random inputs, from the Lyapunov equation."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np

from ..common.checks import Floats, positive
from ..common.errors import InputError, listed, warn
from ..common.summary import Summarized, table
from ..controllers.hardware import Hardware
from ..controllers.loop import loop_outputs, open_loop, with_actuators
from ..controllers.wiring import Wiring, wire
from ..lti.interconnect import delayed, feedback, identity, in_series, side_by_side
from ..lti.realization import Realization, positions, static_system
from ..mechanics.factor import Factor
from ..models.access import operating_point, output_maps, require_model, signal_maps
from ..models.plant import Model, Plant, ReducedModel
from ..seismic.synthetic import HIGHPASS_DAMPING
from ..signals.names import unit_of
from .by_name import driven_inputs, look_up, wanted_outputs
from .covariance import continuous_variance, sampled_variance

_SENSORS = "sensor noise"
# An entry of the feedthrough is zero if it is below this fraction of the terms that were summed for it. It
# must exceed the round-off of the solve with the mass matrix, since any other entry makes an RMS infinite.
_FEEDTHROUGH_ROUND_OFF = 1e-12


@dataclass(frozen=True, eq=False, repr=False)
class StationaryResponse(Summarized):
    """RMS values by signal name: ``result["disp_x[8]"]``, or an array for ``result["disp_x[top]"]``.

    Attributes
    ----------
    plant : Plant
    rms : dict of str to float
        Of the outputs, of the actuators in a closed loop, and of the filtered inputs. It may be infinite.
    contributions : dict of str to dict
        The ``rms`` under each entry of the densities alone, and under ``"sensor noise"``. Their squares add.
    notes : tuple of str
        Why any value is infinite, and the remedy.
    """

    plant: Plant
    rms: dict[str, float]
    contributions: dict[str, dict[str, float]]
    notes: tuple[str, ...]

    def __getitem__(self, name: str) -> Any:
        return look_up(self.plant, self.rms, name)

    def summary(self) -> str:
        """A row for each signal, with the source that gives it most."""
        rows = [
            (
                name,
                value,
                unit_of(name, self.plant),
                max((each[name], key) for key, each in self.contributions.items())[1],
            )
            for name, value in self.rms.items()
        ]
        return "\n".join([table(("signal", "RMS", "unit", "mostly from"), rows), *self.notes])


def stationary_response(
    model: Model,
    densities: Mapping[str, float],
    controller: Any = None,
    *,
    hardware: Hardware | None = None,
    outputs: Iterable[str] | None = None,
    ground_frequency: float | None = None,
    ground_damping: float = 0.7,
    highpass: float | None = None,
    lowpass: float | None = None,
) -> StationaryResponse:
    """The steady RMS response to independent random inputs, in open or closed loop.

    Parameters
    ----------
    model : LinearModel or ReducedModel
    densities : mapping of str to float
        White noise on some inputs: the one-sided density, in each one's unit per √Hz. It may be empty.
    controller : control.StateSpace, optional
        Continuous or sampled, and wired by signal names.
    hardware : Hardware, optional
        Its noise, bandwidth, sampling and delay count. Its limits do not, as the analysis is linear.
    outputs : list of str, optional
        Any outputs. By default, the plant's outputs and sensors.
    ground_frequency : float, optional
        Pass ``ground_`` and ``support_`` inputs through Kanai and Tajimi's soil of this frequency, in Hz.
    ground_damping : float
        That soil's fraction of critical damping.
    highpass : float, optional
        Pass them through Clough and Penzien's filter too, as `synthetic_record` does; its corner, in Hz.
    lowpass : float, optional
        Pass every input through a first-order lag with this corner, in Hz.

    Returns
    -------
    StationaryResponse
        A warning tells of infinite values. An unstable system raises SolverError.

    Notes
    -----
    The covariance of the states solves the Lyapunov equation ``A P + P Aᵀ + B Bᵀ = 0`` of the loop with its
    shaping filters, by Hammarling's method [1]_. The ground filters are those of Kanai [2]_ and Tajimi [3]_, and
    of Clough and Penzien [4]_.

    References
    ----------
    .. [1] S. J. Hammarling, "Numerical solution of the stable, non-negative definite Lyapunov equation",
       IMA Journal of Numerical Analysis 2(3), 303-323, 1982.
    .. [2] K. Kanai, "Semi-empirical formula for the seismic characteristics of the ground", Bulletin of the
       Earthquake Research Institute, University of Tokyo 35, 309-325, 1957.
    .. [3] H. Tajimi, "A statistical method of determining the maximum response of a building structure
       during an earthquake", Proceedings of the 2nd World Conference on Earthquake Engineering 2, 781-797,
       1960.
    .. [4] R. W. Clough and J. Penzien, "Dynamics of Structures", 3rd ed., Computers and Structures, Inc.,
       2003.

    Examples
    --------
    White ground noise of the density d gives an oscillator the RMS displacement ``d / √(8 ζ ω³)``.

    >>> import tsgctrl as tsg
    >>> spring = tsg.Members("spring", "bar", tsg.Material(0.0, 100.0), [[0, 1]], 1.0)  # k = 100 N/m
    >>> supports, masses = [([0], "xy"), ([1], "y")], [([1], 1.0)]  # m = 1 kg, so ω = 10 rad/s
    >>> oscillator = tsg.Structure([[0, 0], [1, 0]], [spring], supports=supports, masses=masses)
    >>> oscillator = oscillator.replace(damping=tsg.Damping(ratio=0.05))
    >>> model = tsg.Plant(oscillator, disturbances=["ground_x"], outputs=["disp_x[1]"]).linearize()
    >>> round(tsg.stationary_response(model, {"ground_x": 0.2})["disp_x[1]"], 6)
    0.01
    """
    plant = require_model(model).plant
    covered, wiring = driven_inputs(plant, densities, "{'ground_x': 0.1}"), wire(plant, controller, hardware)
    levels = {
        name: positive(densities[key], f"The density of {key}", or_zero=True)
        for key, names in covered.items()
        for name in names
    }
    ground = _ground_stages(ground_frequency, ground_damping, highpass)
    if ground and not any(unit_of(name, plant) == "m/s²" for name in levels):
        raise InputError(
            "The ground filter needs a density on a ground_ or support_ input. Use lowpass for others."
        )
    lag = [] if lowpass is None else [_lag(2 * np.pi * positive(lowpass, "lowpass"))]
    stages = {name: ground * (unit_of(name, plant) == "m/s²") + lag for name in levels}
    if wiring.noise:
        covered[_SENSORS] = [f"noise_{name}" for name in wiring.noise]
        levels |= dict(zip(covered[_SENSORS], wiring.noise.values(), strict=True))
    if not levels:
        raise InputError(
            "Nothing excites the plant. Give densities, or a controller and Hardware(noise=...)."
        )
    # One-sided densities per √Hz are √2 times the root of the intensity.
    filters = {
        name: _shaping_filter(name, level / np.sqrt(2), stages.get(name, []))
        for name, level in levels.items()
    }
    wanted_names = wanted_outputs(plant, outputs)
    filtered = [name for name, each in filters.items() if len(each.A) and not each.D.any()]
    names = tuple(dict.fromkeys((*wanted_names, *plant.actuators * wiring.closed, *filtered)))
    opened = _noise_driven(open_loop(model, wiring, wanted_names), wiring, names, filters)
    white = _white_paths(plant, wiring, wanted_names, names, filters)
    variance = (sampled_variance if wiring.controller.dt else continuous_variance)(model, opened, wiring)
    variances, drifting = {}, np.zeros(len(names), dtype=bool)
    for key, sources in covered.items():
        columns = positions(levels, sources)
        squares, grows = variance(columns)
        variances[key], drifting = (
            np.where(grows | white[:, columns].any(axis=1), np.inf, squares),
            drifting | grows,
        )
    notes = _notes(np.array(names), np.array(list(levels)), white, drifting)
    for note in notes:
        warn(note)
    if isinstance(model, ReducedModel):
        notes.append(f"These come from {model.order} of {model.full.order} states; the rest do not resonate.")

    def by_name(squares: Floats) -> dict[str, float]:
        return dict(zip(names, np.sqrt(squares).tolist(), strict=True))

    contributions = {key: by_name(squares) for key, squares in variances.items()}
    return StationaryResponse(
        plant, by_name(np.sum(list(variances.values()), axis=0)), contributions, tuple(notes)
    )


def _filter(A: Floats, B: Floats, C: Floats, direct: float) -> Realization:
    """Return a filter with one input and one output."""
    return Realization(A, B, C, np.full((1, 1), direct), ("",), ("",))


def _lag(rate: float) -> Realization:
    """Return the first-order lag ``rate / (s + rate)``."""
    return _filter(np.array([[-rate]]), np.array([[rate]]), np.ones((1, 1)), 0.0)


def _ground_stages(frequency: float | None, damping: float, highpass: float | None) -> list[Realization]:
    """Return the Kanai-Tajimi filter and the Clough-Penzien filter, each if its frequency is given.

    The first gives the absolute acceleration of an oscillator on the ground, and the second the relative one.
    """
    stages = []
    for corner, ratio, what, direct in (
        (frequency, positive(damping, "ground_damping"), "ground_frequency", 0.0),
        (highpass, HIGHPASS_DAMPING, "highpass", 1.0),
    ):
        if corner is not None:
            omega, C = 2 * np.pi * positive(corner, what), np.array([[1.0, 2 * ratio]])
            A, B = omega * np.vstack([[0.0, 1.0], -C]), np.array([[0.0], [omega]])
            stages.append(_filter(A, B, -C if direct else C, direct))
    return stages


def _shaping_filter(name: str, gain: float, stages: Sequence[Realization]) -> Realization:
    """Return the filter that makes an input from white noise of unit intensity: a gain, then the stages."""
    return reduce(in_series, stages, static_system(np.full((1, 1), gain), [name], [name], 0.0))


def _noise_driven(
    opened: Realization, wiring: Wiring, names: tuple[str, ...], filters: dict[str, Realization]
) -> Realization:
    """Return the open loop from unit white noise and the commands, to these signals and the readings."""
    commands = tuple(f"command_{name}" for name in wiring.linearization.outputs)
    readings = tuple(f"read_{name}" for name in wiring.controller.input_labels)
    inner = opened.select(names + readings, (*filters, *commands))
    whole = in_series(side_by_side([*filters.values(), identity(commands)]), inner)
    # The filters' states go last. With them first, Slycot's sampled Lyapunov solver has been seen to lose
    # ten digits on a noise source that does not excite them.
    order = np.roll(np.arange(len(whole.A)), len(inner.A))
    return replace(whole, A=whole.A[np.ix_(order, order)], B=whole.B[order], C=whole.C[:, order])


def _feedthrough(plant: Plant, outputs: Sequence[str]) -> Realization:
    """Return the direct feedthrough D of the full model. A reduced model's also stands for its fast modes."""
    read = output_maps(plant, outputs)
    D = read.direct.toarray()
    if read.accel.nnz:
        mass = Factor(plant.equilibrium, operating_point(plant).matrices.M_aa)
        accel = mass.solve(signal_maps(plant).of_inputs().forces.toarray())
        noise = _FEEDTHROUGH_ROUND_OFF * (
            np.abs(D) + abs(read.accel).sum(axis=1)[:, None] * np.abs(accel).max(axis=0)
        )
        D += read.accel @ accel
        D[np.abs(D) <= noise] = 0.0
    return static_system(D, plant.input_labels, outputs, 0.0)


def _white_paths(
    plant: Plant,
    wiring: Wiring,
    wanted_names: tuple[str, ...],
    names: tuple[str, ...],
    filters: dict[str, Realization],
) -> Any:
    """Return whether each source passes to each signal as white noise, shape (signals, sources)."""
    white = np.array([each.D.any() for each in filters.values()])
    opened = with_actuators(
        plant, _feedthrough(plant, loop_outputs(wiring, wanted_names)), wiring, wanted_names
    )
    if not wiring.controller.dt:
        return (
            feedback(opened, delayed(wiring.linearization, wiring.delay)).select(names, filters).D != 0
        ) & white
    opened = opened.select(inputs=filters)
    read = opened.select(f"read_{name}" for name in wiring.controller.input_labels).D * white
    for row, column in np.argwhere(read[:, : len(filters) - len(wiring.noise)]):
        raise InputError(
            f"White noise on {opened.inputs[column]} passes straight to "
            f"{wiring.controller.input_labels[row]}, so each sample "
            "of it has infinite variance. Filter the input with ground_frequency or lowpass."
        )
    return (opened.select(names).D != 0) & white


def _notes(names: Any, sources: Any, white: Any, drifting: Any) -> list[str]:
    notes = []
    if white.any():
        notes.append(
            f"The RMS of {listed(names[white.any(axis=1)], 4)} is infinite: white noise passes straight through "
            f"from {listed(sources[white.any(axis=0)], 4)}. Filter inputs with ground_frequency or lowpass, and "
            "sensor noise with an actuator bandwidth or a sample time."
        )
    if drifting.any():
        notes.append(
            f"The RMS of {listed(names[drifting], 4)} is infinite: the noise drives an undamped mode, a free body "
            "or a drifting support. Add damping, or for a support give highpass."
        )
    return notes
