"""What the layers above need of a Plant or a linear model, and users do not."""

from collections.abc import Sequence
from typing import Any

from ..common.checks import Floats
from ..common.errors import InputError
from ..equations.linear import StateForm
from ..lti.realization import Realization
from ..mechanics.operating_point import OperatingPoint
from ..reduction.order import Reduction
from ..signals.maps import OutputMatrices, SignalMaps
from ..signals.names import OUTPUTS
from .plant import LinearModel, Model, Plant, ReducedModel, signals_of


def operating_point(plant: Plant) -> OperatingPoint:
    """The plant's state, matrices and damping, which are computed once."""
    return plant._point


def signal_maps(plant: Plant) -> SignalMaps:
    """The plant's inputs, with their linear maps and those of any outputs."""
    return plant._maps


def output_maps(plant: Plant, names: Sequence[str]) -> OutputMatrices:
    """The matrices that give the named outputs from the motion and the inputs."""
    return plant._maps.of_outputs(signals_of(plant, names, OUTPUTS))


def state_form(model: Model) -> StateForm:
    """The model in its own well-scaled states. The result's ``full`` is the second-order system behind it."""
    return model._form


def realize(model: Model, outputs: Sequence[str] | None = None) -> Realization:
    """Dense matrices in the model's own states, from the plant's inputs to any outputs."""
    form = model._form
    return form.realize(form.full.outputs if outputs is None else signals_of(model.plant, outputs, OUTPUTS))


def transforms(model: Model) -> tuple[Floats, Floats]:
    """The matrices that take the states of `realize` to physical states, and physical states to those."""
    return model._form.transforms()


def require_model(model: Any) -> Model:
    """The argument, if it is a linear model."""
    if not isinstance(model, Model):
        raise InputError(f"Expected a linear model, not {type(model).__name__}. Pass plant.linearize().")
    return model


def as_model(full: LinearModel, reduction: Reduction) -> ReducedModel:
    """A reduction of this model as a model of its own."""
    return ReducedModel(full.plant, full, reduction.method, reduction.notes, _reduction=reduction)


def full_model(model: Any) -> LinearModel:
    """The model itself, or the one that it was reduced from."""
    return model.full if isinstance(model, ReducedModel) else model
