"""Files for other programs. The suffix chooses the format."""

from pathlib import Path
from typing import Any

from ...common.atomic import PathLike
from ...common.checks import whole
from ...common.errors import InputError
from ...mechanics.configuration import Configuration, as_drawn
from ...structure.structure import Structure
from .ansys import write_apdl
from .linear import write_mat, write_matrix_market
from .opensees import write_opensees
from .vtk import write_series, write_state

_OF_MODELS = {".mat": write_mat, ".mtx": write_matrix_market}
_OF_STRUCTURES = {".py": write_opensees, ".apdl": write_apdl, ".inp": write_apdl, ".vtu": write_state}


def export(item: Any, path: PathLike, *, every: int = 1) -> list[Path]:
    """Write a model, a structure or a motion for another program.

    Parameters
    ----------
    item : linear model, controller, Structure, Equilibrium, Run, LoadPath or Modes
    path : path
        For a linear model or a controller, ``.mat`` (MATLAB) or ``.mtx`` (Matrix Market, a file for each
        matrix). For a structure or an equilibrium, ``.py`` (OpenSeesPy), ``.apdl`` or ``.inp`` (ANSYS), or
        ``.vtu`` (VTK). For a run, a load path or modes, ``.pvd``: a VTK time series, with its frames in a
        folder beside it.
    every : int
        In a time series, keep one frame in this many.

    Returns
    -------
    list of pathlib.Path
        The files written.
    """
    if not isinstance(path, str) and not hasattr(path, "__fspath__"):
        raise InputError(f"export takes the item first, then a path; not {type(path).__name__}.")
    target, every = Path(path), whole(every, "every")
    suffix = target.suffix.lower()
    if suffix == ".pvd":
        return write_series(item, target, every)
    if suffix in _OF_MODELS:
        return _OF_MODELS[suffix](item, target)
    if suffix not in _OF_STRUCTURES:
        raise InputError(
            f"The suffix of {path} names no format. Choose .mat or .mtx for a linear model; .py, .apdl or .vtu "
            "for a structure; .pvd for a run, a load path or modes. Model files are written by save."
        )
    if not isinstance(item, Structure | Configuration):
        raise InputError(
            f"A {suffix} file holds a Structure or an Equilibrium, not a {type(item).__name__}. "
            "A linear model goes to .mat or .mtx, and motion to .pvd."
        )
    _OF_STRUCTURES[suffix](as_drawn(item), target)
    return [target]
