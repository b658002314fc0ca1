"""A structure as an OpenSeesPy script."""

from pathlib import Path
from typing import Any

import numpy as np

from ...common.atomic import write_text
from ...common.errors import InputError
from ...mechanics.configuration import Configuration
from ...structure.parts import Members
from ...structure.structure import dampers_of
from .scripts import rayleigh, require_plain_members

_HEAD = '''"""An OpenSeesPy model, written by tsgctrl (format 1), in SI units.

Tags are tsgctrl's indices plus 1. Running this file builds the model; as a script it also finds the
equilibrium and prints the lowest frequencies.
"""

import math

import openseespy.opensees as ops

ops.wipe()
ops.model("basic", "-ndm", 3, "-ndf", 3)
'''

_TAIL = '''

def equilibrium(steps=1):
    """Apply the constant loads and the prestress, and keep them on."""
    ops.constraints("Plain")
    ops.numberer("RCM")
    ops.system("UmfPack")
    ops.test("NormUnbalance", TOLERANCE, 200)
    ops.algorithm("Newton")
    ops.integrator("LoadControl", 1 / steps)
    ops.analysis("Static")
    if ops.analyze(steps) != 0:
        raise RuntimeError("OpenSees found no equilibrium. Export tsgctrl.equilibrium(structure) instead.")
    ops.loadConst("-time", 0.0)
    ops.wipeAnalysis()


def frequencies(count):
    """The lowest natural frequencies, in Hz."""
    values = ops.eigen("-fullGenLapack", count) if FREE <= 300 else ops.eigen(count)
    return [math.copysign(math.sqrt(abs(value)), value) / (2 * math.pi) for value in values]


if __name__ == "__main__":
    if not BALANCED:
        equilibrium()
    print("Frequencies (Hz):", *frequencies(min(FREE, 6)))
'''

# The script's Newton iteration ends at a residual of this fraction of the norm of the forces, plus round-off.
# It is tight enough for the script's results to be compared with ours.
_FORCE_TOLERANCE = 1e-9
# That round-off is the stiffness times this fraction of the largest coordinate, about 50 times the machine
# precision. Without it, a stiff structure with small forces could never converge.
_COORDINATE_ROUND_OFF = 1e-14


def write_opensees(state: Configuration, path: Path) -> None:
    """Corotational trusses whose forces, stiffness and mass equal ours at any length."""
    structure = state.structure
    require_plain_members(state, "OpenSees")
    alpha, beta = rayleigh(state)
    forces = state.loads + structure.weights
    round_off = _COORDINATE_ROUND_OFF * np.abs(state.nodes).max() * np.linalg.norm(state.stiffnesses)
    tolerance = float(
        _FORCE_TOLERANCE * (np.linalg.norm(state.tensions) + np.linalg.norm(forces)) + round_off
    )
    # Names appear only as escaped string literals, and never on the two lines that may declare an encoding.
    groups = ", ".join(
        f"{name!a}: range({own[0] + 1}, {own[-1] + 2})" for name, own in structure.groups.items()
    )
    sets = ", ".join(f"{name!a}: {(nodes + 1).tolist()}" for name, nodes in structure.node_sets.items())
    lines = [_HEAD, f"NAME = {str(structure.name)!a}", f"GROUPS = {{{groups}}}", f"NODE_SETS = {{{sets}}}"]
    lines += [
        f"FREE = {len(state.a)}",
        f"TOLERANCE = {tolerance!r}",
        f"BALANCED = {state.residual <= tolerance}",
    ]
    lines += ["", *(_call("node", node + 1, *place) for node, place in enumerate(state.nodes.tolist()))]
    lines += [
        _call("fix", node + 1, *constrained)
        for node, constrained in enumerate(state.fixed.astype(int).tolist())
        if any(constrained)
    ]
    lines += [
        _call("mass", node + 1, *[mass] * 3)
        for node, mass in enumerate(structure.point_masses.tolist())
        if mass
    ]
    lines += [
        "",
        "# OpenSees measures strain on the length here, so each law is rescaled from the rest length.",
    ]
    for part, own in zip(structure.members, structure.groups.values(), strict=True):
        for member in own.tolist():
            lines += _member(state, part, member)
    lines += _dampers(state)
    lines += ["", _call("timeSeries", "Linear", 1), _call("pattern", "Plain", 1, 1)]
    lines += [_call("load", node + 1, *force) for node, force in enumerate(forces.tolist()) if any(force)]
    if alpha or beta:
        lines.append(_call("rayleigh", alpha, beta, 0.0, 0.0))
    write_text(path, "\n".join(lines) + "\n" + _TAIL)


def _call(command: str, *arguments: Any) -> str:
    plain = (value.item() if isinstance(value, np.generic) else value for value in arguments)
    return f"ops.{command}({', '.join(map(ascii, plain))})"


def _dampers(state: Configuration) -> list[str]:
    """A truss of unit area for each damper, whose material is viscous in the rate of strain."""
    table, lines = dampers_of(state.structure), []
    for k in np.flatnonzero(table.is_semi_active)[:1]:
        raise InputError(
            f"{table.name(k)} is semi-active, which a truss cannot be. Export it without max_coefficient."
        )
    for k, (pair, exponent) in enumerate(zip(table.pairs, table.exponents, strict=True)):
        tag, length = 4 * len(state.lengths) + k + 1, np.linalg.norm(np.diff(state.nodes[pair], axis=0))
        lines.append(_call("uniaxialMaterial", "Viscous", tag, table.least[k] * length**exponent, exponent))
        lines.append(_call("element", "corotTruss", tag, *pair + 1, 1.0, tag))
    return lines


def _member(state: Configuration, part: Members, member: int) -> list[str]:
    """The commands for a member's element and its material, which is built from up to three others."""
    structure, material = state.structure, part.material
    tag, length = member + 1, state.lengths[member]
    base_tag, first, second = (tag + k * len(state.lengths) for k in (1, 2, 3))
    rest_ratio = state.rest_lengths[member] / length  # OpenSees' strain divided by ours
    slopes, kinks, slack = (
        material.slopes / rest_ratio,
        material.kinks * rest_ratio,
        structure.goes_slack[member],
    )
    materials: list[tuple[Any, ...]]
    if material.yield_stress is not None:
        plastic_offset, drop = state.plastic_offset[member] * rest_ratio, slopes[0] - slopes[1]
        if slack:
            limit = slopes[1] * (plastic_offset + kinks[0]) + drop * kinks[0]
            materials = [
                (
                    "ElasticPPGap",
                    base_tag,
                    slopes[0],
                    limit,
                    plastic_offset * drop / slopes[0],
                    slopes[1] / slopes[0],
                    "damage",
                )
            ]
        else:
            materials = [
                ("Elastic", first, slopes[1]),
                ("ElasticPP", second, drop, kinks[0], -kinks[0], plastic_offset),
            ]
            materials.append(("Parallel", base_tag, first, second))
    elif len(kinks):
        strains, stresses = np.array(material.points).T * [[rest_ratio], [1.0]]
        curve = [
            "-strain",
            *-strains[::-1],
            0.0,
            *strains,
            "-stress",
            *-stresses[::-1] * (not slack),
            0.0,
            *stresses,
        ]
        materials = [("ElasticMultiLinear", base_tag, 0.0, *curve)]
    else:
        materials = [("Elastic", base_tag, slopes[0], 0.0, 0.0 if slack else slopes[0])]
    materials.append(("InitStrainMaterial", tag, base_tag, 1 - rest_ratio))
    options = (
        "-rho",
        structure.member_masses[member] / length,
        "-cMass",
        int(not structure.lumped),
        "-doRayleigh",
        1,
    )
    element = _call(
        "element", "corotTruss", tag, *structure.pairs[member] + 1, structure.areas[member], tag, *options
    )
    return [*(_call("uniaxialMaterial", *arguments) for arguments in materials), element]
