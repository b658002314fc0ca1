"""Unstressed trusses in OpenSeesPy, with its cheapest elements and materials."""

from collections.abc import Callable
from typing import Any

import numpy as np

import tsgctrl as tsg


def built(structure: tsg.Structure, solver: str) -> Any:
    """OpenSees holding the structure, with corotational trusses and consistent mass."""
    import openseespy.opensees as ops

    width, material = 2 if structure.planar else 3, structure.members[0].material
    ops.wipe()
    ops.model("basic", "-ndm", width, "-ndf", width)
    for node, place in enumerate(structure.nodes[:, :width].tolist()):
        ops.node(node, *place)
    for node in np.flatnonzero(structure.fixed[:, :width].any(axis=1)).tolist():
        ops.fix(node, *structure.fixed[node, :width].astype(int).tolist())
    if material.yield_stress:
        hardening = material.hardening_modulus / material.modulus
        ops.uniaxialMaterial("Steel01", 1, material.yield_stress, material.modulus, hardening)
    else:
        ops.uniaxialMaterial("Elastic", 1, material.modulus)
    for member, (pair, area) in enumerate(
        zip(structure.pairs.tolist(), structure.areas.tolist(), strict=True)
    ):
        ops.element("corotTruss", member, *pair, area, 1, "-rho", material.density * area, "-cMass", 1)
    ops.constraints("Plain")
    ops.numberer("RCM")
    ops.system(solver)
    ops.timeSeries("Constant", 1)
    ops.pattern("Plain", 1, 1)
    return ops


def step_response(
    structure: tsg.Structure, node: int, axis: int, force: float, times: Any, setting: str
) -> Callable:
    """Central differences with the mass factored once. A setting is a solver and the steps per report."""
    solver, substeps = setting.split()[:2]
    ops = built(structure, solver)
    ops.load(node, *(force * np.eye(2 if structure.planar else 3)[axis]))
    ops.algorithm("Linear", "-factorOnce")
    ops.integrator("CentralDifference")
    ops.analysis("Transient")

    def call() -> Any:
        history = [0.0]
        for _ in times[1:]:
            ops.analyze(int(substeps), times[1] / int(substeps))
            history.append(ops.nodeDisp(node, axis + 1))
        return np.array(history)

    return call
