"""The default method: Newton steps on the fairness equations E h_i(S) = E X_i, guarded by φ2.

Each round *balances* (applies φ1 to the current weights), *measures* the error, *steps* to new
weights, and perhaps *refines* the sums. How sums are made is left to `summing`. One loop serves
every way, which keeps compilation short.

The problem is convex and φ2 minimises it over the weights, so there is always a way to progress.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from afpo_jax._core import at_once
from afpo_jax._solver.membership import Scale
from afpo_jax._solver.nodes import CELLS
from afpo_jax._solver.problem import Problem
from afpo_jax._solver.progress import Measure, Solution, Sums, measure, verdict
from afpo_jax._solver.status import RUNNING, Status
from afpo_jax._solver.step import Line, newton_step
from afpo_jax._solver.summing import STUCK, Round, Ways

# The hard pools of `make stress` take some ten steps on average, so this is met only by a fault.
DEFAULT_STEPS = 500
# After this many rounds in which the error fails to halve, a fair rule is left as it is.
_STALLED = 3
# Once steps are stuck, an error within this many times what rounding explains is put down to it.
_NEAR_ROUNDING = 30
# The Jacobian's diagonal is enough while each step leaves no more than this part of the error.
_DIAGONAL_RATE = 0.02
# Above this error the equations are far from linear, and φ2 does better than Newton.
_FAR = 0.3
# The goal, in parts of tol. Coupling magnifies the error in log α. With exact sums, where the
# hardest pools end, one more step costs little beside what came before.
_MARGIN, _COUPLED_MARGIN, _EXACT_MARGIN = 0.5, 0.1, 0.001


class _State(NamedTuple):
    solution: Solution  # With nothing for log α, which would take room.
    scale: Scale
    now: Round
    direction: Array
    line: Line
    best: Array  # The least error on these nodes.
    rate: Array  # The factor by which the last Newton step cut the error.
    coupled: Array  # Whether steps need the full Jacobian, not just its diagonal.


def accelerate(
    problem: Problem, start: Array, status: Array, tol: Array, max_steps: int, taken: Array | int
) -> Solution:
    """Solve from the weights `start`, unless `status` is already a failure."""
    ways, members, nothing = Ways(problem), problem.members, jnp.zeros((), start.dtype)
    no_scale = nothing, nothing
    usual_start, steps = members.at_means()[0], jnp.asarray(taken, jnp.int32)

    def advance(state: _State) -> _State:
        last, now = state.solution, state.now
        nodes = ways.lay(last.nodes, now)
        # An error that may be reported must be that of the weights as a `Rule` will hold them.
        scale = lax.cond(nodes.provisional, lambda _: no_scale, members.scale_of, last.a)
        a = members.as_stored(last.a, scale)[0]
        sums = ways.balance(a, nodes, now)

        margin = jnp.where(state.coupled, _COUPLED_MARGIN, _MARGIN)
        goal = tol * jnp.where(nodes.exact, _EXACT_MARGIN, margin).astype(tol.dtype)
        found = measure(problem, a, scale, sums, goal, state.direction)
        improved = (now.number == 0) | (found.error < state.best / 2)
        now = now._replace(stalls=jnp.where(improved, 0, now.stalls + 1))
        solved, status = at_once(_judge(ways, sums, found, now, last.steps >= max_steps))

        moving = (status == RUNNING) & ~solved & jnp.isfinite(found.error)
        state, nearly_solved = _step(ways, state._replace(now=now), a, sums, found, moving)

        nodes, anew, exhausted = ways.finer(a, sums, found, now, solved | nearly_solved)
        status = jnp.where(exhausted & (status == RUNNING), int(Status.PRECISION), status)
        steps = last.steps + moving.astype(jnp.int32)
        number = jnp.where(anew, 0, now.number + 1)
        # If approximate sums led to an overflow, the finer ones start afresh.
        sound = jnp.isfinite(found.error)
        next_a = jnp.where(sound, state.solution.a, usual_start)
        nodes = nodes._replace(u=jnp.where(sound, nodes.u, 0))
        state = state._replace(
            solution=Solution(next_a, nothing, nodes, sums.slope, found.error, status, steps),
            scale=scale,
            now=now._replace(number=number, error=found.error, mean_u=found.mean_u),
            best=jnp.where(improved, found.error, state.best),
        )
        return at_once(state, longest=1)

    zero, unknown, zeros = jnp.int32(0), jnp.full((), jnp.nan, start.dtype), jnp.zeros_like(start)
    first = _State(
        solution=Solution(start, nothing, ways.first_nodes(start), zeros, unknown, status, steps),
        scale=no_scale,
        now=Round(tol, zero, zero, unknown, unknown),
        direction=zeros,
        line=Line.idle(start.dtype),
        best=unknown,
        rate=unknown,
        # Cells come first only in a small pool, where each member sways the others.
        coupled=jnp.array(ways.ways[0].code == CELLS),
    )

    def goes_on(state: _State) -> Array:
        # The status alone would do. But XLA would take it for a counter, and copy the whole loop
        # again and again to see how it counts.
        return (state.solution.status == RUNNING) & (state.solution.steps >= 0)

    last = lax.while_loop(goes_on, advance, first)
    a, log_alpha = members.as_stored(last.solution.a, last.scale)
    return last.solution._replace(a=a, log_alpha=log_alpha)


def _judge(
    ways: Ways, sums: Sums, found: Measure, now: Round, out_of_steps: Array
) -> tuple[Array, Array]:
    """Whether these nodes are solved, and the status. It is final only if the sums are trusted."""
    fair, stalled = found.error <= now.tol, now.stalls >= _STALLED
    solved = (found.excess <= 1) & (fair | stalled) | fair & stalled
    solved |= (now.stalls >= STUCK) & (found.excess <= _NEAR_ROUNDING)
    sure = ways.trusts(sums, found, now)
    out_of_steps &= sure | ~solved
    status = verdict(ways.problem, found, now.tol, sure & solved, out_of_steps, sure)
    overflow_may_pass = ~sums.nodes.exact & (status == int(Status.NOT_FINITE))
    return solved, jnp.where(overflow_may_pass, RUNNING, status)


def _step(
    ways: Ways, state: _State, a: Array, sums: Sums, found: Measure, moving: Array
) -> tuple[_State, Array]:
    """Take a Newton step, change the length of the last one, or apply φ2 if that one failed.

    Also says whether the step is all but sure to solve these nodes.
    """
    error, fresh, stepped = found.error, state.now.number == 0, state.line.trials > 0
    progress = error / state.now.error
    coupled = state.coupled | ~fresh & (progress > _DIAGONAL_RATE)
    failed = stepped & (state.now.stalls > 0)
    retry = moving & failed & ~state.line.accepts(found)
    sweep = moving & ~retry & (failed | (fresh | stepped) & (error > _FAR))
    newton = moving & ~retry & ~sweep

    searched = state.line.next_trial(found, retry)
    travel = jnp.where(newton, 1, jnp.where(retry, searched.length - state.line.length, 0))
    in_full = newton & coupled
    newton, sweep, in_full, travel, searched = at_once((newton, sweep, in_full, travel, searched))
    direction, line = lax.cond(
        newton,
        lambda: newton_step(ways, a, sums, found, in_full, searched.radius),
        lambda: (jnp.where(jnp.isfinite(error), state.direction, 0), searched),
    )
    # On the first nodes, φ2 need only come near: the next round moves its targets by more.
    rough = fresh & ~sums.nodes.exact
    next_a = lax.cond(
        sweep,
        lambda: ways.fair_weights(a, sums.nodes, ways.problem.targets(found.mean), sweep, rough),
        lambda: jnp.where(moving, a + travel * direction, state.solution.a),
    )

    # On new nodes the error has their difference from the old ones in it too.
    rate = jnp.where(fresh, jnp.fmin(progress, state.rate), progress)
    rate = jnp.where(stepped, rate, state.rate)
    # With no rate yet, expect a Newton step to square the error, and a little better.
    forecast = found.excess * jnp.where(fresh & sums.nodes.provisional, error / 3, rate)
    solution = state.solution._replace(a=next_a)
    moved = _State(solution, state.scale, state.now, direction, line, state.best, rate, coupled)
    return moved, newton & (forecast < 0.5)
