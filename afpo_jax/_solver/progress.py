"""How far a rule is from fair, measured the same way by every method.

The error is max_i |E h_i(S) - E X_i| / E X_i, with all that rounding or interpolation could hide.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import DTypeLike

from afpo_jax._core import at_once, reduce_together
from afpo_jax._solver.membership import Scale, ratio
from afpo_jax._solver.nodes import Nodes
from afpo_jax._solver.problem import Problem
from afpo_jax._solver.status import RUNNING, Status


class Solution(NamedTuple):
    """What a method hands back."""

    a: Array
    log_alpha: Array  # The normalised weights, which are those that `error` is true of.
    nodes: Nodes  # Those on which `error` was measured.
    slope: Array  # E T_i.
    error: Array
    status: Array
    steps: Array


class Sums(NamedTuple):
    """What φ1 finds: the state of a rule whose shares add up to the total at every node."""

    nodes: Nodes
    paid: Array  # E h_i over the nodes.
    slope: Array  # E T_i over the nodes.
    leverage: Array  # E S h_i'(S): how far a relative error in the totals would move `paid`.
    doubt: Array  # How far the way's own approximation may have moved it.
    settled: Array  # Whether that is small, and u has settled.
    advice: Array  # The level of the way that would have served best.
    notes: Any = None  # What a Newton step can use again.


class Measure(NamedTuple):
    residual: Array  # E h_i - E X_i.
    error: Array  # The largest |residual_i| / E X_i, with what rounding could be hiding.
    excess: Array  # The largest residual in units of its goal: at most 1 when all are met.
    gain: Array  # direction · residual.
    capacity: Array  # E Σ T.
    mean: Array  # E S, E u and E |u| over the nodes.
    mean_u: Array
    typical_u: Array


def default_tolerance(dtype: DTypeLike) -> float:
    return 1e-10 if jnp.finfo(dtype).bits == 64 else 1e-4


def measure(
    problem: Problem,
    a: Array,
    scale: Scale,
    state: Sums,
    goal: Array,
    direction: Array | float = 0.0,
) -> Measure:
    """Compare expected shares with the means.

    A residual r moves log α by about r / E T, so the goal applies to that as well as to
    r / E X, down to what rounding allows.
    """
    nodes, means = state.nodes, problem.members.means
    mean, mean_u, typical_u = reduce_together(
        [nodes.weights * x for x in (nodes.totals, nodes.u, abs(nodes.u))]
    )
    residual = state.paid - problem.targets(mean)
    eps = jnp.finfo(a.dtype).eps
    # A small member who is alone at the margin pays the difference of large amounts.
    # And the two roundings of everyone else's u - a reach a member through u.
    capacity, stored = reduce_together([state.slope, abs(a) * state.slope])
    unseen = eps * (2 * state.leverage + (abs(a) / 2 + ratio(stored, capacity)) * state.slope)
    unseen += state.doubt
    if problem.members.disutility.can_be_negative:
        # Shares of both signs cancel, and leave the rounding of u in a mean that may be tiny.
        unseen += eps * typical_u * state.slope
    spacing = abs(a) + abs(a - (scale[0] + scale[1])) + typical_u
    # XLA would keep any function of the means alone outside the loop. In a large pool, the first
    # touch of that memory costs more than working it out in every round.
    rounding = 8 * eps * (means + spacing * state.slope / 8) + 2 * unseen
    unfair = jnp.where(means > jnp.finfo(a.dtype).tiny, (abs(residual) + unseen) / means, 0)
    allowed = goal * jnp.minimum(means, state.slope) + rounding
    gain, error, excess = reduce_together(
        [direction * residual], [unfair, ratio(abs(residual), allowed)]
    )
    spoilt = 0 * gain  # A maximum need not pass NaN on, but a sum must.
    error, excess = at_once((error + problem.dropped + spoilt, excess + spoilt))
    return Measure(residual, error, excess, gain, capacity, mean, mean_u, typical_u)


def proves_infeasible(problem: Problem, found: Measure, tol: Array) -> Array | bool:
    """Whether those who now pay too little could not pay their means under any rule.

    Together they pay at most min(their caps, S - the others' floors). If no fair rule exists,
    the iteration drifts until this group proves it.
    """
    members = problem.members
    if not members.disutility.has_cap:
        return False
    short = found.residual < 0
    caps, floors, owed = reduce_together(
        [
            jnp.where(short, members.caps, 0),
            jnp.where(short, 0, members.floors),
            jnp.where(short, problem.targets(found.mean), 0),
        ]
    )
    most, mean = reduce_together(
        [problem.weights * x for x in (jnp.minimum(caps, problem.totals - floors), problem.totals)]
    )
    margin = (tol + 1024 * jnp.finfo(mean.dtype).eps) * problem.stand_in + abs(found.mean - mean)
    return owed - most > margin


def verdict(
    problem: Problem, found: Measure, tol: Array, finished: Array, out_of_steps: Array, sure: Array
) -> Array:
    """The status. `finished`: no step would help. `sure`: the error is that of the true law."""
    fair = found.error <= tol
    conditions = [
        ~jnp.isfinite(found.error),
        fair & (finished | (out_of_steps & sure)),
        jnp.asarray(proves_infeasible(problem, found, tol)),
        finished,
        out_of_steps,
    ]
    outcomes = (
        Status.NOT_FINITE,
        Status.CONVERGED,
        Status.NO_FAIR_RULE,
        Status.PRECISION,
        Status.MAX_STEPS,
    )
    status = jnp.int32(RUNNING)
    for condition, outcome in zip(conditions[::-1], outcomes[::-1], strict=True):
        status = jnp.where(condition, jnp.int32(outcome), status)
    return status
