"""What a controller tells its reader about its design: the settings as text, and a note on saturation."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import linalg, sparse

from ..common.errors import listed
from ..controllers.hardware import Hardware, has_limits
from ..lti.realization import Realization
from ..lti.sampling import continuous_poles

# A mapping shows this many entries, and a vector this many numbers. More would not fit a line of a report.
_SHOWN = 12
# A controller's own pole grows if its real part exceeds this fraction of the largest pole. It lies above the
# round-off of an integrator's pole.
_GROWING = 1e-8


def settings(dt: float, hardware: Hardware | None, **given: Any) -> dict[str, str]:
    """Return the arguments of a design that were given, and the timing that it was made for, as text."""
    texts = {name: _text(value) for name, value in given.items() if value is not None}
    if dt:
        texts["sample_time"] = f"{dt:g} s"
    if hardware is not None and hardware.delay:
        texts["delay"] = f"{hardware.delay:g} s"
    if hardware is not None and hardware.bandwidth is not None:
        texts["bandwidth"] = _text(hardware.bandwidth, " Hz")
    return texts


def _text(value: Any, unit: str = "") -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, Mapping):
        return listed([f"{name} = {_text(number, unit)}" for name, number in value.items()], _SHOWN)
    shape = value.shape if sparse.issparse(value) else np.shape(value)
    if len(shape) == 2:
        return f"a {shape[0]} by {shape[1]} matrix"
    if shape:
        return "the diagonal " + listed([f"{number:g}" for number in np.asarray(value, dtype=float)], _SHOWN)
    return f"{float(value):g}{unit}"


def saturation_note(controller: Realization, hardware: Hardware | None) -> list[str]:
    """Return a note if the hardware has limits and the controller is unstable by itself.

    An actuator at its limit opens the loop, and such a controller's commands then grow.
    """
    if hardware is None or not has_limits(hardware) or not len(controller.A):
        return []
    poles = continuous_poles(linalg.eigvals(controller.A), controller.dt)
    poles = poles[np.isfinite(poles)]
    if not (poles.real > _GROWING * np.abs(poles).max(initial=0.0)).any():
        return []
    return [
        f"The controller is unstable by itself, at {poles.real.max():.3g} 1/s, so it may not recover once an "
        "actuator saturates. Keep clear of the limits, or ask for less gain."
    ]
