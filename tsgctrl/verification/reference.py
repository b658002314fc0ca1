"""The linear model that a verdict rests on."""

from typing import NamedTuple

from ..models.plant import Model
from .study import Study

# The loop is closed on the full linear model up to this many states. Margins need dense matrices, and their
# cost grows with the cube of the order: it is some seconds at this size.
_MAX_FULL_ORDER = 1200
# A larger model is reduced to this multiple of the order that the controller was designed on, so that
# spillover into the next modes shows.
_SPILLOVER_ORDER_FACTOR = 3
# The reduced model has at least this many states, for a design of low or unknown order.
_MIN_REDUCED_ORDER = 80


class Reference(NamedTuple):
    """A linear model, with a sentence on each use for which it could not be confirmed, or an empty string."""

    model: Model
    loop_doubt: str = ""  # poles and margins
    response_doubt: str = ""  # the response to the study's excitation


def reference_model(study: Study) -> Reference:
    """The linear model for poles and margins: the full one, or a reduction well above the design's order."""
    model = study.plant.linearize()
    if model.order <= _MAX_FULL_ORDER:
        return Reference(model)
    design_order = getattr(getattr(study.controller, "model", None), "order", 0)
    order = _SPILLOVER_ORDER_FACTOR * design_order
    return Reference(model if order >= model.order else model.reduce(max(order, _MIN_REDUCED_ORDER)))
