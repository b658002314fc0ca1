"""The floor that a structure may stand on."""

from dataclasses import KW_ONLY, dataclass

from ..common.checks import number, positive
from ..common.errors import InputError


@dataclass(frozen=True)
class Floor:
    """A plane under the nodes, normal to z, or to y in a planar structure. It moves with the ground.

    Each node below it meets a spring and a dashpot, which never pull. Along the plane the same spring and
    dashpot hold the node, until their force reaches Coulomb's limit and it slips [1]_. So a node that sticks does
    not creep. The floor does not act on a node that a support holds along its normal.

    Parameters
    ----------
    stiffness : float
        At each node, in N/m.
    damping : float
        At each node, in N s/m.
    friction : float
        Coulomb's coefficient, for sticking and for sliding.
    height : float
        In m. For a slope, tilt the gravity.
    placing_friction : float, optional
        A lower coefficient that holds only while `equilibrium` sets the structure down. Feet that spread under
        the weight otherwise end on the verge of slipping, and this leaves them a reserve.

    References
    ----------
    .. [1] P. Wriggers, "Computational Contact Mechanics", 2nd ed., Springer, 2006.

    Examples
    --------
    A bar with 10 kg at each end is drawn in the air. It comes to rest ``m g / k`` = 1 mm into the floor:

    >>> import tsgctrl as tsg
    >>> bar = tsg.Members("bar", "bar", tsg.Material(0.0, 1e9), [[0, 1]], area=1e-4)
    >>> dumbbell = tsg.Structure(
    ...     [[0, 1], [1, 1]], [bar], masses=[([0, 1], 10.0)], gravity=[0, -10], floor=tsg.Floor(1e5)
    ... )
    >>> rest = tsg.equilibrium(dumbbell)
    >>> rest.nodes[:, 1].round(6).tolist(), rest.contact_forces[:, 1].round(6).tolist()
    ([-0.001, -0.001], [100.0, 100.0])
    """

    stiffness: float
    damping: float = 0.0
    friction: float = 0.0
    height: float = 0.0
    _: KW_ONLY
    placing_friction: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "stiffness", positive(self.stiffness, "floor.stiffness"))
        object.__setattr__(self, "height", number(self.height, "floor.height"))
        for key in ("damping", "friction", *["placing_friction"] * (self.placing_friction is not None)):
            object.__setattr__(self, key, positive(getattr(self, key), f"floor.{key}", or_zero=True))
        if (self.placing_friction or 0.0) > self.friction:
            raise InputError("floor.placing_friction is above floor.friction. Lower it, or leave it out.")
