"""Laws of the number N of a member's claims.

Each works with d = φ - 1, where φ is the transform of one claim, because φ is so near 1 at the
frequencies that matter that forming it would lose the digits a large pool needs.
"""

from typing import Any, Self

import numpy as np

from afpo_jax._core import log1p, namespace
from afpo_jax.severity import PerMember


class Count(PerMember):
    def mean(self) -> Any:
        raise NotImplementedError

    def variance(self) -> Any:
        raise NotImplementedError

    def most(self) -> Any:
        """The largest possible count."""
        return namespace(self).where(self.mean() > 0, np.inf, 0.0)

    def radius(self) -> Any:
        """The real d from which `log_transform` is infinite."""
        return np.inf

    def log_transform(self, d: Any) -> Any:
        """log E (1 + d)^N."""
        raise NotImplementedError

    def log_slope(self, d: Any) -> Any:
        """The derivative of `log_transform`."""
        raise NotImplementedError

    def excess(self, d: Any) -> Any:
        """E (1 + d)^N - 1."""
        return namespace(self, d).expm1(self.log_transform(d))

    def series(self) -> tuple[Any, Any]:
        """(w, ρ) such that `log_transform` is w Σ_j ρ^j (φ^j - 1) / j, where |ρ| < 1."""
        raise NotImplementedError

    def repeated(self, times: Any) -> Self:
        """The law of the sum of this many independent copies."""
        raise NotImplementedError


class Poisson(Count):
    rate: Any

    def mean(self) -> Any:
        return self.rate

    def variance(self) -> Any:
        return self.rate

    def log_transform(self, d: Any) -> Any:
        return self.rate * d

    def log_slope(self, d: Any) -> Any:
        return self.rate + 0 * d

    def repeated(self, times: Any) -> Self:
        return self._replace(rate=self.rate * times)


class NegativeBinomial(Count):
    rate: Any
    dispersion: Any

    def mean(self) -> Any:
        return self.rate

    def variance(self) -> Any:
        return self.rate * (1 + self.dispersion * self.rate)

    def radius(self) -> Any:
        return 1 / (self.dispersion * self.rate)

    def log_transform(self, d: Any) -> Any:
        return -log1p(-self.dispersion * self.rate * d) / self.dispersion

    def log_slope(self, d: Any) -> Any:
        return self.rate / (1 - self.dispersion * self.rate * d)

    def series(self) -> tuple[Any, Any]:
        return 1 / self.dispersion, 1 / (1 + self.radius())

    def repeated(self, times: Any) -> Self:
        return self._replace(rate=self.rate * times, dispersion=self.dispersion / times)


class Binomial(Count):
    trials: Any
    probability: Any

    def mean(self) -> Any:
        return self.trials * self.probability

    def variance(self) -> Any:
        return self.mean() * (1 - self.probability)

    def most(self) -> Any:
        return namespace(self).where(self.probability > 0, self.trials, 0.0)

    def _change(self, d: Any) -> Any:
        """One trial's transform less 1, moved off -1, where it has no logarithm."""
        xp, change = namespace(self, d), self.probability * d
        eps = float(np.finfo(change.dtype).eps)
        return xp.where(abs(1 + change) < eps, eps - 1, change)

    def log_transform(self, d: Any) -> Any:
        return self.trials * log1p(self._change(d))

    def log_slope(self, d: Any) -> Any:
        return self.mean() / (1 + self._change(d))

    def excess(self, d: Any) -> Any:
        xp, change = namespace(self, d), self.probability * d
        if xp is np and np.all(self.trials == 1):
            return change + 0 * self.trials
        # Near a zero of the transform, derivatives of low powers survive only as polynomials.
        near_zero = (abs(1 + change) < 0.1) & (self.trials <= 2)
        polynomial = self.trials * change * (1 + (self.trials - 1) / 2 * change)
        return xp.where(near_zero, polynomial, super().excess(xp.where(near_zero, 0, d)))

    def series(self) -> tuple[Any, Any]:
        return -self.trials, -self.probability / (1 - self.probability)

    def repeated(self, times: Any) -> Self:
        return self._replace(trials=self.trials * times)


ONCE = Binomial._unchecked(trials=np.ones(()), probability=np.ones(()))
