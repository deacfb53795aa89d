"""Negative binomial claim sizes, with a recurrence that mixes millions of them quickly."""

from collections.abc import Callable, Iterator
from types import ModuleType

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from afpo_jax._core import Check, Numbers, Values, lower_beta, namespace, positive, special
from afpo_jax.severity._base import Bounds, Severity, Tail
from afpo_jax.severity._grid import ClaimGrid, Claims
from afpo_jax.severity._per_member import slices

_RUN = 16  # Terms of the recurrence between two looks at whether it can stop.


class NegativeBinomial(Severity):
    """Claims on {0, 1, ...} with P(Y = k) = C(k + r - 1, k) q^r (1 - q)^k and mean r (1 - q) / q.

    This is `scipy.stats.nbinom(r, q)`. `r` need not be a whole number.
    """

    table_name = "negative_binomial"
    r: Array
    q: Array

    def __init__(self, r: Numbers, q: Numbers) -> None:
        self.set_parameters(r=r, q=q)

    def checks(self, xp: ModuleType) -> Iterator[Check]:
        yield positive(self.r, "the severity's r")
        yield Check(
            (self.q > 0) & (self.q <= 1), "the severity's q must be above 0 and at most 1", self.q
        )

    def moment(self, order: int) -> Values:
        mean = self.r * (1 - self.q) / self.q
        return mean if order == 1 else mean * (mean + 1 / self.q)

    def mean_and_variance(self) -> tuple[Values, Values]:
        mean = self.moment(1)
        return mean, mean / self.q

    def upper_tail(self, x: Values, order: int) -> tuple[Values, Values]:
        r, q, least = self.r, self.q, namespace(self, x).floor(x) + 1
        survival, edge = lower_beta(least, r, 1 - q), least * _probability(least, r, q)
        # Both come from summing (k + 1) P(k + 1) = (k + r) (1 - q) P(k) over k > x.
        first = (edge + (1 - q) * r * survival) / q
        if order == 1:
            return survival, first
        return survival, (least * edge + (1 - q) * ((r + 1) * first + r * survival)) / q

    def upper_bound(self) -> Values:
        return namespace(self).where(self.moment(1) > 0, np.inf, 0.0)

    def is_discrete(self) -> bool:
        return True

    def grid_amounts(self) -> Values:
        return np.ones(1)

    def tail_bounds(self) -> Bounds:
        return Tail(np.inf, -np.log1p(-self.q) + 0 * self.r)

    def mgf_less_one(self) -> Callable[[Values], Values]:
        return lambda t: np.expm1(-self.r * np.log1p(-(1 - self.q) / self.q * np.expm1(t)))

    def discretise_sum(self, weights: Values, grid: ClaimGrid) -> Claims:
        xp = namespace(self, weights, grid.step)
        if not grid.holds_integers or (xp is np and len(weights) < 16):
            return super().discretise_sum(weights, grid)
        # What lies past twice the grid is left out, which the check of the mean would notice.
        runs = -(-2 * grid.size // _RUN)
        r, q, weights = xp.broadcast_arrays(self.r, self.q, weights)
        mass = (_mix_on_host if xp is np else _mix_traced)(r, q, weights, runs)
        return grid.place(xp.arange(len(mass), dtype=float), mass)


def _probability(k: Values | int, r: Values, q: Values) -> Values:
    xp = namespace(k, r, q)
    log_gamma = special(xp).gammaln
    log_ways = log_gamma(k + r) - log_gamma(r) - log_gamma(k + 1.0)
    power = k * xp.log1p(-xp.where(q < 1, q, 0))
    return xp.where((q < 1) | (k == 0), xp.exp(log_ways + r * xp.log(q) + power), 0)


def _reach(r: Values, q: Values) -> Values:
    """A size that claims exceed with a chance below exp(-50), by Bernstein's inequality."""
    xp = namespace(r, q)
    mean = r * (1 - q) / q
    return (mean + xp.sqrt(100 * mean / q) + 50 / q).max()


def _mix_on_host(r: np.ndarray, q: np.ndarray, weights: np.ndarray, runs: int) -> np.ndarray:
    """Σ_i weights_i P(Y_i = k), by P(k + 1) = P(k) (k + r) (1 - q) / (k + 1)."""
    mass = np.zeros(_RUN * runs)
    for block in slices(len(weights), 32):
        r_i, q_i, weight = r[block], q[block], weights[block]
        failure, log_first = 1 - q_i, r_i * np.log(q_i)
        term, factor = weight * np.exp(log_first), r_i * failure
        past_modes, negligible = (factor / q_i).max(), 1e-20 * weight.sum()
        for start in range(0, len(mass), _RUN):
            if log_first.min() < -600:  # The first terms underflow, so they cannot seed the rest.
                term = weight * _probability(start, r_i, q_i)
            scale = 1.0  # Dividing by k + 1 once a run saves a pass over the members.
            for k in range(start, start + _RUN):
                mass[k] += term.sum() * scale
                term *= factor
                factor += failure
                scale /= k + 1
            term *= scale
            if start > past_modes and term.sum() <= negligible:
                break
    return mass[: np.flatnonzero(mass).max(initial=0) + 1]


def _mix_traced(r: Array, q: Array, weights: Array, runs: int) -> Array:
    reach = jax.lax.stop_gradient(_reach(r, q))

    @jax.checkpoint
    def run(start: Array) -> Array:
        def advance(term: Array, k: Array) -> tuple[Array, Array]:
            return term * (k + r) * (1 - q) / (k + 1), term.sum()

        def compute() -> Array:
            first = weights * _probability(start, r, q)
            return jax.lax.scan(advance, first, start + jnp.arange(_RUN, dtype=start.dtype))[1]

        return jax.lax.cond(start <= reach, compute, lambda: jnp.zeros(_RUN, weights.dtype))

    return jax.lax.map(run, _RUN * jnp.arange(runs, dtype=weights.dtype)).ravel()
