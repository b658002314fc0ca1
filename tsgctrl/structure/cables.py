"""Sliding cables: which members are the segments of each, and in what order the cable runs through them."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ..common.checks import Flags, Ints, Sparse, frozen
from ..common.errors import InputError, listed, suggest
from .parts import Members, indices

# The areas and the forces along a cable may differ by this fraction, as those do that were typed to seven digits.
SAME_ALONG_CABLE = 1e-6


@dataclass(frozen=True, eq=False)
class CableTable:
    """The cables of two or more segments. Any other member counts as a cable of one."""

    segments: Ints  # cable after cable, each in the order in which it runs
    starts: Ints  # where each cable begins in ``segments``, and where the last one ends
    far_ends: Ints  # the node at which the cable leaves each of ``segments``
    leads: Ints  # (m,) the lowest index among the segments of each member's cable

    @classmethod
    def of(cls, cables: Sequence[Ints], pairs: Ints, name_of: Callable[[int], str]) -> "CableTable":
        """The table of these lists of members. ``pairs`` are the nodes of all members."""
        leads, owners = np.arange(len(pairs)), dict[int, int]()
        trails = []
        for k, cable in enumerate(cables):
            for member in cable.tolist():
                if member in owners:
                    raise InputError(
                        f"cables[{k}] lists {name_of(member)}, which is in cables[{owners[member]}] already. "
                        "List each segment once."
                    )
                owners[member] = k
            if len(cable) > 1:
                leads[cable] = cable.min()
                trails.append(_trail(cable, pairs, f"cables[{k}]", name_of))
        segments, far_ends = np.vstack([np.zeros((0, 2), dtype=np.int64), *trails]).T
        starts = np.cumsum([0, *map(len, trails)])
        return cls(frozen(segments.copy()), frozen(starts), frozen(far_ends.copy()), frozen(leads))

    def __len__(self) -> int:
        return len(self.starts) - 1

    @cached_property
    def owners(self) -> Ints:
        """The cable of each of ``segments``."""
        return np.arange(len(self)).repeat(np.diff(self.starts))

    @cached_property
    def firsts(self) -> Ints:
        """A segment of each cable."""
        return self.segments[self.starts[:-1]]

    @cached_property
    def counts(self) -> Ints:
        """How many segments each member's cable has."""
        return np.bincount(self.leads)[self.leads]

    @cached_property
    def is_segment(self) -> Flags:
        """Which members slide."""
        return self.counts > 1

    @cached_property
    def distinct(self) -> Ints:
        """The members that stand for the rows of `S`: the lead of each cable, and every other member."""
        return np.flatnonzero(self.leads == np.arange(len(self.leads)))

    @cached_property
    def S(self) -> Sparse:
        """The clustering matrix: a row for each of `distinct`, with a 1 for each of its segments."""
        members = np.arange(len(self.leads))
        return sparse.csr_array(
            (np.ones(len(members)), (np.searchsorted(self.distinct, self.leads), members))
        )

    @cached_property
    def _transposed(self) -> Sparse:
        return self.S.T.tocsr()

    def summed(self, values: Any) -> Any:
        """For each member, the sum of a quantity over its cable. A matrix has a row for each member."""
        return self._transposed @ (self.S @ values) if len(self) else values

    def shared(self, values: Any, lengths: Any) -> Any:
        """A quantity with each cable's sum divided among its segments, in proportion to their lengths."""
        if not len(self):
            return values
        return np.where(self.is_segment, lengths * (self.summed(values) / self.summed(lengths)), values)

    def greatest(self, values: Any) -> Any:
        """For each member, the greatest value along its cable."""
        most = np.array(values)
        np.maximum.at(most, self.leads, values)
        return most[self.leads]

    def whole(self, member: int) -> Ints:
        """All the segments of a member's cable."""
        return np.flatnonzero(self.leads == self.leads[member])


def checked_cables(given: Any, groups: Mapping[str, Ints], count: int) -> tuple[Ints, ...]:
    """The ``cables`` of a Structure, each as the indices of its members."""
    example = "such as [[2, 3], [5, 8, 9]]"
    if not isinstance(given, list | tuple) and not (isinstance(given, np.ndarray) and given.ndim):
        raise InputError(f"cables must be a list with the members of each cable, {example}.")
    cables = []
    for k, entry in enumerate(given):
        if isinstance(entry, str) and entry not in groups:
            raise InputError(f"cables[{k}]: there is no member group {entry!r}. {suggest(entry, groups)}")
        members = groups[entry] if isinstance(entry, str) else indices(entry, f"cables[{k}]")
        if members.ndim != 1 or not len(members):
            raise InputError(
                f"cables[{k}] must list the members of one cable. Give a list of lists, {example}."
            )
        for member in members[(members < 0) | (members >= count)][:1]:
            raise InputError(
                f"cables[{k}] names member {member}, which does not exist. Members count from 0 to {count - 1}."
            )
        cables.append(members)
    return tuple(cables)


def require_uniform_strings(
    cables: Sequence[Ints],
    groups: Sequence[Members],
    per_member: Callable[[Callable[[Members], Any]], Any],
    name_of: Callable[[int], str],
) -> None:
    """Refuse a cable with a bar in it, or whose segments differ in material, area or given force."""
    laws, is_bar = (
        [(part.material, part.slack) for part in groups],
        per_member(lambda part: part.kind == "bar"),
    )
    has_rest_length = per_member(lambda part: part.rest_length is not None)
    forces = per_member(lambda part: part.force if part.force is not None else 0.0)
    properties = {
        "material or slack": per_member(lambda part: laws.index((part.material, part.slack))),
        "area": per_member(lambda part: part.area),
        "force": np.where(has_rest_length, np.nan, forces),
    }
    has_force = per_member(lambda part: part.force is not None)
    for k, cable in enumerate(cables):
        if has_force[cable].any() and np.isnan(properties["force"][cable]).any():
            raise InputError(
                f"cables[{k}]: {name_of(cable[has_force[cable]][0])} is given a force, and another segment a "
                "rest_length. Give all the segments of a cable the one or the other."
            )
        for bar in cable[is_bar[cable]][: len(cable) > 1]:
            raise InputError(f"cables[{k}] lists {name_of(bar)}, but only strings slide. Remove it.")
        for what, values in properties.items():
            given = cable[~np.isnan(values[cable])]
            for other in given[~np.isclose(values[given], values[given[:1]], SAME_ALONG_CABLE, 0)][:1]:
                raise InputError(
                    f"cables[{k}]: {name_of(given[0])} and {name_of(other)} differ in {what}. Give all the "
                    "segments of a cable the same."
                )


def _trail(cable: Ints, pairs: Ints, place: str, name_of: Callable[[int], str]) -> Ints:
    """Each segment with the node at its far end, in an order in which one cable can run through them all.

    That is an Eulerian trail, which Hierholzer's algorithm finds. It may be closed, and may pass a node often.
    """
    at_node: dict[int, list[int]] = defaultdict(list)
    for member in cable[::-1].tolist():
        for node in pairs[member].tolist():
            at_node[node].append(member)
    ends = sorted(node for node, members in at_node.items() if len(members) % 2)
    unused, trail = set(cable.tolist()), []
    stack = [(-1, ends[0] if ends else int(pairs[cable[0], 0]))]
    while stack:
        if not (waiting := at_node[stack[-1][1]]):
            trail.append(stack.pop())
        elif (member := waiting.pop()) in unused:
            unused.remove(member)
            stack.append((member, int(pairs[member].sum()) - stack[-1][1]))
    if unused:
        raise InputError(
            f"{place}: {name_of(min(unused))} does not join {name_of(trail[0][0])}, directly or through the "
            "other segments. List the members between them, or make two cables."
        )
    if len(ends) > 2:
        raise InputError(
            f"{place} branches: it would have ends at nodes {listed(ends)}, but a cable has two or none. "
            "Make each branch a cable."
        )
    return np.array(trail[-2::-1])
