"""The second thread's loop."""

from ...common.jit import kernel
from .crew import DONE, POSTED, STOP, peek, swap
from .inertia import sweep
from .layout import Crew, Drag, Frame, Inertia, MemberState, State
from .motion import RESIST, resist


@kernel("the second core's share")
def assist(
    frame: Frame, members: MemberState, inertia: Inertia, drag: Drag, crew: Crew, state: State
) -> None:
    """Take each half that is posted, until told to stop."""
    while not peek(crew.flags, STOP):
        task = swap(crew.flags, POSTED, 0) if peek(crew.flags, POSTED) else 0
        if task == RESIST:
            resist(frame, members, drag, crew, state.trial, crew.forces, 1)
        elif task:
            sweep(inertia, state.bus, task)
        if task:
            swap(crew.flags, DONE, 1)
