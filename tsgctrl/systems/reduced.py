"""A reduced linear model, and the statement of its error."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ..common.checks import Floats, frozen, one_of, positive
from ..common.errors import InputError
from ..mechanics.modes import Modes
from .linear import LinearModel
from .model import Model
from .plant import Plant
from .realization import Realization
from .truncation import ModalForm

if TYPE_CHECKING:
    from .accuracy import Reference
    from .balancing import BalancedForm


@dataclass(frozen=True, eq=False, repr=False)
class ReducedModel(Model):
    """A model of few states with the signals of the full one, as ``reduce`` returns it.

    Attributes
    ----------
    plant : Plant
    full : LinearModel
        The model that it stands for.
    method : {"modal", "balanced"}
    notes : tuple of str
        Why the order is not the one asked for, and what was kept whatever the order.
    """

    plant: Plant
    full: LinearModel
    method: str
    notes: tuple[str, ...]
    _form: "ModalForm | BalancedForm" = field(kw_only=True)
    _reference: "Reference" = field(kw_only=True)

    @property
    def order(self) -> int:
        """The number of states."""
        return len(self._form.A)

    @cached_property
    def errors(self) -> Floats:
        """The peak of ``|G - G_reduced|`` up to ``error_band``, in SI units, shape (outputs, inputs)."""
        return frozen(self._reference.distance(self._realize(self.plant.output_labels)))

    @property
    def error(self) -> float:
        """The largest of ``errors``, each as a share of the peak gain between signals of its two kinds.

        It is NaN for a plant with no inputs or no outputs.
        """
        return float((self.errors / self._reference.peaks).max()) if self.errors.size else float("nan")

    @property
    def error_band(self) -> float:
        """The frequency up to which the error is measured, in Hz. It is infinite but for large models."""
        return self._reference.band / (2 * np.pi)

    def error_below(self, frequency: float) -> float:
        """The ``error`` with both the difference and the peak gain taken up to a frequency only.

        Parameters
        ----------
        frequency : float
            In Hz, and no higher than ``error_band``.
        """
        if positive(frequency, "The frequency") > self.error_band * (1 + 1e-9):
            raise InputError(f"The error is known only up to {self.error_band:.4g} Hz. Keep more modes.")
        return replace(self, _reference=replace(self._reference, band=2 * np.pi * frequency)).error

    def state_space(self, coordinates: str | None = None) -> Any:
        """The model as a ``control.StateSpace``, with every signal and state named.

        Parameters
        ----------
        coordinates : str, optional
            A reduced model has only the states of its ``method``: energy-scaled modal ones, or balanced.

        Returns
        -------
        control.StateSpace
            Inputs are disturbances, then actuators. Outputs are outputs, then sensors.
        """
        choices = ("physical", "modal", "balanced")
        if coordinates is not None and one_of(coordinates, "coordinates", choices) != self.method:
            raise InputError(
                f"This reduced model has {self.method} states only. Leave out coordinates, and list as "
                "outputs of the Plant any displacements that you need."
            )
        return self._realize(self.plant.output_labels).to_control(states=self._form.labels())

    def summary(self) -> str:
        """The size, the error and the notes."""
        lines = [f"Reduced model with {self.order} of {self.full.order} states, by {self.method} truncation"]
        if np.isnan(self.error):
            lines.append("Its error is not known: the plant needs inputs and outputs to measure it between.")
        else:
            row, column = np.unravel_index((self.errors / self._reference.peaks).argmax(), self.errors.shape)
            band = f"up to {self.error_band:.4g} Hz" if np.isfinite(self.error_band) else "at any frequency"
            lines.append(
                f"Error {100 * self.error:.3g} % of the peak gain {band}, "
                f"from {self.plant.input_labels[column]} to {self.plant.output_labels[row]}"
            )
            if (
                self.method == "modal"
                and 0 < (top := self._modal_states()[0].frequencies[-1]) < self.error_band
            ):
                lines.append(f"Up to the highest mode kept it is {100 * self.error_below(top):.3g} %")
            if added := self._reference.added_damping:
                lines.append(
                    f"Undamped peaks are infinite, so it is measured with {100 * added:g} % damping."
                )
        return "\n".join([*lines, *self.notes])

    def _modal_states(self) -> tuple[Modes, Floats | None]:
        return self._form.modal_states()

    def _realize(self, outputs: Sequence[str]) -> Realization:
        return self._form.realize(outputs)

    def _transforms(self) -> tuple[Floats, Floats]:
        return self._form.transforms()


def full_model(model: Any) -> LinearModel:
    """The model itself, or the one that it was reduced from."""
    return model.full if isinstance(model, ReducedModel) else model
