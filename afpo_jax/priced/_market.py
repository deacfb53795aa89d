"""The equations of the priced rule, which is the exchange equilibrium of Borch and Bühlmann.

    α_i v_i'(h_i(s)) = J(s),   Σ_i h_i(s) = s,   E_Q h_i(S) = E_Q Y_i,   Q ∝ J·P,

where Y_i is the payment that member i starts from. So it is the fair rule under Q.

K. Borch, "Equilibrium in a reinsurance market", Econometrica 30 (1962).
H. Bühlmann, "An economic premium principle", ASTIN Bulletin 11 (1980).
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from afpo_jax._solver import Membership, Problem, pose, ratio
from afpo_jax.disutility import Disutility
from afpo_jax.pool import Pool
from afpo_jax.priced._start import OwnLosses


def boundary_levels(members: Membership, a: Array) -> tuple[Array, Array]:
    """The limits of log J as the total falls to 0 and as it rises to Σ caps."""
    leaves_floor, meets_cap = members.disutility.kinks()
    low = a + (-jnp.inf if leaves_floor is None else leaves_floor)
    high = a + (jnp.inf if meets_cap is None else meets_cap)
    present = members.present
    return jnp.where(present, low, jnp.inf).min(), jnp.where(present, high, -jnp.inf).max()


class Market(NamedTuple):
    """A pool under its real chances, and what the members start from."""

    problem: Problem
    support: Array
    probs: Array  # Without noise, and summing to 1.
    at_floor: Array
    at_top: Array
    own: OwnLosses | None  # None for a start from proportional sharing.

    @classmethod
    def of(
        cls,
        pool: Pool,
        disutility: Disutility,
        own: OwnLosses | None,
        atoms: Array,
        ways: tuple[str, ...],
    ) -> "Market":
        problem = pose(pool, disutility, atoms, ways)
        at_floor, at_top, beyond = problem.members.classify(pool.support)
        probs = jnp.where((pool.probs < 0) | beyond, 0, pool.probs)
        return cls(problem, pool.support, probs / probs.sum(), at_floor, at_top, own)

    def levels(self, a: Array, u: Array) -> Array:
        """log J at every total, from its values between the boundaries. It may be infinite."""
        low, high = boundary_levels(self.problem.members, a)
        return jnp.where(self.at_floor, low, jnp.where(self.at_top, high, u))

    def tilted(self, levels: Array) -> tuple[Array, Array]:
        """Q, and log E J."""
        priced = jnp.isfinite(levels)
        levels = jnp.where(priced, levels, 0)
        largest = jnp.where(priced, lax.stop_gradient(levels + jnp.log(self.probs)), -jnp.inf).max()
        # A total with no chance may have any price. It must still add 0, and not NaN.
        reach = 0.99 * jnp.log(jnp.finfo(levels.dtype).max)
        terms = jnp.where(priced, self.probs * jnp.exp(jnp.minimum(levels - largest, reach)), 0)
        return terms / terms.sum(), largest + jnp.log(terms.sum())

    def worth(self, chances: Array) -> Array:
        """E Y_i under these chances, scaled to sum to E S so that rounding leaves a solution."""
        members = self.problem.members
        total = (chances * jnp.where(self.problem.interior, self.support, 0)).sum()
        total += self.paid_at_top(chances).sum()
        own = members.means if self.own is None else self.own.expected(chances)
        own = jnp.where(members.present, own, 0)
        return own * ratio(total, own.sum())

    def inner(self, chances: Array) -> Array:
        """The chances of the totals between the boundaries, and 0 for the others."""
        return jnp.where(self.problem.interior, chances, 0)

    def paid_at_top(self, chances: Array) -> Array:
        caps = self.problem.members.caps
        return jnp.where(self.at_top, chances, 0).sum() * jnp.where(caps < jnp.inf, caps, 0)
