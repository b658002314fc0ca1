"""The sections of a verdict on its controller: the weights, the loop gain and the closed-loop Bode plots."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..analysis.margins import Margins
from ..common.checks import Floats
from ..common.errors import counted
from ..controllers.wiring import Wiring, wire
from ..lti.frequency import resonance_grid
from ..lti.realization import positions
from ..models.access import full_model, signal_maps, state_form
from ..models.plant import Model, Plant, signals_of
from ..signals.names import Signal, unit_of
from ..signals.sizes import input_sizes, output_sizes
from ..verification.verdict import Verdict
from . import provenance
from .blocks import WIDTH, Block, Section, Text, figures, picture
from .channels import PAST_LAST_MODE, thinned_grid
from .drawing import frequency
from .drawing.style import by_quantity
from .loop_parts import compared_signals, ranked_signals
from .loop_response import LoopResponse, command_patterns, loop_response
from .model_page import undamped_warning

_MOST_BODES = 3  # plots, and inputs that are tried for them
_MOST_CANDIDATES = 12  # outputs that are tried for them
# The eigenvalues of the loop gain cost the cube of its size at each frequency. The grid has as many points as
# this budget of that cost allows, which is about a second's work, but no fewer than are needed for a curve.
_EIGENVALUE_BUDGET, _FEWEST_POINTS = 1e8, 100
# A pole that is this factor below the lowest mode or above the highest does not widen the grid. Such are a
# rigid-body pole that round-off has moved from zero, and the poles that stand for a very short delay.
_FAR_POLE = 1e3
# The plots end at this multiple of the highest mode or of the last gain crossover.
_OVERHANG = 10
# A response is zero by symmetry if it stays below this fraction of what signals of its size could give. It
# lies above the round-off of the mode shapes, and 160 dB below any response that is of use.
_NO_RESPONSE = 1e-8


def controller_sections(verdict: Verdict) -> list[Section]:
    """What the controller was designed with, and what it does at each frequency. An open loop has neither."""
    study, margins, model = verdict.study, verdict.margins, verdict.model
    if study.controller is None:
        return []
    design: list[Block] = [provenance.controller_facts(study.controller, "Design and weights")]
    if not getattr(study.controller, "settings", None):
        design.append(Text("No weights are recorded with this controller.", "aside"))
    design.append(provenance.hardware_facts(study.hardware))
    plots: list[Block] = [Text("The controller has no linear model, so there are no such plots.", "aside")]
    if margins is not None and model is not None:
        plots = _plots(verdict, model, margins)
    return [Section("Controller", design), Section("Loop gain and closed-loop Bode plot", plots)]


def _response(
    verdict: Verdict, model: Model, margins: Margins
) -> tuple[Wiring, list[str], list[str], LoopResponse]:
    """The wiring of a verdict's loop, the outputs and inputs worth drawing, and the response between them."""
    study, plant = verdict.study, verdict.study.plant
    wiring = wire(plant, study.controller, study.hardware, study.inputs)
    driven = signals_of(plant, [name for name in study.inputs if name not in wiring.extra_inputs])
    inputs = [signal.name for signal in driven] or [*plant.disturbances] or [*plant.actuators]
    inputs, outputs = _varied(inputs, plant)[:_MOST_BODES], _candidates(verdict)
    omega = _grid(model, margins, wiring)
    return wiring, outputs, inputs, loop_response(model, wiring, outputs, inputs, omega)


def _varied(names: Sequence[str], plant: Plant) -> list[str]:
    """The same names, with the first of each quantity before all the others."""
    return list(dict.fromkeys([*(own[0] for own in by_quantity(names, plant).values()), *names]))


def _candidates(verdict: Verdict) -> list[str]:
    """The outputs that matter most, and last the displacement that is largest in the judged run."""
    run, state = verdict.run, verdict.study.plant.equilibrium
    names = list(compared_signals(verdict)) if run is None else ranked_signals(verdict, run)
    moved = np.abs(verdict.modes.shapes[0])
    if run is not None and run.nodes is not None:
        moved = np.abs(run.nodes - state.nodes).max(axis=0)
    node, axis = divmod(int(state.a[moved.ravel()[state.a].argmax()]), 3)
    return list(
        dict.fromkeys(
            [*_varied(names, verdict.study.plant)[:_MOST_CANDIDATES], Signal("disp", axis, node).name]
        )
    )


def _grid(model: Model, margins: Margins, wiring: Wiring) -> Floats:
    """Frequencies across the resonances of both loops, and across their aliases if the loop is sampled."""
    dt, poles = wiring.controller.dt, np.r_[margins.open_loop_poles, margins.poles]
    natural = np.abs(state_form(model).modal_states()[0].frequencies)
    if natural.any():
        hertz = np.abs(poles) / (2 * np.pi)
        poles = poles[(hertz > natural[natural > 0].min() / _FAR_POLE) & (hertz < _FAR_POLE * natural.max())]
    omega = resonance_grid(poles)
    if dt:
        omega = np.union1d(omega[omega > np.pi / dt], resonance_grid(poles, dt=dt))
    if model is not full_model(model) and natural.any() and len(natural) < len(model.plant.equilibrium.a):
        omega = omega[omega <= PAST_LAST_MODE * natural.max()]
    size = len(command_patterns(wiring.linearization)[1])
    return thinned_grid(omega, poles, max(int(_EIGENVALUE_BUDGET / size**3), _FEWEST_POINTS))


def _plots(verdict: Verdict, model: Model, margins: Margins) -> list[Block]:
    wiring, outputs, inputs, response = _response(verdict, model, margins)
    omega, dt = response.omega, wiring.controller.dt
    hertz, modes = omega / (2 * np.pi), state_form(model).modal_states()[0].frequencies
    crossover = hertz[(np.abs(response.loop_gains[:, 0]) >= 1) & (omega * dt <= np.pi)].max(initial=0.0)
    shown = hertz <= (_OVERHANG * max(np.abs(modes).max(initial=0.0), crossover) or np.inf)
    blocks: list[Block] = [Text(_scope(model, wiring))]
    blocks += undamped_warning(margins.open_loop_poles)
    below = shown & (omega * dt <= np.pi)
    if response.loop_gains.any():
        figure, gain, phase = _bode_sheet()
        frequency.loop_gain(gain, phase, hertz[below], response.loop_gains[below])
        frequency.mark_modes([gain, phase], hertz[below], modes)
        figure.legend(loc="upper center", ncols=3, frameon=False)
        caption = (
            "The loop gain at the actuators, as negative feedback: 0 dB at ±180° is the edge of stability."
        )
        if response.loop_gains.shape[1] > 1:
            caption += " It is a matrix, and these are its eigenvalues, ranked at each frequency."
        caption += " It repeats itself above the Nyquist frequency." * bool((shown & ~below).any())
        blocks.append(picture(figure, caption))
    else:
        blocks.append(Text("The loop gain is zero: the controller reads nothing that it moves.", "aside"))
    if not margins.stable:
        why = "The closed loop is unstable, so it has no steady response to a sine, and no Bode plot."
        return [*blocks, Text(why, "warning")]
    channels = _channels(model, outputs, inputs, response)
    for row, column in channels:
        figure, gain, phase = _bode_sheet()
        before, after = response.open[shown, row, column], response.closed[shown, row, column]
        unit = f"{unit_of(outputs[row], model.plant) or 1} per {unit_of(inputs[column], model.plant)}"
        frequency.open_and_closed(gain, phase, hertz[shown], before, after, unit, 0.5 / dt if dt else np.inf)
        frequency.mark_modes([gain, phase], hertz[shown], modes)
        figure.legend(loc="upper center", ncols=3, frameon=False)
        caption = f"Bode plot from {inputs[column]} to {outputs[row]}, in open and in closed loop."
        blocks.append(picture(figure, caption))
    if not channels:
        blocks.append(Text("In the linear model, no output responds to the disturbances.", "aside"))
    return blocks


def _bode_sheet() -> tuple[Figure, Any, Any]:
    """Axes for gain and phase. Their margins are fixed, because laying out log axes doubles the time to draw."""
    figure = Figure((WIDTH, 3.9))
    margins = {"left": 0.105, "right": 0.98, "bottom": 0.115, "top": 0.87, "hspace": 0.08}
    gain, phase = figure.subplots(2, sharex=True, height_ratios=[2, 1], gridspec_kw=margins)
    return figure, gain, phase


def _scope(model: Model, wiring: Wiring) -> str:
    """What the plots include, and what they leave out."""
    dt, held = wiring.controller.dt, []
    held += ["the actuators' lag"] * (wiring.hardware.bandwidth is not None)
    held += [f"the delay of {figures(wiring.delay, 's')}"] * bool(wiring.delay)
    held += [f"the sampling every {figures(dt, 's')}"] * bool(dt)
    hardware = " and ".join(filter(None, [", ".join(held[:-1]), *held[-1:]])) or "ideal actuators"
    kind = "full" if model is full_model(model) else "reduced"
    text = f"These are of the {kind} linear model of {counted(model.order, 'state')}, with {hardware}."
    text += " Limits on the actuators play no part. Dotted lines mark the natural frequencies."
    aliases = " A sampled loop answers a sine at its aliases too. The Bode plot is of its own frequency."
    return text + aliases * bool(dt)


def _channels(
    model: Model, outputs: list[str], inputs: list[str], response: LoopResponse
) -> list[tuple[int, int]]:
    """The row and column of each channel to draw: one for each input, and then other quantities of output."""
    plant, omega = model.plant, response.omega
    sizes = output_sizes(signal_maps(plant), signals_of(plant, outputs))
    pushes = input_sizes(signal_maps(plant))[positions(plant.input_labels, inputs)]
    possible = np.array([np.outer(sizes(one), pushes) / one for one in omega])
    gains = np.maximum(np.abs(response.open), np.abs(response.closed))
    responds, ranked = (gains > _NO_RESPONSE * possible).any(axis=0), []
    for column in range(len(inputs)):
        alive = by_quantity(
            (name for name, own in zip(outputs, responds[:, column], strict=True) if own), plant
        )
        ranked += [(rank, outputs.index(own[0]), column) for rank, own in enumerate(alive.values())]
    return [(row, column) for _, row, column in sorted(ranked)[:_MOST_BODES]]
