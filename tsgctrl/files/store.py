"""``load`` and ``save``: the files that the package itself reads back."""

from pathlib import Path
from typing import Any

from ..common.atomic import PathLike
from ..common.errors import InputError
from ..seismic.record import Record
from ..structure.structure import Structure
from .model import STUDY_TABLES, structure_from, write_model
from .records import write_record
from .tree import read_tree


def load(path: PathLike) -> Structure:
    """Read a structure.

    Parameters
    ----------
    path : path
        A model or study file in TOML or JSON, or a TsgFEM workspace (``.mat``).

    Returns
    -------
    Structure
    """
    return _workspace(path) if _is_workspace(path) else study_structure(read_tree(path), path)


def study_structure(tree: dict[str, Any], path: PathLike) -> Structure:
    """The structure of a file's tree: its own tables, or those of the model file that it names."""
    if "model" not in tree:
        return structure_from(tree, path)
    extra = [key for key in tree if key not in ("model", "name", *STUDY_TABLES)]
    if extra or not isinstance(tree["model"], str):
        raise InputError(
            f"{path}: model must be the name of a file, and then {extra[0] if extra else 'the structure'} "
            "belongs in that file, not in this one."
        )
    named = Path(path).parent / tree["model"]
    return _workspace(named) if _is_workspace(named) else structure_from(read_tree(named), named)


def _is_workspace(path: PathLike) -> bool:
    return Path(path).suffix.lower() == ".mat"


def _workspace(path: PathLike) -> Structure:
    from .tsgfem import read_workspace

    return read_workspace(path)


def save(item: Any, path: PathLike) -> None:
    """Write a structure, a record or a run, whole or not at all.

    Parameters
    ----------
    item : Structure, Record or Run
        `load`, `read_record` and `load_run` read them back.
    path : path
        The suffix chooses the format: ``.toml`` or ``.json`` for a structure, ``.csv`` for a record,
        and ``.npz`` or ``.csv`` for a run.
    """
    if isinstance(item, Structure):
        write_model(item, path)
    elif isinstance(item, Record):
        write_record(item, path)
    else:
        from .runs import Run, write_run  # Saving a structure does not wait for the simulator to load.

        if not isinstance(item, Run):
            raise InputError(
                f"save takes a Structure, a Record or a Run, then a path; not {type(item).__name__}."
            )
        write_run(item, path)
