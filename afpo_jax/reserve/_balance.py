"""The Euler equation of an optimal policy: this year's J is next year's expected J.

With U the level log J at a call, it reads U(calls[j]) = log E exp U(call from node j).
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import lu_factor, lu_solve

from afpo_jax.reserve._atoms import YearLaw
from afpo_jax.reserve._call_table import CallTable
from afpo_jax.reserve._policy import Policy

# From a constant call, a step about halves the error at first: some log2(limit / sd) + 5 in all.
_MOST_STEPS = 40
_LEAST_DAMPING = 1 / 16  # Much shorter steps would not arrive within that many.
# Interpolation error is a bump that is 0 at the nodes. Its mean is 2/3 of its middle value.
_MEAN_OF_BUMP = 2 / 3
# A kink near one end of an interval has up to twice the error that shows in the middle.
_OFF_CENTRE = 2
# Halving a table multiplies its error by 16 where it is smooth, and by about 4 among kinks.
_HALVING_COST = 4
# Nodes at which a shortened law is held against the whole one.
_SPOT_CHECKS = 32

Factors = tuple[Array, Array]


class Balanced(NamedTuple):
    """The state of Newton's method."""

    policy: Policy
    factors: Factors  # Of the last Jacobian.
    last_step: Array  # Relative to the call, before damping.
    damping: Array
    steps: Array


def imbalance(policy: Policy, law: YearLaw, table: CallTable) -> Array:
    """log E J of the next year less log J of this one, at each node."""
    following = table.level(policy.years(policy.grid, law)[1])
    return _log_mean(following, law) - table.level(policy.calls)


def linearise(policy: Policy, law: YearLaw, table: CallTable) -> tuple[Array, Factors]:
    """The imbalance, and the LU factors of minus its Jacobian in the calls."""
    following, slopes = table.level_and_slope(policy.years(policy.grid, law)[1])
    own, own_slopes = table.level_and_slope(policy.calls)
    expected = _log_mean(following, law)
    tilted = jnp.exp(following + law.log_probs[None, :] - expected[:, None])
    net = policy.limit * policy.grid[:, None] - law.totals[None, :]
    onward = policy.fill_by_calls(net).spread(policy.limit * tilted * slopes, policy.grid.size)
    return expected - own, lu_factor(jnp.diag(own_slopes) - onward)


def balance(policy: Policy, law: YearLaw, table: CallTable, accuracy: Array) -> Balanced:
    """Newton steps on the calls, until one is smaller than `accuracy`."""

    def step(state: Balanced) -> Balanced:
        calls = state.policy.calls
        gap, factors = linearise(state.policy, law, table)
        direction = lu_solve(factors, gap)
        # The map is only piecewise smooth, so full steps can cycle. Shorten those that grow.
        size = relative(direction, calls, law).max()
        damping = jnp.where(size < state.last_step, 2 * state.damping, state.damping / 2)
        damping = jnp.clip(damping, _LEAST_DAMPING, 1)
        # The true calls fall as the reserve rises, and that keeps the positions in order.
        moved = lax.cummin(table.moved(calls, damping * direction))
        return Balanced(state.policy._replace(calls=moved), factors, size, damping, state.steps + 1)

    size, dtype = policy.grid.size, policy.calls.dtype
    blank = jnp.zeros((size, size), dtype), jnp.zeros(size, jnp.int32)
    first = Balanced(policy, blank, jnp.array(jnp.inf, dtype), jnp.ones((), dtype), jnp.int32(0))
    return lax.while_loop(
        lambda state: (state.last_step > accuracy) & (state.steps < _MOST_STEPS), step, first
    )


def interpolation_error(
    balanced: Balanced, law: YearLaw, table: CallTable, halved: CallTable
) -> Array:
    """The largest relative error in a call that comes from the grid and the table.

    It is measured halfway between the nodes, where nothing was fitted. An imbalance there is
    an error on the spot, and the Jacobian says how it adds up over the years.
    """
    policy = balanced.policy
    positions = policy.positions
    net = (positions[:-1] + positions[1:]) / 2 - policy.calls[0]
    fills = policy.fill(net)
    calls = policy.limit * fills - net
    following = policy.years(fills, law)[1]

    def gap_with(levels: Array) -> Array:
        variant = table._replace(levels=levels)
        return _log_mean(variant.level(following), law) - variant.level(calls)

    gap, rougher = jax.vmap(gap_with)(jnp.stack([table.levels, halved.levels]))
    sources = jnp.stack([_MEAN_OF_BUMP * gap, (rougher - gap) / _HALVING_COST], axis=1)
    sources = jnp.pad(sources, ((1, 1), (0, 0)), mode="edge")
    lasting = abs(lu_solve(balanced.factors, (sources[:-1] + sources[1:]) / 2)).sum(axis=1)
    local = _OFF_CENTRE * abs(gap / table.level_and_slope(calls)[1])
    errors = jnp.maximum(local, jnp.maximum(lasting[:-1], lasting[1:]))
    # An error at a node moves the call at a given F - S only as far as the reserve responds.
    response = policy.limit * jnp.diff(policy.grid) / jnp.diff(positions)
    return relative(response * errors, calls, law).max()


def shortening_error(policy: Policy, short: YearLaw, whole: YearLaw, table: CallTable) -> Array:
    """The largest relative error in a call that comes from merging totals."""
    if short.totals.size == whole.totals.size:
        return jnp.zeros_like(policy.limit)
    every = policy.grid.size // _SPOT_CHECKS
    fills, calls = policy.grid[::every], policy.calls[::every]
    merged, exact = (
        _log_mean(table.level(policy.years(fills, law)[1]), law) for law in (short, whole)
    )
    return relative((merged - exact) / table.level_and_slope(calls)[1], calls, whole).max()


def relative(changes: Array, calls: Array, law: YearLaw) -> Array:
    """The size of changes to calls, against the larger of the call and the mean total."""
    return abs(changes) / jnp.maximum(calls, law.mean)


def _log_mean(levels: Array, law: YearLaw) -> Array:
    return jax.nn.logsumexp(levels + law.log_probs[None, :], axis=1)
