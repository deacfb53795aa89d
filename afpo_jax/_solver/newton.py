"""The default method: Newton steps on few nodes, guarded by φ, and checked on more nodes.

One loop does everything, which keeps compilation short. Each round balances the current
weights on the current nodes, measures the error, and then does one of these:

- stop, if the error is small on the grid itself or on nodes that the weights were not fitted to;
- move to the next finer rule, if this one is solved;
- take a Newton step, or change the length of the last one;
- apply φ2, if the last Newton step did not halve the error.

The problem is convex and φ2 minimises it over the weights, so the last always makes progress.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from afpo_jax._solver import quadrature
from afpo_jax._solver.problem import Nodes, Problem, grid_nodes
from afpo_jax._solver.progress import Measure, Solution, measure, verdict
from afpo_jax._solver.status import RUNNING
from afpo_jax._solver.step import FURTHEST, Line, newton_step
from afpo_jax._solver.sweeps import balance, fair_weights

DEFAULT_STEPS = 500
# A coarse rule is only a means to an end, and with caps it may have no solution.
_ROUNDS_PER_RUNG = 25


class _State(NamedTuple):
    solution: Solution
    direction: Array
    line: Line
    rung: Array
    rounds: Array  # On this rung; 0 means that its nodes are still to be built.
    best: Array  # The least error on this rung.
    stalls: Array  # Rounds since it last halved.
    rate: Array  # The factor by which the last Newton step cut the error.
    coupled: Array  # Whether steps need the full Jacobian, not just its diagonal.
    mean_u: Array


def accelerate(
    problem: Problem, start: Array, status: Array, tol: Array, max_steps: int
) -> Solution:
    last_rung = len(quadrature.ladder(problem))
    atoms = quadrature.prepare(problem) if last_rung else None
    eps = jnp.finfo(start.dtype).eps
    exact_mean = (problem.weights * problem.totals).sum()

    def current_nodes(state: _State) -> Nodes:
        old, fresh = state.solution.nodes, state.rounds == 0
        if atoms is None:
            return old

        def rebuild() -> Nodes:
            new = quadrature.rung_nodes(problem, atoms, state.rung, fresh)
            return quadrature.carry_over(problem, old, new, fresh)

        return lax.cond(fresh, rebuild, lambda: old)

    def agrees_with_last_rung(state: _State, found: Measure) -> Array:
        """Whether E S and E u are right. Linear or equal shares are fair on any nodes, but their
        derivatives are not."""
        last_step = state.solution.error * problem.stand_in / found.capacity
        same_u = abs(found.mean_u - state.mean_u) <= 10 * tol * (1 + found.typical_u) + last_step
        return same_u & (abs(found.mean - exact_mean) <= (tol / 10 + 64 * eps) * exact_mean)

    def advance(state: _State) -> _State:
        before, fresh, on_grid = state.solution, state.rounds == 0, state.rung == last_rung
        a, log_alpha = problem.members.as_stored(before.a)
        # The first rung's error is never the one reported, so it may be rougher.
        slack = jnp.where(on_grid, 0, jnp.where(state.rung == 0, tol / 10, tol / 1e3))
        balanced = balance(problem, a, current_nodes(state), slack)
        nodes = balanced.nodes
        # Coupling magnifies the error in log α. On the grid, one more step costs little beside
        # what came before, and the hardest pools end there.
        goal = tol / jnp.where(on_grid, 1000, jnp.where(state.coupled, 10, 2)).astype(tol.dtype)
        found = measure(problem, a, log_alpha, balanced, goal, state.direction)
        error = found.error

        improved = fresh | (error < state.best / 2)
        stalls = jnp.where(improved, 0, state.stalls + 1)
        at_rounding = (stalls >= 3) & (error <= tol) | (stalls >= 8) & (found.excess <= 30)
        solved = (found.excess <= 1) & ((error <= tol) | (stalls >= 3)) | at_rounding

        checked = fresh & (state.rung > 0) & agrees_with_last_rung(state, found)
        # The last rung may have ended at a rounding floor a little above the goal.
        as_before = (state.stalls >= 3) & (found.excess <= 30) & (error <= 2 * before.error)
        finished = jnp.where(on_grid, solved, checked & (solved | as_before))
        out_of_steps = (before.steps >= max_steps) & (on_grid | ~solved)
        status = verdict(problem, found, tol, finished, out_of_steps, on_grid | checked)

        moving = (status == RUNNING) & ~solved
        progress = error / before.error
        coupled = state.coupled | ~fresh & (progress > 0.02)
        searching = ~fresh & (state.line.trials > 0)
        retry = moving & searching & ~improved & ~state.line.accepts(found)
        sweep = moving & ~retry & (searching & ~improved | (fresh | searching) & (error > 0.3))
        newton = moving & ~retry & ~sweep

        searched = state.line.next_trial(found, retry)
        direction, line = lax.cond(
            newton,
            lambda: newton_step(problem, a, balanced, found, newton & coupled, searched.radius),
            lambda: (state.direction, searched),
        )
        travel = jnp.where(
            newton, line.length, jnp.where(retry, line.length - state.line.length, 0)
        )
        next_a = lax.cond(
            sweep,
            lambda: fair_weights(problem, a, nodes, problem.targets(found.mean), sweep),
            lambda: a + travel * direction,
        )

        # If this step is all but sure to solve the rule, let the next rule be the one to see it.
        rate = jnp.where(state.line.trials > 0, progress, state.rate)
        forecast = found.excess * jnp.where(fresh & (state.rung == 0), error / 3, rate)
        promote = (
            (status == RUNNING)
            & ~on_grid
            & (solved | newton & (forecast < 0.5) | (state.rounds >= _ROUNDS_PER_RUNG))
        )
        steps = before.steps + moving.astype(jnp.int32)
        return _State(
            solution=Solution(next_a, log_alpha, nodes, balanced.slope, error, status, steps),
            direction=direction,
            line=line,
            rung=state.rung + promote.astype(jnp.int32),
            rounds=jnp.where(promote, 0, state.rounds + 1),
            best=jnp.where(improved, error, state.best),
            stalls=stalls,
            rate=rate,
            coupled=coupled,
            mean_u=found.mean_u,
        )

    zero, unknown = jnp.int32(0), jnp.full((), jnp.nan, start.dtype)
    nodes, radius = _seed_nodes(problem, start, last_rung), jnp.full_like(unknown, FURTHEST)
    first = _State(
        solution=Solution(start, start, nodes, jnp.zeros_like(start), unknown, status, zero),
        direction=jnp.zeros_like(start),
        line=Line(unknown, unknown, unknown, unknown, unknown, unknown, zero, unknown, radius),
        rung=zero,
        rounds=zero,
        best=unknown,
        stalls=zero,
        rate=unknown,
        coupled=jnp.array(last_rung == 0),
        mean_u=unknown,
    )
    return lax.while_loop(lambda state: state.solution.status == RUNNING, advance, first).solution


def _seed_nodes(problem: Problem, a: Array, rungs: int) -> Nodes:
    """The grid if there is no ladder; else four points for the first rung to interpolate."""
    if not rungs:
        nodes = grid_nodes(problem)
        return nodes._replace(u=problem.members.rough_multiplier(a, nodes.totals))
    nodes = quadrature.empty_nodes(problem)
    totals = problem.stand_in * jnp.array([0.25, 0.5, 2, 4], a.dtype)
    u = problem.members.rough_multiplier(a, totals)
    return Nodes(
        nodes.totals.at[:4].set(totals), nodes.weights, nodes.u.at[:4].set(u), jnp.int32(4)
    )
