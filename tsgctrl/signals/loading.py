"""The nonlinear effect of inputs, for statics and for the NumPy model."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..mechanics.configuration import Configuration
from .kind import Loading
from .names import AnySignal, by_kind
from .table import INPUT_KINDS, KINDS


def loading_of(state: Configuration, inputs: Sequence[AnySignal], values: Any) -> Loading:
    """What some inputs change when they have these values, with no linearization."""
    values = np.asarray(values, dtype=float)
    total = Loading(*map(np.zeros, Loading.sizes(state.structure)))
    for kind, (places, sites, weights) in by_kind(inputs).items():
        everywhere = np.bincount(sites, weights * values[places], KINDS[kind].site.size(state.structure))
        for key, change in INPUT_KINDS[kind].value(state, everywhere).items():
            getattr(total, key)[:] += change
    return total
