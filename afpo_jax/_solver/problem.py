"""A pool and its disutilities, in the form that every method works on.

The unknowns are a = log α for each member and u = log J at each total. The equations are
Σ_i h_i(s) = s at each total, and E h_i(S) = E X_i for each member.
"""

from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from afpo_jax._core import Pytree, unchecked
from afpo_jax._solver import hardware
from afpo_jax._solver.membership import Membership
from afpo_jax.disutility import Disutility
from afpo_jax.pool import Pool

WAYS = ("gauss", "panels", "cells")

_First = TypeVar("_First")
_Second = TypeVar("_Second")


class Problem(Pytree):
    """The law of S with its boundary atoms set apart, since their shares are known exactly."""

    members: Membership
    totals: Array  # The support, with a harmless stand-in for each boundary atom.
    weights: Array  # Probabilities, 0 at boundary atoms.
    interior: Array  # Which atoms are not at a boundary.
    top_mass: Array  # P(S = Σ caps).
    brought: Array  # Σ means.
    dropped: Array  # The part of E S in atoms that were set aside as noise.
    atoms: Array  # How many totals there are, not counting padding.
    hardware: hardware.Hardware
    ways: tuple[str, ...]  # The ways of summing that may be used, from coarse to fine.
    _static = ("hardware", "ways")

    @property
    def stand_in(self) -> Array:
        """A total strictly between the boundaries, which also serves as the scale of money."""
        return lax.stop_gradient(self.brought)

    @property
    def block(self) -> int:
        """The number of nodes in a block: a power of two, or all of them."""
        fit = min(self.hardware.block_cells // self.members.means.size, self.hardware.largest_block)
        return min(1 << max(fit.bit_length() - 1, 0), self.totals.size)

    def log_coordinate(self, totals: Array) -> Array:
        """The variable in which shares are smooth. If they can be negative, 0 is no boundary."""
        signed = self.members.disutility.can_be_negative
        return (jnp.log1p if signed else jnp.log)(totals / self.stand_in)

    def from_log_coordinate(self, x: Array) -> Array:
        signed = self.members.disutility.can_be_negative
        return self.stand_in * (jnp.expm1 if signed else jnp.exp)(x)

    def paid_at_top(self) -> Array:
        """What each member pays, in expectation, at S = Σ caps."""
        if not self.members.disutility.has_cap:
            return jnp.zeros_like(self.top_mass)
        caps = self.members.caps
        return self.top_mass * jnp.where(caps < jnp.inf, caps, 0)

    def targets(self, interior_mean: Array) -> Array:
        """What each member must pay, in expectation, at totals between the boundaries.

        Means are scaled to sum to the mean of the law in use. That absorbs rounding, and makes
        the equations solvable along any perturbation of the pool.
        """
        means, top = self.members.means, self.paid_at_top()
        scale = (interior_mean + jnp.sum(top)) / self.brought
        return jnp.where(means > 0, means * scale, 0) - top


def every_cell(pool: Pool, *_: object) -> int:
    """Members × totals."""
    return pool.means.size * pool.support.size


def in_one_precision(first: _First, second: _Second) -> tuple[_First, _Second]:
    """Cast every float to the widest type among them."""

    def is_float(leaf: Array) -> bool:
        return jnp.issubdtype(jnp.result_type(leaf), jnp.floating)

    dtype = jnp.result_type(jnp.float32, *filter(is_float, jax.tree.leaves((first, second))))
    return jax.tree.map(lambda x: jnp.asarray(x, dtype) if is_float(x) else x, (first, second))


def outline(pool: Pool, disutility: Disutility) -> Problem:
    """Just enough of the problem to choose a way of summing by its shapes. It computes nothing."""
    members = Membership(disutility, pool.means)
    return unchecked(Problem, members=members, totals=pool.support, hardware=hardware.hardware())


def pose(
    pool: Pool, disutility: Disutility, atoms: Array | None = None, ways: tuple[str, ...] = WAYS
) -> Problem:
    """Set up the problem, differentiably. Totals past the first `atoms` are padding."""
    pool, disutility = in_one_precision(pool, disutility)
    members = Membership(disutility, pool.means)
    at_floor, at_top, beyond = members.classify(pool.support)
    interior = ~(at_floor | at_top | beyond)
    noise = (pool.probs < 0) | beyond
    probs = jnp.where(noise, 0, pool.probs)
    probs = probs / probs.sum()
    brought = jnp.where(members.present, pool.means, 0).sum()
    return unchecked(
        Problem,
        hardware=hardware.hardware(),
        ways=ways,
        members=members,
        totals=jnp.where(interior, pool.support, lax.stop_gradient(brought)),
        weights=jnp.where(interior, probs, 0),
        interior=interior,
        top_mass=jnp.where(at_top, probs, 0).sum(),
        brought=brought,
        atoms=jnp.asarray(pool.support.size if atoms is None else atoms, jnp.int32),
        dropped=lax.stop_gradient(
            jnp.where(noise, abs(pool.probs) * pool.support, 0).sum() / brought
        ),
    )
