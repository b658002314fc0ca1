"""A structure as ANSYS APDL commands. They have not been run in ANSYS."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from ...common.atomic import write_text
from ...common.errors import InputError, warn
from ...mechanics.configuration import Configuration
from ...structure.material import Material
from ...structure.structure import dampers_of
from .scripts import rayleigh, require_plain_members

# Above this strain a warning is given. Logarithmic and engineering strain differ there by 1 %.
_SMALL_STRAIN = 0.02


def write_apdl(state: Configuration, path: Path) -> None:
    """LINK180 members with initial stress, then a static solve with large deflections."""
    structure, count = state.structure, len(state.lengths)
    require_plain_members(state, "ANSYS")
    if structure.dampers:
        raise InputError(
            f"{dampers_of(structure).name(0)} cannot be written as APDL. Export without the dampers, "
            "and add them in ANSYS as COMBIN14 elements."
        )
    for member in np.flatnonzero(state.plastic_offset)[:1]:
        raise InputError(
            f"{structure.member_name(member)} has yielded, and APDL is written without plastic strain. "
            "Export the structure from before it yields, and load it in ANSYS."
        )
    if np.abs(state.strains).max() > _SMALL_STRAIN:
        warn(
            f"{structure.member_name(int(np.abs(state.strains).argmax()))} is strained by more than 2 %. ANSYS "
            "uses logarithmic strain, so its forces will part from these as the structure moves."
        )
    lines = [
        "! Written by tsgctrl (format 1), in SI units. Numbers are tsgctrl's indices plus 1.",
        "! tsgctrl's tests do not run these commands in ANSYS: check the results.",
        f"! Model: {_plain(structure.name)}",
        *("/PREP7", "ET,1,LINK180", "KEYOPT,1,2,1", "ET,2,MASS21", "KEYOPT,2,3,2"),
        *(_command("N", node + 1, *place) for node, place in enumerate(state.nodes)),
        "TYPE,1",
    ]
    for part, own in zip(structure.members, structure.groups.values(), strict=True):
        lines.append(f"! Group: {_plain(part.group)}")
        for member in own:
            tag = member + 1
            lines += _material(tag, part.material, state.rest_lengths[member] / state.lengths[member])
            lines += [f"SECTYPE,{tag},LINK", _command("SECDATA", structure.areas[member])]
            lines += [f"SECCONTROL,0,{int(structure.goes_slack[member])}", f"MAT,{tag}", f"SECNUM,{tag}"]
            lines.append(_command("EN", tag, *structure.pairs[member] + 1))
    for extra, node in enumerate(np.flatnonzero(structure.point_masses), 1):
        lines += ["TYPE,2", _command("R", extra, structure.point_masses[node]), f"REAL,{extra}"]
        lines.append(_command("EN", count + extra, node + 1))
    lines += ["FINISH", "/SOLU", "ANTYPE,STATIC", "NLGEOM,ON", f"LUMPM,{'ON' if structure.lumped else 'OFF'}"]
    lines += [f"D,{node + 1},U{'XYZ'[axis]},0" for node, axis in np.argwhere(state.fixed)]
    lines += [
        _command("F", n + 1, f"F{'XYZ'[axis]}", state.loads[n, axis]) for n, axis in np.argwhere(state.loads)
    ]
    if structure.gravity is not None:
        lines.append(_command("ACEL", *0.0 - structure.gravity))  # The frame's acceleration.
    lines += [
        _command(key, value) for key, value in zip(("ALPHAD", "BETAD"), rayleigh(state), strict=True) if value
    ]
    stresses = state.member_law.unclipped(state.strains, state.plastic_offset) / structure.areas
    lines += ["INISTATE,SET,CSYS,-2", "INISTATE,SET,DTYP,STRE"]
    lines += [_command("INISTATE,DEFINE", m + 1, "", "", "", stresses[m]) for m in np.flatnonzero(stresses)]
    write_text(path, "\n".join([*lines, "NSUBST,1,1000,1", "SOLVE", "FINISH", ""]))


def _plain(name: str) -> str:
    """A name for a comment, without ``$``, ``%`` or anything else that APDL acts on."""
    return re.sub(r"[^A-Za-z0-9 _-]", "_", str(name))[:60]


def _command(name: str, *fields: Any) -> str:
    return ",".join([name, *map(str, fields)])


def _material(tag: int, material: Material, rest_ratio: float) -> list[str]:
    """One member's material, rescaled so that stiffness and mass on its present length equal ours."""
    slopes = material.slopes / rest_ratio
    lines = [_command("MP,EX", tag, slopes[0]), f"MP,PRXY,{tag},0.3"]
    lines.append(_command("MP,DENS", tag, material.density * rest_ratio))
    if material.yield_stress is not None:
        lines += [f"TB,BKIN,{tag}", _command("TBDATA,1", material.yield_stress, slopes[1])]
    elif len(slopes) > 1:
        strain, stress = material.points[-1]
        points = [*material.points, (strain + 1, stress + material.slopes[-1])]  # The last slope continues.
        lines.append(f"TB,MELAS,{tag},1,{len(points)}")
        lines += [_command("TBPT,DEFI", strain * rest_ratio, stress) for strain, stress in points]
    return lines
