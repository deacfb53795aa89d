"""Laws of the number N of a member's claims.

Each works with d = φ - 1, where φ is the transform of one claim, because φ is so near 1 at the
frequencies that matter that forming it would lose the digits a large pool needs.
"""

from abc import abstractmethod

import numpy as np

from afpo_jax._core import Values, log1p, namespace
from afpo_jax.severity import PerMember

_NEAR_ZERO = 0.1  # A transform this small is written as a polynomial, where it is one.


class Count(PerMember):
    """The law of a number of claims. Parameters are given by name, as scalars or of shape (n,).

    Methods use the array library that `namespace(self, d)` picks. The last axis of `d`, which may
    be complex, broadcasts against the members.
    """

    def __init__(self, **parameters: Values) -> None:
        self._set(**parameters)

    @abstractmethod
    def mean(self) -> Values:
        """E N."""

    @abstractmethod
    def variance(self) -> Values:
        """Var N."""

    @abstractmethod
    def log_transform(self, d: Values) -> Values:
        """log E (1 + d)^N."""

    @abstractmethod
    def log_slope(self, d: Values) -> Values:
        """The derivative of `log_transform`."""

    def most(self) -> Values:
        """The largest possible count."""
        return namespace(self).where(self.mean() > 0, np.inf, 0.0)

    def radius(self) -> Values | float:
        """The real d from which `log_transform` is infinite."""
        return np.inf

    def excess(self, d: Values) -> Values:
        """E (1 + d)^N - 1."""
        return namespace(self, d).expm1(self.log_transform(d))

    def series(self) -> tuple[Values | float, Values | float]:
        """(w, ρ) such that `log_transform` is w Σ_j ρ^j (φ^j - 1) / j, or NaN if there are none."""
        return np.nan, np.nan


class PoissonCount(Count):
    """A Poisson count with mean `rate`."""

    rate: Values

    def mean(self) -> Values:
        return self.rate

    def variance(self) -> Values:
        return self.rate

    def log_transform(self, d: Values) -> Values:
        return self.rate * d

    def log_slope(self, d: Values) -> Values:
        return self.rate + 0 * d


class NegativeBinomialCount(Count):
    """A count with mean `rate` and variance rate + dispersion × rate²."""

    rate: Values
    dispersion: Values

    def mean(self) -> Values:
        return self.rate

    def variance(self) -> Values:
        return self.rate * (1 + self.dispersion * self.rate)

    def radius(self) -> Values:
        return 1 / (self.dispersion * self.rate)

    def log_transform(self, d: Values) -> Values:
        return -log1p(-self.dispersion * self.rate * d) / self.dispersion

    def log_slope(self, d: Values) -> Values:
        return self.rate / (1 - self.dispersion * self.rate * d)

    def series(self) -> tuple[Values, Values]:
        return 1 / self.dispersion, 1 / (1 + self.radius())


class BinomialCount(Count):
    """The successes in `trials`, each with `probability`."""

    trials: Values
    probability: Values

    def mean(self) -> Values:
        return self.trials * self.probability

    def variance(self) -> Values:
        return self.mean() * (1 - self.probability)

    def most(self) -> Values:
        return namespace(self).where(self.probability > 0, self.trials, 0.0)

    def _change(self, d: Values) -> Values:
        """One trial's transform less 1, moved off -1, where it has no logarithm."""
        xp, change = namespace(self, d), self.probability * d
        eps = float(np.finfo(change.dtype).eps)
        return xp.where(abs(1 + change) < eps, eps - 1, change)

    def log_transform(self, d: Values) -> Values:
        return self.trials * log1p(self._change(d))

    def log_slope(self, d: Values) -> Values:
        return self.mean() / (1 + self._change(d))

    def excess(self, d: Values) -> Values:
        xp, change = namespace(self, d), self.probability * d
        if xp is np and np.all(self.trials == 1):
            return change + 0 * self.trials
        # Near a zero of the transform, derivatives of low powers survive only as polynomials.
        near_zero = (abs(1 + change) < _NEAR_ZERO) & (self.trials <= 2)
        polynomial = self.trials * change * (1 + (self.trials - 1) / 2 * change)
        return xp.where(near_zero, polynomial, super().excess(xp.where(near_zero, 0, d)))

    def series(self) -> tuple[Values, Values]:
        return -self.trials, -self.probability / (1 - self.probability)


ONCE = BinomialCount(trials=np.ones(()), probability=np.ones(()))
