"""The solver's loop. Given the weights, find the policy; given the policy, find the weights.

A policy turns the law of the total into a long-run law of the call. The weights that are fair
for it are those of the one-year rule for that law, so that step is `afpo.solve`.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from afpo_jax._core import quick_jit, runs_here, unchecked
from afpo_jax._solver import RUNNING, Status, prepare_solve, solve_unchecked
from afpo_jax.disutility import Disutility
from afpo_jax.pool import Pool
from afpo_jax.reserve._atoms import YearLaw
from afpo_jax.reserve._balance import balance, interpolation_error, relative, shortening_error
from afpo_jax.reserve._blocks import expect
from afpo_jax.reserve._call_table import CallTable, entry_count, weights_at
from afpo_jax.reserve._mesh import CUBIC, LINEAR, bends, remesh
from afpo_jax.reserve._policy import Policy
from afpo_jax.reserve._setting import Setting

# Rounds and Newton steps stop at these fractions of the accuracy wanted in the bills.
_SETTLED, _BALANCED = 0.05, 0.01
# The first round is never the last, and a Newton step of this size leaves about its square.
_FIRST_BALANCED = 10.0
# Meshes move until their error is this fraction of it, which leaves room for the other errors.
_MESH_PART = 0.4
# Each move halves the log of how much too wide the interval at a kink is.
_MOST_MOVES = 10
# Each law of calls that the caps cannot meet halves the distance to one that they can.
_MOST_REFUSALS = 16


class RoundState(NamedTuple):
    a: Array  # log α, on a scale that keeps log J near 0, and 0 for absent members.
    policy: Policy
    marks: Array  # Where the table has its knots.
    levels: Array  # log J there.
    table: CallTable  # Kept, since each place that builds one is compiled anew.
    stationary: Array  # The long-run chance of each node.
    calls: YearLaw  # The long-run law of the call.
    mesh_error: Array
    fairness_error: Array
    stretch: Array  # How much of the spread of calls the next weights are fitted to: mostly 1.
    met: Array  # The last stretch that the caps could meet.
    refusals: Array
    moves: Array
    rounds: Array
    status: Array


def start(setting: Setting, a: Array, marks: Array, levels: Array, status: Array) -> RoundState:
    """A constant call of the mean total, on an even grid."""
    dtype, count = a.dtype, jnp.int32(0)
    grid = jnp.linspace(0, 1, setting.sizes.nodes, dtype=dtype)
    policy = Policy(setting.limit, grid, jnp.full_like(grid, setting.law.mean))
    blank = jnp.zeros(entry_count(marks.size, setting.sizes.entries), dtype)
    unknown = jnp.array(jnp.nan, dtype)
    return RoundState(
        a=a,
        policy=policy,
        marks=marks,
        levels=levels,
        table=CallTable(blank, blank),
        stationary=jnp.zeros_like(grid),
        calls=YearLaw(blank, blank),
        mesh_error=unknown,
        fairness_error=unknown,
        stretch=jnp.ones((), dtype),
        met=jnp.zeros((), dtype),
        refusals=count,
        moves=count,
        rounds=count,
        status=status,
    )


def iterate(
    setting: Setting,
    state: RoundState,
    tol: Array | float | None,
    most: Array | int,
    meanwhile: Callable[[], object],
) -> RoundState:
    """Run rounds until the rule has settled, or `most` of them.

    With concrete input the loop is Python's, so the weights come from the compiled code that any
    other one-year solve uses. Each round but the first, which waits for that code, then leaves a
    core idle, and calls `meanwhile`.
    """

    def one_round(state: RoundState, idle: bool = False) -> RoundState:
        state, calls_moved, calls = _find_policy(setting, state)
        if idle:
            meanwhile()
        rule = solve_unchecked(calls, setting.members.disutility, tol=tol)
        found = rule.log_alpha, rule.status, rule.fairness_error
        return _take_weights(setting, state, calls_moved, most, *found)

    if not runs_here((setting, state, tol, most)):
        return lax.while_loop(lambda state: state.status == RUNNING, one_round, state)
    while int(state.status) == RUNNING:
        state = one_round(state, idle=int(state.rounds) > 0)
    return state


def prepare(setting: Setting, state: RoundState, disutility: Disutility, most: Array | int) -> None:
    """Begin to compile the programs of a round, from the shapes of the first two arguments."""
    if shapes := _find_policy.prepare(setting, state):
        state, moved, calls = shapes
        prepare_solve(jax.tree.map(lambda x: np.zeros(x.shape, x.dtype), calls), disutility)
        _take_weights.prepare(setting, state, moved, most, state.a, state.status, moved)


@quick_jit(cells=lambda setting, _: setting.sizes.work(setting.pool))
def _find_policy(setting: Setting, last: RoundState) -> tuple[RoundState, Array, Pool]:
    """The state with the policy for its weights, how far calls moved, and the pool of calls."""
    state = _move_meshes(setting, last)
    levels = setting.levels(state.a, state.marks, state.levels)
    table = setting.table(state.marks, levels)
    goal = jnp.where(state.rounds == 0, _FIRST_BALANCED, _BALANCED) * setting.sizes.accuracy
    balanced = balance(state.policy, setting.law, table, goal.astype(levels.dtype))
    halved = setting.table(state.marks, levels, halved=True)
    mesh_error = interpolation_error(balanced, setting.law, table, halved) + balanced.last_step
    stationary, calls = _long_run(balanced.policy, setting.law, table)
    new = state._replace(
        policy=balanced.policy,
        levels=levels,
        table=table,
        stationary=stationary,
        calls=calls,
        mesh_error=mesh_error,
        rounds=state.rounds + 1,
    )
    moved = relative(new.policy.calls - state.policy.calls, new.policy.calls, setting.law)
    return new, moved.max(), _pool_of(setting, calls, state.stretch)


@quick_jit(cells=lambda setting, *_: setting.pool.means.size)
def _take_weights(
    setting: Setting,
    state: RoundState,
    calls_moved: Array,
    most: Array | int,
    log_alpha: Array,
    status: Array,
    fairness_error: Array,
) -> RoundState:
    a, bills_moved = _on_the_same_scale(setting, log_alpha, state.a)
    a = jnp.where(status == int(Status.CONVERGED), a, state.a)
    # Either is enough: a gap in log α between members who never share the margin can drift.
    still = (calls_moved <= _SETTLED * setting.sizes.accuracy) & (state.refusals == 0)
    settled = still | (bills_moved <= _SETTLED * setting.sizes.accuracy)
    state = _judge(setting, state._replace(a=a, fairness_error=fairness_error), status, settled)
    ran_out = (state.status == RUNNING) & (state.rounds >= most)
    return state._replace(status=jnp.where(ran_out, jnp.int32(Status.MAX_STEPS), state.status))


def _needs_moving(setting: Setting, state: RoundState) -> Array:
    """The first move is always made: only then does the grid know where the reserve spends time."""
    rough = (state.mesh_error > _MESH_PART * setting.sizes.accuracy) | (state.moves == 0)
    return rough & (setting.limit > 0) & (state.rounds > 0) & (state.moves < _MOST_MOVES)


def _move_meshes(setting: Setting, state: RoundState) -> RoundState:
    policy = state.policy
    bent = relative(bends(policy.positions, policy.calls), policy.calls[1:], setting.law)
    # Splitting a reserve between two nodes adds variance, as the square of the interval.
    visited = (state.stationary[:-1] + state.stationary[1:]) * jnp.diff(policy.grid) ** 2
    grid = remesh(policy.grid, jnp.sqrt(bent), jnp.cbrt(visited))
    marks = setting.scale.remeshed(state.marks, state.levels)
    moved = state._replace(
        policy=Policy(policy.limit, grid, jnp.interp(grid, policy.grid, policy.calls)),
        marks=marks,
        levels=jnp.interp(marks, state.marks, state.levels),
        moves=state.moves + 1,
    )
    needed = _needs_moving(setting, state)
    return jax.tree.map(lambda new, old: jnp.where(needed, new, old), moved, state)


def _long_run(policy: Policy, law: YearLaw, table: CallTable) -> tuple[Array, YearLaw]:
    stationary, calls = policy.long_run(law, LINEAR)
    stationary = jnp.maximum(stationary, 0)  # Only rounding makes any negative.
    return stationary, table.gather(calls, stationary[:, None] * law.probs[None, :])


def _pool_of(setting: Setting, calls: YearLaw, stretch: Array) -> Pool:
    """The one-year pool with this law of calls. At a limit of 0, that law is the pool's own."""
    pool, size = setting.pool, max(calls.totals.size, setting.pool.support.size)

    def padded(totals: Array, probs: Array) -> Array:
        spare = (0, size - totals.size)
        return jnp.stack([jnp.pad(totals, spare, mode="edge"), jnp.pad(probs, spare)])

    # Calls that are never made would only widen the range that the solver must cover.
    totals = calls.totals + jnp.where(calls.probs > 0, 1 - stretch, 1) * (calls.mean - calls.totals)
    own, long_run = padded(pool.support, pool.probs), padded(totals, calls.probs)
    support, probs = jnp.where(setting.limit == 0, own, long_run)
    means = pool.means * jnp.where(setting.limit == 0, 1, calls.mean / pool.means.sum())
    return unchecked(Pool, support=support, probs=probs, means=means)


def _on_the_same_scale(setting: Setting, log_alpha: Array, last: Array) -> tuple[Array, Array]:
    """New weights that leave log J about where it was, and how far they move a typical bill."""
    members = setting.members
    tolerance = members.at_means()[1]
    change = jnp.where(members.present, log_alpha - last, 0)
    change = jnp.where(members.present, change - tolerance @ change / tolerance.sum(), 0)
    return last + change, abs(
        change * tolerance / jnp.where(members.present, members.means, 1)
    ).max()


def _judge(setting: Setting, state: RoundState, status: Array, settled: Array) -> RoundState:
    """End the loop or go on, given the status of the one-year solve.

    Tight caps may be unable to meet the calls of an early policy, and yet meet those of the last.
    Weights fitted to narrower calls make J steeper near the caps, and so the next policy smoother.
    """
    solved, one_year = status == jnp.int32(Status.CONVERGED), setting.limit == 0
    refused = (status == jnp.int32(Status.NO_FAIR_RULE)) & (state.refusals < _MOST_REFUSALS)
    done = settled & (state.stretch == 1) & ~_needs_moving(setting, state)
    # At a limit of 0 the first weights are right, and a second round makes the calls fit them.
    go_on = jnp.where(one_year, solved & (state.rounds == 1), refused | (solved & ~done))
    status = jnp.where(go_on, jnp.int32(RUNNING), status)
    broken = ~jnp.isfinite(jnp.where(one_year, state.policy.calls.sum(), state.calls.mean))
    return state._replace(
        stretch=jnp.where(refused, (state.met + state.stretch) / 2, 1),
        met=jnp.where(solved & (state.stretch < 1), state.stretch, state.met),
        refusals=state.refusals + refused.astype(jnp.int32),
        status=jnp.where(broken, jnp.int32(Status.NOT_FINITE), status),
    )


def grid_error(setting: Setting, state: RoundState) -> Array:
    """The relative error in the bills: from the meshes, the merged totals and the long-run law."""
    members, policy, law, table = setting.members, state.policy, setting.law, state.table
    # The weights were fitted to a chain with a little too much variance. See what members would
    # pay under the chain that has not.
    stationary, calls = policy.long_run(law, CUBIC)
    knots = setting.scale.calls(state.marks)
    sharper = stationary @ weights_at(knots, calls, law.probs[None, :])
    fitted = weights_at(knots, state.calls.totals[None, :], state.calls.probs[None, :])
    unfair = expect(
        members,
        lambda levels: members.shares(state.a, levels)[0],
        state.levels,
        sharper[None, :] - fitted,
    )[0]
    law_error = abs(unfair / jnp.where(members.present, members.means, 1)).max()
    error = state.mesh_error + law_error + shortening_error(policy, law, setting.whole, table)
    return jnp.where(setting.limit == 0, 0, error)
