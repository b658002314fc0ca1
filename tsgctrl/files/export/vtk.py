"""Positions and motion as VTK files, through meshio. A ``.pvd`` lists the frames for ParaView."""

import re
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from ...common.atomic import replacing
from ...common.checks import Floats
from ...common.errors import InputError
from ...mechanics.configuration import Configuration
from ...mechanics.modes import Modes
from ...mechanics.statics import LoadPath
from ...structure.structure import Structure, cables_of, dampers_of, floor_axis

# Each frame is a file. The limit keeps a long run from flooding a folder.
MOST_FRAMES = 20_000

# A mode is drawn with its largest displacement at the extent divided by this: visible, yet still small.
_EXTENT_PER_AMPLITUDE = 20


def write_state(state: Configuration, path: Path) -> None:
    """One position, with its displacements and member forces."""
    with replacing(path) as scratch:
        _at_rest(state).write(scratch, file_format="vtu")


def write_series(item: Any, path: Path, every: int) -> list[Path]:
    """A frame for each time of a run, each factor of a load path, or each mode."""
    times, frame = _frames(item)
    steps = range(0, len(times), every)
    if len(steps) > MOST_FRAMES:
        raise InputError(
            f"That would be {len(steps):,} files, and the limit is {MOST_FRAMES:,}. "
            f"Pass every={-(-len(times) // MOST_FRAMES)} or more."
        )
    folder = path.with_name(f"{path.stem}_frames")
    frames = [folder / f"frame_{count:05}.vtu" for count in range(len(steps))]
    root = ElementTree.Element("VTKFile", type="Collection", version="0.1")
    collection = ElementTree.SubElement(root, "Collection")
    with ExitStack() as files:  # Nothing is replaced until everything is written, and the list comes last.
        index = files.enter_context(replacing(path))
        for step, target in zip(steps, frames, strict=True):
            frame(step).write(files.enter_context(replacing(target)), file_format="vtu")
            place = f"{folder.name}/{target.name}"
            ElementTree.SubElement(
                collection, "DataSet", timestep=repr(float(times[step])), part="0", file=place
            )
        ElementTree.indent(root)
        ElementTree.ElementTree(root).write(index, encoding="utf-8", xml_declaration=True)
    for stale in set(folder.iterdir()) - set(frames):
        if re.fullmatch(r"frame_\d{5}\.vtu", stale.name):
            stale.unlink()
    return [path, *frames]


def _frames(item: Any) -> tuple[Floats, Callable[[int], Any]]:
    """The time of each frame, and a function that makes its mesh."""
    if isinstance(item, LoadPath):
        return item.factors, lambda step: _at_rest(item[step])
    if isinstance(item, Modes):
        return np.arange(len(item)), lambda mode: _mode(item, mode)
    from ...simulation.run import Run

    if not isinstance(item, Run):
        raise InputError(
            f"A .pvd file holds a Run, a LoadPath or Modes, not a {type(item).__name__}. "
            "A structure or an equilibrium goes to .vtu."
        )
    nodes, tensions = item.nodes, item.tensions
    if nodes is None or item.plant is None:
        raise InputError(
            "This run holds no node positions. Simulate the Plant again, and have it store them."
        )
    structure, start = item.plant.structure, item.plant.equilibrium.nodes
    return item.time, lambda step: _mesh(
        structure,
        nodes[step],
        {"displacement": nodes[step] - start},
        None if tensions is None else tensions[step],
    )


def _at_rest(state: Configuration) -> Any:
    return _mesh(state.structure, state.nodes, {"displacement": state.displacements}, state.tensions)


def _mode(modes: Modes, mode: int) -> Any:
    """The structure bent into a mode shape, by a twentieth of its size."""
    state = modes.equilibrium
    shape = np.zeros(state.nodes.shape)
    shape[~state.fixed] = modes.vectors[:, mode]
    bend = shape * state.structure.extent / (_EXTENT_PER_AMPLITUDE * np.linalg.norm(shape, axis=1).max())
    data = {"displacement": bend, "shape": shape, "frequency": np.full(len(shape), modes.frequencies[mode])}
    return _mesh(state.structure, state.nodes + bend, data, state.tensions)


def _mesh(structure: Structure, nodes: Floats, at_nodes: dict[str, Floats], tensions: Floats | None) -> Any:
    import meshio

    sizes = [len(part.nodes) for part in structure.members] + [len(part.nodes) for part in structure.dampers]
    cells: dict[str, Any] = {
        "group": np.arange(len(sizes)).repeat(sizes),
        "is_string": structure.is_string.astype(np.uint8),
        "area": structure.areas,
    }
    if tensions is not None:
        cells["tension"] = tensions
    if structure.cables:  # They count from 1 here, since 0 marks a cell that is in none.
        cells["cable"] = np.zeros(len(structure.pairs), dtype=int)
        cells["cable"][cables_of(structure).segments] = cables_of(structure).owners + 1
    if structure.floor is not None:  # A floor has no nodes or edges, so its place is given by this distance.
        at_nodes = at_nodes | {"height_above_floor": nodes[:, floor_axis(structure)] - structure.floor.height}
    pairs = np.vstack([structure.pairs, dampers_of(structure).pairs])
    cells = {key: np.pad(values, (0, len(pairs) - len(values))) for key, values in cells.items()}
    if structure.dampers:  # They follow the members, and their forces are not among the tensions.
        cells["is_damper"] = (np.arange(len(pairs)) >= len(structure.pairs)).astype(np.uint8)
    return meshio.Mesh(np.array(nodes), [("line", pairs)], at_nodes, {key: [cells[key]] for key in cells})
