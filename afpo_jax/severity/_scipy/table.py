"""One member's SciPy law, with the integrals that a severity needs."""

import numpy as np

from afpo_jax.severity._scipy.laws import ScipyLaw
from afpo_jax.severity._scipy.pieces import Pieces
from afpo_jax.severity._scipy.survival import NotALawError, tabulate
from afpo_jax.severity._scipy.tails import beyond

# The share of the first and the second moment that may rest on a tail that cannot be seen.
_MOST_DOUBT = {1: 1e-5, 2: 1e-4}


class TabulatedLaw:
    """Each public method takes an array of amounts, so that one callback serves them all."""

    def __init__(self, law: ScipyLaw) -> None:
        self.law = law
        self.pieces, self.tail, doubt = tabulate(law)
        self.last, index = self.pieces.edges[-1], self.tail.moments
        self.left = max(self.pieces.values[-1, -1], 0) if self.last < law.highest else 0.0
        self.rests, self.moments = {}, {}
        for order, most in _MOST_DOUBT.items():
            cells = self._integrand(order).integrals()[0]
            if index <= order:  # Only differences are used, so they can be counted from 0 instead.
                self.rests[order], self.moments[order] = -np.cumsum(cells), np.inf
                continue
            far = beyond(self.last, self.left, index, order)
            rests = np.cumsum(np.append(cells, far)[::-1])[::-1]
            self.rests[order], self.moments[order] = rests[1:], rests[0]
            cut_off = self.left * self.last**order if index == np.inf else 0
            if not doubt[order - 1] + cut_off <= most * rests[0]:
                raise NotALawError(
                    f"its {'mean' if order == 1 else 'variance'} depends on a tail too far out "
                    "to be computed: define _sf or _pdf if it has only _cdf, or bound its support"
                )

    def _integrand(self, order: int) -> Pieces:
        if order == 1:
            return self.pieces
        return self.pieces._replace(values=2 * self.pieces.points() * self.pieces.values)

    def _faded(self, x: np.ndarray, order: int = 0) -> np.ndarray:
        """The factor by which the power tail has fallen between the last edge and x."""
        return (self.last / np.maximum(x, self.last)) ** (self.tail.moments - order)

    def survival(self, x: np.ndarray) -> np.ndarray:
        inside = self.pieces.at(np.minimum(x, self.last)).clip(0, 1)
        return np.where(x >= self.last, self.left * self._faded(x), inside)

    def density(self, x: np.ndarray) -> np.ndarray:
        if self.law.discrete:
            return np.zeros_like(x)
        density = self.law.density or (lambda y: -self.pieces.slope(y))
        return np.where((x > 0) & (x < self.last), density(np.minimum(x, self.last)), 0)

    def density_slope(self, x: np.ndarray) -> np.ndarray:
        inside = np.where((x > 0) & (x < np.inf), x, self.last * 2)
        above, below = self.density(inside * (1 + 1e-5)), self.density(inside * (1 - 1e-5))
        return np.where((above > 0) & (below > 0), (above - below) / (2e-5 * inside), 0)

    def rest(self, x: np.ndarray, order: int = 1) -> np.ndarray:
        """E Y^order - E min(Y, x)^order, up to a constant if that is infinite."""
        near = np.minimum(x, self.last)
        within = np.where(x < self.last, self._integrand(order).to_cell_end(near), 0)
        rest = self.rests[order][self.pieces.cell(near)] + within
        if self.tail.moments > order:
            return rest * self._faded(x, order)
        from scipy.special import exprel

        logs = np.log(np.where(np.isinf(x), 1, np.maximum(x / self.last, 1)))
        growth = logs * exprel((order - self.tail.moments) * logs)
        return rest - order * self.left * self.last**order * growth

    def second_rest(self, x: np.ndarray) -> np.ndarray:
        return self.rest(x, 2)

    def mean(self, _: np.ndarray) -> float:
        return self.moments[1]

    def second_moment(self, _: np.ndarray) -> float:
        return self.moments[2]

    def largest(self, _: np.ndarray) -> float:
        # A discrete law may stop short of its declared support, as poisson(0) does.
        return 0.0 if self.moments[1] == 0 else self.law.highest

    def moment_bound(self, _: np.ndarray) -> float:
        return self.tail.moments

    def exponential_bound(self, _: np.ndarray) -> float:
        return self.tail.exponential
