"""Predicting the last year's counts from the years before it."""

from typing import NamedTuple

import numpy as np

from afpo_jax.fitting._credibility import claim_rates


class BackTest(NamedTuple):
    """How well the last year's counts are predicted, for members who also have an earlier year.

    Attributes:
        year: the year held out.
        actual: each of those members' claims in it.
        predicted: their expected claims by "credibility", "own history" and "one rate".
    """

    year: int
    actual: np.ndarray
    predicted: dict[str, np.ndarray]

    def errors(self) -> dict[str, float]:
        """Each method's root mean square error, in claims for a member."""
        return {
            method: float(np.sqrt(np.mean((counts - self.actual) ** 2)))
            for method, counts in self.predicted.items()
        }

    def surprises(self) -> dict[str, int]:
        """How many members claimed though the method gave them a rate of 0."""
        return {
            method: int(((counts == 0) & (self.actual > 0)).sum())
            for method, counts in self.predicted.items()
        }


def back_test(counts: np.ndarray, exposures: np.ndarray, years: np.ndarray) -> BackTest | None:
    """None if there is no earlier claim to learn from, or no member to test."""
    past, exposed = counts[:, :-1], exposures[:, :-1]
    tested = (exposures[:, -1] > 0) & exposed.any(axis=1)
    if not past.any() or not tested.any():
        return None
    rates, _ = claim_rates(past, exposed)
    methods = {
        "credibility": rates.premiums,
        "own history": rates.own,
        "one rate": past.sum() / exposed.sum(),
    }
    predicted = {method: (rate * exposures[:, -1])[tested] for method, rate in methods.items()}
    return BackTest(int(years[-1]), counts[tested, -1], predicted)
