"""Searching for the best few of many candidates."""

import itertools
from dataclasses import dataclass

import numpy as np

from ..common.checks import Floats, Ints

_STARTS = 16  # the most first choices that a greedy search tries
_EFFORT = 5e6  # matrix entries that all of them together may look at in one round


@dataclass(frozen=True, eq=False)
class Search:
    """Choosing among candidates whose positive semidefinite matrices add up."""

    terms: list[Floats]
    measure: str

    def every(self, count: int) -> tuple[Ints, float]:
        """The best of all choices, and its score."""
        choices = itertools.combinations(range(len(self.terms[0])), count)
        return self._best(np.fromiter(choices, dtype=(np.int32, (count,))))[:2]

    def greedy(self, count: int) -> tuple[Ints, float]:
        """Add the best candidate in turn, then exchange while that helps; from several first choices."""
        everyone = np.arange(len(self.terms[0]))
        work = count**2 * sum(term.size for term in self.terms)
        starts = np.argsort(-self._scores(everyone[:, None])[1], kind="stable")
        results = []
        for first in starts[: int(np.clip(_EFFORT // work, 1, _STARTS))]:
            chosen = np.array([first])
            while len(chosen) < count:
                trials = _extended(chosen, everyone)
                chosen = trials[self._scores(trials)[1].argmax()]
            merit = self._best(chosen[None])[1:]
            for _ in range(10 * count):
                swaps = np.vstack([_extended(np.delete(chosen, k), everyone) for k in range(count)])
                trial, score, spread = self._best(swaps)
                if score <= merit[0] * (1 + 1e-8) and spread <= merit[1] + 1e-6:
                    break
                chosen, merit = trial, (score, spread)
            results.append(chosen)
        return self._best(np.array(results))[:2]

    def _best(self, choices: Ints) -> tuple[Ints, float, float]:
        """Of the highest scores the best spread, and of those the first, so that round-off decides nothing."""
        scores, spreads = self._scores(choices)
        spreads = np.where(scores >= scores.max() * (1 - 1e-9), spreads, -np.inf)
        best = int((spreads >= spreads.max() - 1e-7).argmax())
        return choices[best], float(scores[best]), float(spreads[best])

    def _scores(self, choices: Ints) -> tuple[Floats, Floats]:
        """Each choice's score, and its mean log eigenvalue, which still guides where the score is zero."""
        entries = len(choices) * choices.shape[1] * sum(term[0].size for term in self.terms)
        if entries > 4e6 and len(choices) > 1:
            parts = [self._scores(some) for some in np.array_split(choices, 2)]
            return np.concatenate([part[0] for part in parts]), np.concatenate([part[1] for part in parts])
        columns = []
        for term in self.terms:
            values = np.linalg.eigvalsh(term[choices].sum(axis=1))
            noise = np.maximum(1e-15 * values.shape[-1] * values[..., -1:], 1e-18 * (self.measure == "modal"))
            columns.append(np.where(values > noise, values, 0.0).reshape(len(choices), -1))
        values = np.hstack(columns)
        spreads = np.log(np.maximum(values, 1e-100)).mean(axis=1)
        if self.measure == "modal":
            return np.sqrt(values.min(axis=1)), spreads
        return values.sum(axis=1) if self.measure == "energy" else np.exp(spreads) * values.all(
            axis=1
        ), spreads


def _extended(chosen: Ints, everyone: Ints) -> Ints:
    """The chosen ones with each other candidate in turn."""
    others = np.setdiff1d(everyone, chosen)
    return np.column_stack([np.tile(chosen, (len(others), 1)), others])
