"""The figures of a run that requirements are judged on."""

from typing import NamedTuple

import numpy as np

from ..common.checks import TINY, Floats
from ..elements.deformation import Deformation


class Figures(NamedTuple):
    """The figures themselves, or the uncertainty of each."""

    peak: Floats  # of each output and sensor, and then of each actuator
    rms: Floats
    least: Floats  # each member's extreme total forces
    most: Floats
    buckling: Floats  # its largest compression, over Euler's load at the rest length that it had then
    ductility: Floats  # its largest strain over that at which it starts to flow; 0 if it cannot


def ductilities(rest: Deformation, least_strains: Floats, most_strains: Floats) -> Floats:
    """Each member's ductility, for a material that is plastic or whose curve ends in a plateau."""
    law = rest.member_law
    flows = law.plastic | (law.last == 0)
    kinks = np.where(np.isfinite(law.limits), law.limits, 0.0).max(axis=0, initial=TINY)
    strains = np.maximum(most_strains, np.where(rest.structure.goes_slack, 0.0, -least_strains))
    return np.divide(strains, kinks, out=np.zeros(len(kinks)), where=flows)
