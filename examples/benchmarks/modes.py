"""The lowest 20 modes of a double-layer grid of 100,352 members."""

from collections.abc import Callable

import numpy as np
from grid import structure
from opensees import built
from scipy.sparse.linalg import eigsh

import tsgctrl as tsg

WORK, PEER = "20 modes, 100,352 members, equilibrium included", "OpenSees eigen"
SETTINGS = ["genBandArpack on BandSPD"]


def ours(record: str | None) -> Callable:
    grid = structure(112)
    return lambda: tsg.modes(tsg.equilibrium(grid), 20).frequencies


def reference(record: str | None) -> Callable:
    parts = tsg.matrices(structure(112))
    return lambda: np.sqrt(np.sort(eigsh(parts.K_Taa.tocsc(), 20, parts.M_aa, 0.0)[0])) / (2 * np.pi)


def peer(record: str | None, setting: str) -> Callable:
    ops = built(structure(112), setting.split()[-1])
    ops.algorithm("Linear")
    ops.integrator("Newmark", 0.5, 0.25)
    ops.analysis("Transient")
    return lambda: np.sqrt(ops.eigen(20)) / (2 * np.pi)
