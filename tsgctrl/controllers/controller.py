"""The result of every design function: a named state-space system that remembers how it was made."""

from collections.abc import Iterable, Mapping
from typing import Any

import control

from ..common.checks import Floats
from ..common.errors import counted, listed
from ..lti.realization import Realization
from ..models.plant import Model


class Controller(control.StateSpace):
    """A ``control.StateSpace`` from the signals it reads to the actuators, with no hidden minus sign.

    Design functions make it. References are the inputs named ``ref_<signal>``.

    Attributes
    ----------
    system : control.StateSpace
        The same matrices and names as a plain system.
    gain : ndarray or None
        The state feedback ``u = -gain @ x`` on the physical states, where the design has one.
    method : str
    residual : float
        The largest relative residual of the Riccati equations behind it; 0 where there are none.
    gamma : float or None
        The H∞ norm that an `hinf` design achieves.
    notes : tuple of str
        The modes that the design leaves undamped, and other caveats.
    model : LinearModel, ReducedModel or None
        The model that it was designed on.
    settings : dict
        What it was designed with, for people to read: a short name, such as ``"R"`` or ``"delay"``, and a text.
    """

    def __init__(
        self,
        matrices: Realization,
        method: str,
        model: Model | None = None,
        gain: Floats | None = None,
        residual: float = 0.0,
        notes: Iterable[str] = (),
        gamma: float | None = None,
        settings: Mapping[str, str] | None = None,
    ) -> None:
        names = {"inputs": list(matrices.inputs), "outputs": list(matrices.outputs)}
        super().__init__(
            matrices.A, matrices.B, matrices.C, matrices.D, matrices.dt, remove_useless_states=False, **names
        )
        self.method, self.model, self.gain = method, model, gain
        self.residual, self.notes, self.gamma = float(residual), tuple(notes), gamma
        self.settings = dict(settings or {})

    @property
    def system(self) -> Any:
        """The same as a plain ``control.StateSpace``."""
        return self._realization().to_control(states=self.state_labels)

    def summary(self) -> str:
        """The method, the size, the signals and the notes."""
        timing = f"sampled every {self.dt:g} s" if self.dt else "continuous"
        figures = [counted(self.nstates, "state") if self.nstates else "a static gain", timing]
        if self.residual:
            figures.append(f"Riccati residual {self.residual:.1e}")
        if self.gamma is not None:
            figures.append(f"norm {self.gamma:.4g}")
        lines = [f"reads: {listed(self.input_labels, 4)}", f"gives: {listed(self.output_labels, 4)}"]
        return "\n  ".join([f"{self.method}: {', '.join(figures)}", *lines, *self.notes])

    def __repr__(self) -> str:
        return self.summary()

    def __str__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> None:
        """Make notebooks show the summary, not the matrices."""

    _repr_latex_ = _repr_markdown_ = _repr_html_

    def _realization(self) -> Realization:
        matrices = self.A.copy(), self.B.copy(), self.C.copy(), self.D.copy()
        return Realization(*matrices, tuple(self.input_labels), tuple(self.output_labels), self.dt)

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle the matrices, because python-control's systems hold closures that cannot be pickled."""
        arguments = (
            self._realization(),
            self.method,
            self.model,
            self.gain,
            self.residual,
            self.notes,
            self.gamma,
            self.settings,
        )
        return type(self), arguments, {"name": self.name, "state_index": dict(self.state_index)}

    def __deepcopy__(self, memo: dict[int, Any]) -> "Controller":
        """Return a copy that shares the model, which is immutable and may be large."""
        kind, arguments, names = self.__reduce__()
        copy = kind(*arguments)
        copy.__dict__.update(names, gain=None if self.gain is None else self.gain.copy())
        return copy
