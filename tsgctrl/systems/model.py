"""What full and reduced linear models have in common."""

from collections.abc import Sequence
from typing import Any

from ..common.checks import Floats
from ..common.errors import InputError
from ..common.summary import Summarized
from .plant import Plant
from .realization import Realization


class Model(Summarized):
    """A linear model of a Plant, full or reduced."""

    plant: Plant

    @property
    def order(self) -> int:
        """The number of states."""
        raise NotImplementedError

    def _realize(self, outputs: Sequence[str]) -> Realization:
        raise NotImplementedError

    def _transforms(self) -> tuple[Floats, Floats]:
        raise NotImplementedError


def realize(model: Model, outputs: Sequence[str] | None = None) -> Realization:
    """Dense matrices in the model's own well-scaled states, from the plant's inputs to any outputs."""
    return model._realize(model.plant.output_labels if outputs is None else outputs)


def transforms(model: Model) -> tuple[Floats, Floats]:
    """The matrices that take the states of ``realize`` to physical states, and physical states to those."""
    return model._transforms()


def require_model(model: Any) -> Model:
    """The argument, if it is a linear model."""
    if not isinstance(model, Model):
        raise InputError(f"Expected a linear model, not {type(model).__name__}. Pass plant.linearize().")
    return model
