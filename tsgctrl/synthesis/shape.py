"""Shape control: the rest lengths that take chosen nodes to a target, in the nonlinear statics."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..common.checks import Floats, Ints, number, positive
from ..common.errors import InputError, SolverError, listed
from ..common.summary import Summarized, table
from ..controllers.hardware import per_signal
from ..elements.deformation import release_rates, tension_changes
from ..mechanics.configuration import Configuration, Equilibrium
from ..mechanics.factor import Factor
from ..mechanics.matrices import Matrices
from ..mechanics.statics import LoadPath
from ..models.equilibrium import equilibrium, equilibrium_path
from ..models.plant import Model, Plant, signals_of
from ..signals.names import built_in, expand_values
from ..structure.structure import cables_of
from .least_distance import RANK_TOLERANCE, least_distance_step

# The search ends when no error exceeds the first fraction of the largest target plus the second of the
# extent. The second serves a target of zero, and must not be finer than the equilibrium fixes the nodes.
_TARGET_TOLERANCE = 1e-8
_POSITION_TOLERANCE = 1e-10
# A search that stalls still succeeds with an error within this fraction of the largest target. The static
# solution of a free-floating structure has a slight rigid rotation, which the search cannot remove.
_ACCEPTED_ERROR = 1e-4
# The most that one step changes a rest length, as a fraction of it. It is a safe choice that keeps the
# linearization useful, and the structure on one branch of its equilibria.
_LONGEST_STEP = 0.05
# The most steps. Their longest would together change a rest length by several times itself.
_MAX_STEPS = 80
# The line search gives up at this fraction of the full step, after 14 halvings at most. Steps so short would
# not arrive within _MAX_STEPS.
_LEAST_FRACTION = 1e-4
# A step must achieve this fraction of the decrease that the linearization predicts, as in Armijo's condition.
# Any value between 0 and 1 would do, and a small one accepts more steps.
_SUFFICIENT_DECREASE = 0.1
# Steps aim this fraction inside each limit, so that the error of the linearization does not cross it.
_CLEARANCE = 1e-3
# A step towards the target may leave a string short of its least tension by this fraction, since later steps
# restore it. It must be below 1, where the string would go slack.
_MAX_SHORTFALL = 0.5
# A step only restores tension if the shortfall is at least this multiple of the step's fraction. So the
# shorter the steps become, the smaller the shortfall that takes precedence over the target.
_RESTORE_FIRST = 0.5
# Only this many strings, those nearest to their least tension, constrain a step. That bounds the size of a
# dense problem, and the line search still checks all the strings.
_MAX_TENSION_CONSTRAINTS = 2000
# By default a string keeps this fraction of its first tension: clearly taut, with most of its range free.
_DEFAULT_MIN_TENSION = 0.1
# The tangent stiffness of a free-floating structure is singular, so the mass matrix is added to it, scaled to
# this fraction of its largest diagonal entry. That is above round-off and barely changes the elastic
# response. Changes of rest length exert no net force or moment, so they do not excite the rigid-body motions.
_MASS_SHIFT = 1e-12
# The error message blames the strings below this multiple of their least tension, and the actuators beyond
# this fraction of their stroke. A stalled search stops a little short of the limit that blocks it.
_NEAR_MIN_TENSION = 1.05
_NEAR_STROKE = 0.98


@dataclass(frozen=True, eq=False, repr=False)
class ShapeChange(Summarized):
    """Rest lengths that reach a target, as `shape_control` returns them.

    Attributes
    ----------
    changes : dict
        The change of each actuator's rest length, in m, by signal name, as `equilibrium` takes it.
    references : dict
        The target under the names ``ref_<signal>``, as inputs for an `lqi` controller.
    equilibrium : Equilibrium
        The structure there, with its ``rest_lengths`` and ``tensions``.
    error : float
        The largest distance of a coordinate from its target, in m.
    notes : tuple of str
    """

    changes: dict[str, float]
    references: dict[str, float]
    equilibrium: Equilibrium
    error: float
    notes: tuple[str, ...] = ()

    def summary(self) -> str:
        """The error, the least tension and each change."""
        strings = self.equilibrium.tensions[self.equilibrium.structure.is_string]
        least = f"; least string tension {strings.min():.4g} N" if len(strings) else ""
        rows = table(("actuator", "change (m)"), self.changes.items())
        return "\n".join(
            [f"Shape change to within {self.error:.1e} m of the target{least}", rows, *self.notes]
        )


@dataclass(frozen=True, eq=False)
class _Problem:
    """A checked problem of shape control.

    ``members`` are the actuated members, with their ``strokes``. ``coordinates`` are to be displaced by
    ``goal``. ``strings`` are all the strings, with their ``min_tensions``.
    """

    start: Equilibrium
    members: Ints
    coordinates: Ints
    goal: Floats
    strings: Ints
    min_tensions: Floats
    strokes: Floats

    def by_signal_name(self, changes: Floats) -> dict[str, float]:
        return {f"rest_length[{k}]": float(x) for k, x in zip(self.members, changes, strict=True)}

    def path(self, changes: Floats) -> LoadPath | None:
        """Return the load path to these rest lengths, or None if it fails or has a critical point."""
        try:
            path = equilibrium_path(self.start, self.by_signal_name(changes))
        except (InputError, SolverError):
            return None
        return None if path.critical_points else path

    def position_error(self, state: Configuration) -> Floats:
        return self.goal - (state.nodes - self.start.nodes).ravel()[self.coordinates]

    def is_solved(self, state: Configuration, tolerance: float) -> bool:
        return bool(np.abs(self.position_error(state)).max() <= tolerance and not self.shortfall(state).any())

    def shortfall(self, state: Configuration) -> Floats:
        """How far each string is below its least tension, as a fraction of that."""
        return np.maximum(1 - state.tensions[self.strings] / self.min_tensions, 0.0)


def shape_control(
    plant: Plant | Model,
    target: Mapping[str, float],
    *,
    min_tension: float | None = None,
    stroke: float | Mapping[str, float] | None = None,
) -> ShapeChange:
    """Find changes of the actuators' rest lengths that move nodes to a target and leave every string taut.

    This inverts the nonlinear statics by the Gauss-Newton method with a backtracking line search [1]_. Each
    step is the smallest change of rest lengths that, to first order, approaches the target within the limits
    on tension and stroke. It is found by least distance programming [2]_, and checked by a nonlinear static
    solution. The search is local, so it may fail although a distant solution exists.

    Parameters
    ----------
    plant : Plant, LinearModel or ReducedModel
        Its ``rest_length`` actuators are used.
    target : mapping
        Displacements from the equilibrium, in m, as in ``{"disp_z[top]": -0.5}``.
    min_tension : float, optional
        What every string must keep, in N. By default a tenth of its own tension at the start.
    stroke : float or mapping, optional
        The most that an actuator may change either way, in m.

    Returns
    -------
    ShapeChange
        If there is none, the error says how near it came and which strings or strokes stood in the way.

    References
    ----------
    .. [1] J. Nocedal and S. J. Wright, "Numerical Optimization", 2nd ed., Springer, 2006.
    .. [2] C. L. Lawson and R. J. Hanson, "Solving Least Squares Problems", SIAM, 1995.

    Examples
    --------
    A load of 1 kN stretches a string of ``E A`` = 100 kN by 1 %. To raise the load by 101 mm, take in 100 mm:

    >>> import tsgctrl as tsg
    >>> rope = tsg.Members("rope", "string", tsg.Material(1000.0, 1e9), [[0, 1]], area=1e-4, force=1e3)
    >>> hoist = tsg.Structure(
    ...     [[0, 0], [0, -2]], [rope], supports=[([0], "xy")], loads=[([1], [0, -1e3])]
    ... )
    >>> change = tsg.shape_control(tsg.Plant(hoist, ["rest_length[0]"]), {"disp_y[1]": 0.101})
    >>> round(change.changes["rest_length[0]"], 6)
    -0.1
    """
    problem, names = _checked_problem(
        plant.plant if isinstance(plant, Model) else plant, target, min_tension, stroke
    )
    tolerance = (
        _TARGET_TOLERANCE * np.abs(problem.goal).max() + _POSITION_TOLERANCE * problem.start.structure.extent
    )
    changes, path = np.zeros(len(problem.members)), LoadPath(np.zeros(1), (problem.start,), ())
    fraction = 1.0
    for _ in range(_MAX_STEPS):
        if problem.is_solved(path[-1], tolerance):
            break
        found = _newton_step(problem, path[-1], changes, min(1.0, 2 * fraction), tolerance)
        if found is None:
            break
        changes, path, fraction = found
    if not problem.is_solved(path[-1], _ACCEPTED_ERROR * np.abs(problem.goal).max() + tolerance):
        raise SolverError(_failure_message(problem, path[-1], changes, names))
    references = {f"ref_{name}": float(x) for name, x in zip(names, problem.goal, strict=True)}
    error = float(np.abs(problem.position_error(path[-1])).max())
    return ShapeChange(
        problem.by_signal_name(changes), references, path[-1], error, _path_notes(problem, path)
    )


def _checked_problem(
    plant: object, target: Mapping[str, float], least: object, stroke: object
) -> tuple[_Problem, list[str]]:
    if not isinstance(plant, Plant):
        raise InputError(
            f"shape_control needs a Plant with rest_length actuators, not {type(plant).__name__}."
        )
    actuators = [
        built_in(signal) for signal in signals_of(plant, plant.actuators) if signal.kind == "rest_length"
    ]
    if not actuators:
        raise InputError("The plant has no rest_length actuators. Add some, as in ['rest_length[strings]'].")
    given, structure = plant.equilibrium, plant.structure
    start = equilibrium(given if isinstance(given, Equilibrium) else structure)
    goals = {built_in(signal): goal for signal, goal in expand_values(plant, target, ("disp",)).items()}
    if not goals:
        raise InputError("The target is empty. Give displacements, as in {'disp_z[3]': -0.1}.")
    if constrained := [signal.name for signal in goals if start.fixed[signal.at, signal.axis]]:
        raise InputError(
            f"A support holds {listed(constrained)}, so it cannot be a target. Choose free coordinates."
        )
    strings = np.flatnonzero(structure.is_string)
    tensions = start.tensions[strings]
    if len(slack := strings[tensions <= 0]):
        raise InputError(
            f"{structure.member_name(slack[0])} is not taut to begin with. Prestress the structure first."
        )
    min_tensions = (
        _DEFAULT_MIN_TENSION * tensions
        if least is None
        else np.full(len(strings), positive(least, "min_tension"))
    )
    for value in stroke.values() if isinstance(stroke, Mapping) else [] if stroke is None else [stroke]:
        positive(value, "stroke")
    strokes = per_signal(plant, stroke, [signal.name for signal in actuators], "A stroke", np.inf)
    members, coordinates = np.array([s.at for s in actuators]), np.array([s.coordinate for s in goals])
    goal = np.array([number(value, f"The target of {signal.name}") for signal, value in goals.items()])
    return _Problem(start, members, coordinates, goal, strings, min_tensions, strokes), [
        s.name for s in goals
    ]


def _sensitivities(problem: _Problem, state: Configuration) -> tuple[Floats, Floats]:
    """Return the Jacobians of the target's coordinates and of the strings' tensions to the rest lengths.

    Differentiating the equilibrium equations gives ``K_T dx = -A2 (∂t/∂l0) dl0``, so one factorization of the
    tangent stiffness serves all the actuators.
    """
    matrices, members = Matrices(state), problem.members
    paid_out = cables_of(state.structure).summed(
        sparse.eye_array(len(state.lengths), format="csr")[:, members]
    )
    released = sparse.diags_array(release_rates(state)) @ paid_out
    forces = (matrices.A2 @ released)[matrices.a].toarray()
    shift = _MASS_SHIFT * matrices.K_Taa.diagonal().max() / matrices.M_aa.diagonal().max()
    motion = np.zeros((state.nodes.size, len(members)))
    motion[matrices.a] = Factor(state, matrices.K_Taa + shift * matrices.M_aa, pivot=True).solve(forces)
    tensions = tension_changes(state, matrices.B_l @ motion) - released.toarray()
    return motion[problem.coordinates], tensions[problem.strings]


def _newton_step(
    problem: _Problem, state: Configuration, changes: Floats, fraction: float, tolerance: float
) -> tuple[Floats, LoadPath, float] | None:
    """Take one constrained Gauss-Newton step, with a backtracking line search.

    The step aims to remove ``fraction`` of the error, and that fraction is halved until the step is short
    enough, the static solution succeeds, and either the error or the shortfall of tension falls enough.
    Return the new changes, their load path and the fraction, or None if no fraction will do.
    """
    jacobian, tension_jacobian = _sensitivities(problem, state)
    margins = state.tensions[problem.strings] / problem.min_tensions - 1
    nearest = np.argsort(margins)[:_MAX_TENSION_CONSTRAINTS]
    limited = np.flatnonzero(np.isfinite(problem.strokes))
    used, picks = (changes / problem.strokes)[limited], (np.eye(len(changes)) / problem.strokes)[limited]
    rows = np.vstack([(tension_jacobian / problem.min_tensions[:, None])[nearest], picks, -picks])
    room = np.r_[margins[nearest], 1 + used, 1 - used] - _CLEARANCE
    error, shortfall = problem.position_error(state), problem.shortfall(state).max(initial=0.0)
    distance = np.linalg.norm(error)
    while fraction > _LEAST_FRACTION:
        # While a string is far below its least tension, the step restores that and does not approach the target.
        wanted = fraction * error * (shortfall < _RESTORE_FIRST * fraction)
        step = least_distance_step(jacobian, wanted, rows, -np.where(room < 0, fraction * room, room))
        if (
            step is not None
            and (np.abs(step) <= _LONGEST_STEP * state.cable_rest_lengths[problem.members]).all()
        ):
            trial = np.clip(changes + step, -problem.strokes, problem.strokes)
            if (path := problem.path(trial)) is not None:
                new_distance, new_shortfall = (
                    np.linalg.norm(problem.position_error(path[-1])),
                    problem.shortfall(path[-1]).max(initial=0.0),
                )
                closer = new_distance <= (
                    1 - _SUFFICIENT_DECREASE * fraction
                ) * distance and new_shortfall <= max(shortfall, _MAX_SHORTFALL)
                if closer or (
                    new_shortfall < (1 - _SUFFICIENT_DECREASE * fraction) * shortfall
                    and (not wanted.any() or new_distance <= tolerance)
                ):
                    return trial, path, fraction
        fraction /= 2
    return None


def _path_notes(problem: _Problem, path: LoadPath) -> tuple[str, ...]:
    """Return notes on the members that go slack or yield along the path, or that end above their Euler load."""
    slack = problem.strings[(path.tensions[:, problem.strings] <= 0).any(axis=0)].tolist()
    notes = [f"Strings {listed(slack)} go slack on the way if all rest lengths change together."] * bool(
        slack
    )
    strong = (np.abs(path.tensions) < problem.start.structure.yield_forces).all(axis=0)
    if not strong.all():
        notes.append(f"Members {listed(np.flatnonzero(~strong))} pass their yield stress or strength.")
    if len(buckled := np.flatnonzero(-path[-1].tensions > path[-1].euler_loads)):
        notes.append(f"Members {listed(buckled)} end above their Euler load.")
    return tuple(notes)


def _failure_message(problem: _Problem, state: Configuration, changes: Floats, names: list[str]) -> str:
    """Say how near the search came to the target, and which limits stood in its way."""
    error, structure = problem.position_error(state), state.structure
    worst, causes = int(np.abs(error).argmax()), []
    low = problem.strings[state.tensions[problem.strings] < _NEAR_MIN_TENSION * problem.min_tensions]
    if len(low):
        causes.append(
            f"{listed((structure.member_name(k) for k in low), 4)} would fall below the least tension"
        )
    if len(saturated := problem.members[np.abs(changes) > _NEAR_STROKE * problem.strokes]):
        causes.append(f"{listed(f'rest_length[{k}]' for k in saturated)} would pass the stroke")
    jacobian = _sensitivities(problem, state)[0]
    if (rank := np.linalg.matrix_rank(jacobian, rtol=RANK_TOLERANCE)) < len(error):
        causes.append(f"the actuators move the {len(error)} coordinates in only {rank} independent ways")
    cause = "; ".join(causes) or "the structure buckles, snaps through or comes to the end of its travel"
    return (
        f"No rest lengths were found that reach the target with every string taut: {cause}. At the nearest, "
        f"{names[worst]} misses by {abs(error[worst]):.3g} m. Choose a nearer target or fewer coordinates, add "
        "actuators, lower min_tension, or raise the prestress."
    )
