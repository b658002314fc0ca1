"""Telling whether a folder's results belong to this campaign, and if not, what has changed."""

import pickle
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..verification.settling import SETTLES
from .digest import digest
from .plan import Plan

# A controller or an equilibrium that is computed again differs in its last digits, and is the same one.
# Checksums may therefore differ by this fraction of their array's norm, which is far below a change that anyone
# would make on purpose. An ill-conditioned design can move further from one release to the next.
_CHECKSUM_TOLERANCE = 1e-9


class Fingerprint(NamedTuple):
    """What identifies a campaign."""

    # For each ingredient of the campaign: an exact hash of what is given, and checksums of what is computed.
    entries: dict[str, Any]
    unstable: set[str]  # the entries whose hash may differ between releases although the study does not


def fingerprint(plan: Plan) -> Fingerprint:
    """The fingerprint of a plan. It leaves out the number of samples, so that more can be added later."""
    plant, state = plan.plant, plan.plant.equilibrium
    # A check that every run gets belongs to the release and not to the study, so each outcome states its version.
    criteria = [c.name for c in plan.of_samples + plan.of_runs if c.name != SETTLES]
    entries: dict[str, tuple[Any, list[Any]]] = {
        "structure": (plant.structure.replace(name=""), []),
        "equilibrium": (state.fixed, [state.nodes, state.rest_lengths, state.loads, state.plastic_offset]),
        "signals": ((plant.actuators, plant.disturbances, plant.sensors, plant.outputs), []),
        "controller": (None, []) if plan.controller is None else pickle.loads(plan.controller).identity(),
        "hardware": (plan.hardware, []),
        "requirements": ((plan.requirements, criteria), []),
        "other inputs": ((plan.inputs, plan.initial), []),
        "records": (plan.motions, []),
        "report times": (None, plan.times),
        "intensities": (None, [plan.factors]),
        "scatter": ((plan.sampler.spreads, plan.sampler.faults), []),
        "seed": (plan.sampler.seed, []),
    }
    if plant.signals:
        entries["own signals"] = plant.signals, []
    if (plan.method, plan.tolerance) != ("auto", None):
        entries["method or tolerance"] = (plan.method, plan.tolerance), []
    hashes = {key: digest((given, [a.shape for a in arrays])) for key, (given, arrays) in entries.items()}
    return Fingerprint(
        {
            key: [hashes[key].text, [_checksums(array) for array in arrays]]
            for key, (_, arrays) in entries.items()
        },
        {key for key, found in hashes.items() if not found.stable},
    )


def differences(old: Mapping[str, Any], new: Mapping[str, Any]) -> list[str]:
    """The names of the entries in which two fingerprints differ."""

    def same(first: Any, second: Any) -> bool:
        return first[0] == second[0] and all(
            np.abs(np.subtract(a, b)).max() <= _CHECKSUM_TOLERANCE * b[0]
            for a, b in zip(first[1], second[1], strict=True)
        )

    return [key for key in {**new, **old} if key not in old or key not in new or not same(old[key], new[key])]


def _checksums(array: Any) -> list[float]:
    """The norm of an array and three weighted sums of it, which unlike a hash can be compared to a tolerance.

    The weights are chirps, which have no period, so a change is unlikely to cancel in all three sums. Stored
    journals hold these sums, so the weights are part of the campaign format.
    """
    values, indices = np.ravel(array), np.arange(1.0, np.size(array) + 1)
    return [float(np.linalg.norm(values)), *(float(values @ np.sin(k * indices**1.5)) for k in (1, 2, 3))]
