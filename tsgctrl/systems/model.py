"""What full and reduced linear models have in common."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from ..common.checks import Floats
from ..common.errors import InputError
from ..common.summary import Summarized
from ..mechanics.modes import Modes
from .plant import Plant
from .realization import Realization

if TYPE_CHECKING:
    from .reduced import ReducedModel


class Model(Summarized):
    """A linear model of a Plant, full or reduced."""

    plant: Plant

    @property
    def order(self) -> int:
        """The number of states."""
        raise NotImplementedError

    def state_space(self, coordinates: str = "physical") -> Any:
        """The model as a ``control.StateSpace``, in the given ``coordinates``."""
        raise NotImplementedError

    def frequency_response(self, omega: ArrayLike | None = None) -> Any:
        """The response of every output to every input, by modal sums or by sparse solves.

        Parameters
        ----------
        omega : array_like, optional
            In rad/s; they are sorted. By default, a logarithmic grid with points across every resonance.

        Returns
        -------
        control.FrequencyResponseData
            With the signals of ``state_space()``.
        """
        from .frequency import frequency_response

        return frequency_response(self, omega)

    def poles(self) -> Floats:
        """One complex pole for each state, in rad/s, in ascending order of magnitude."""
        from .poles import model_poles

        return model_poles(self)

    def damping_ratios(self) -> Floats:
        """``-Re(p) / |p|`` for each of ``poles()``: 1 for a stable real pole, and 0 for a pole at zero."""
        from .poles import ratios_of

        return ratios_of(self.poles())

    def static_gain(self) -> Floats:
        """The steady outputs per unit of each held input, shape (outputs, inputs).

        An entry is infinite where the output drifts for ever, as a free body does under a force.
        """
        from .frequency import static_gain

        return static_gain(self)

    def reduce(
        self, order: int | None = None, *, method: str = "modal", tolerance: float | None = None
    ) -> "ReducedModel":
        """A smaller model with the same signals and static gain, which states its error.

        Parameters
        ----------
        order : int, optional
            The number of states, two for each mode. It is raised where it would split repeated modes or
            drop rigid-body or unstable ones, and the result's ``notes`` say so.
        method : {"modal", "balanced"}
            Keep the lowest modes, which stays sparse and suits any structure. Or keep the states that
            pass most from the inputs to the outputs, which needs damping and dense matrices.
        tolerance : float, optional
            In place of ``order``: the largest ``error`` to accept, such as 0.01.

        Returns
        -------
        ReducedModel
        """
        from .reduction import reduce

        return reduce(self, order, method, tolerance)

    def _modal_states(self) -> tuple[Modes, Floats | None]:
        """The modes behind the states, and the map to their energy-scaled states unless it is I."""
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
