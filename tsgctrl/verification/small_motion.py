"""What the poles of a linearized loop say of its small motion, for a controller of any kind."""

from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..analysis.margins import Margins, margins
from ..common.errors import TsgError
from ..controllers.hardware import per_signal
from ..controllers.wiring import has_linearization
from ..elements.catalogue import nonlinearities_of
from ..lti.realization import Realization
from ..models.equilibrium import equilibrium
from ..signals.names import expand_values
from .reference import reference_model
from .study import Study

# A pole of a law that is only approximated grows if its real part exceeds these fractions of its size and of the
# sampling rate, which cover the error of the fit. Nearer to the axis, the poles decide nothing.
_FIT_ERROR_OF_POLE, _FIT_ERROR_OF_SAMPLING = 1e-6, 1e-8


class Poles(NamedTuple):
    """Both flags are false if the poles are not known, or decide nothing."""

    stable: bool = False
    unstable: bool = False
    summary: str = ""  # of an unstable loop
    slowest_decay: float = 0.0  # in 1/s
    fastest_rate: float = 0.0  # the size of the largest pole, or of the one that grows fastest


def poles_of_margins(found: Margins) -> Poles:
    """The poles that `margins` has found."""
    if not found.stable:
        return Poles(unstable=True, summary=found.summary(), fastest_rate=abs(found.worst_pole))
    return Poles(True, False, "", float(np.abs(found.poles.real).min()), float(np.abs(found.poles).max()))


def loop_poles(study: Study, linear: Realization | None, *, is_exact: bool) -> Poles:
    """The poles of the study's loop with this law in the place of its controller, and without stuck actuators."""
    if linear is None or nonlinearities_of(study.plant.structure):
        return Poles()
    strokes = per_signal(study.plant, study.hardware.stroke, study.plant.actuators, "A stroke limit", np.inf)
    linear = replace(linear, C=linear.C * (strokes > 0)[:, None], D=linear.D * (strokes > 0)[:, None])
    is_probed = not has_linearization(study.controller)
    try:
        reference = reference_model(study.replace(controller=linear) if is_probed else study)
        found = margins(reference.model, linear, hardware=study.hardware)
    except TsgError:
        return Poles()
    if not found.stable and (not is_exact or (is_probed and len(linear.A))):
        error = _FIT_ERROR_OF_POLE * abs(found.worst_pole) + _FIT_ERROR_OF_SAMPLING / (linear.dt or np.inf)
        if found.worst_pole.real <= error:
            return Poles()
    return Poles() if reference.loop_doubt else poles_of_margins(found)


def loaded_poles(study: Study, linear: Realization | None, steady_inputs: dict[str, float]) -> Poles:
    """The same about the equilibrium under steady inputs, which change the structure's stiffness."""
    changes: dict[str, float] = defaultdict(float)
    for signal, value in expand_values(study.plant, steady_inputs).items():
        for term, weight in signal.terms if signal.kind not in ("support", "damper_command") else ():
            changes[term.name] += weight * value
    try:
        loaded = equilibrium(study.plant.equilibrium, changes, steps=1)  # type: ignore[arg-type]
        return loop_poles(study.replace(plant=study.plant.replace(loaded)), linear, is_exact=False)
    except TsgError:
        return Poles()
