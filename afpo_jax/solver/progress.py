"""How far a rule is from fair, measured the same way by every method."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from afpo_jax.solver.members import ratio
from afpo_jax.solver.problem import Nodes, Problem
from afpo_jax.solver.status import RUNNING, Status
from afpo_jax.solver.sweeps import Balance


class Solution(NamedTuple):
    """What a method hands back."""

    a: Array
    nodes: Nodes  # The rule on which `error` was measured.
    slope: Array  # E T_i.
    error: Array
    status: Array
    steps: Array


class Measure(NamedTuple):
    residual: Array  # E h_i - E X_i.
    error: Array  # The largest |residual_i| / E X_i.
    excess: Array  # The largest residual in units of its goal: at most 1 when all are met.


def default_tolerance(dtype: Any) -> float:
    return 1e-10 if jnp.finfo(dtype).bits == 64 else 1e-4


def measure(problem: Problem, a: Array, state: Balance, goal: Array) -> Measure:
    """Compare expected shares with the means.

    A residual r moves log α by about r / E T, so the goal applies to that as well as to
    r / E X, down to what rounding allows.
    """
    nodes, means = state.nodes, problem.members.means
    residual = state.paid - problem.targets(nodes.mean())
    magnitude = abs(a) + nodes.typical_u()
    rounding = jnp.finfo(a.dtype).eps * (8 * means + 2 * magnitude * state.slope)
    allowed = goal * jnp.minimum(means, state.slope) + rounding
    error = ratio(abs(residual), means).max()
    # A maximum need not pass NaN on, but a sum must.
    error = error + 0 * residual.sum()
    return Measure(residual, error, ratio(abs(residual), allowed).max() + 0 * error)


def proves_infeasible(problem: Problem, residual: Array, tol: Array) -> Array | bool:
    """Whether those who now pay too little could not pay their means under any rule.

    Together they pay at most min(their caps, S - the others' floors). If no fair rule exists,
    the iteration drifts until this group proves it.
    """
    members = problem.members
    if not members.disutility._capped:
        return False
    short = residual < 0
    caps, floors = jnp.where(short, members.caps, 0), jnp.where(short, 0, members.floors)
    most = (problem.weights * jnp.minimum(caps.sum(), problem.totals - floors.sum())).sum()
    mean = (problem.weights * problem.totals).sum()
    owed = jnp.where(short, problem.targets(mean), 0).sum()
    return owed - most > (tol + 64 * jnp.finfo(mean.dtype).eps) * problem.stand_in


def verdict(
    problem: Problem, found: Measure, tol: Array, finished: Array, out_of_steps: Array, sure: Array
) -> Array:
    """The status. `finished`: no step would help. `sure`: the error is that of the true law."""
    fair = found.error <= tol
    conditions = [
        ~jnp.isfinite(found.error),
        fair & (finished | (out_of_steps & sure)),
        jnp.asarray(proves_infeasible(problem, found.residual, tol)),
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
