"""The default method: Newton steps on few nodes, guarded by φ, and checked on more nodes.

One loop does everything, which keeps compilation short. Each round applies φ1 to the current
weights on the current nodes and measures the error (`_look`). It then judges whether to stop
(`_judge`), changes the weights (`_move`), and perhaps goes on to finer nodes (`_climb`).

The problem is convex and φ2 minimises it over the weights, so there is always a way to progress.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from afpo_jax._solver import panel_sweeps, quadrature
from afpo_jax._solver.problem import Balance, Problem
from afpo_jax._solver.progress import Measure, Solution, measure, verdict
from afpo_jax._solver.status import RUNNING, Status
from afpo_jax._solver.step import Line, newton_step
from afpo_jax._solver.sweeps import balance, fair_weights

DEFAULT_STEPS = 500
# A coarse rule is only a means to an end, and with caps it may have no solution.
_ROUNDS_PER_RUNG = 25
# An ordinary pool is solved in this many rounds. After them, steps take no short cuts.
_USUAL_ROUNDS = 6
# Rounds in which the error fails to halve. After the first count a fair rule is left as it is;
# after the second, an error within `_NEAR_ROUNDING` times what rounding explains is put down to it.
_STALLED, _STUCK, _NEAR_ROUNDING = 3, 8, 30
# The Jacobian's diagonal is enough while each step leaves no more than this part of the error.
_DIAGONAL_RATE = 0.02
# Above this error the equations are far from linear, and φ2 does better than Newton.
_FAR = 0.3
# The goal is tol over these. Coupling magnifies the error in log α. On the whole grid, where the
# hardest pools end, one more step costs little beside what came before.
_MARGIN, _COUPLED_MARGIN, _GRID_MARGIN = 2, 10, 1000
# If a rule missed the goal by this factor, the rule after the next is the first that may meet it.
_FAR_TOO_COARSE = 1e4
# On panels φ1 ends with a linear step, of up to `_LOOSE` times the last error. Its square is then
# like the error of Newton's step. From `_LAST_ROUND` times tol, φ1 is solved in full.
_LOOSE, _LOOSEST, _LAST_ROUND = 30, 0.05, 1e3
# A round must see below the error that its own step will leave, which is about this power of the
# error of the round before. Until then, panels can do with fewer points.
_ROUGHNESS = 3


class _Task(NamedTuple):
    problem: Problem
    atoms: quadrature.Atoms | None  # None if the grid is the only rung.
    last_rung: int
    tol: Array
    max_steps: int


class _State(NamedTuple):
    solution: Solution  # With `scale_of(a)` in place of log α, which would take room.
    direction: Array
    line: Line
    rung: Array
    rounds: Array  # On these nodes.
    width: Array  # Of the panels by which to sum over the grid; 0 to visit every cell.
    best: Array  # The least error on these nodes.
    stalls: Array  # Rounds since it last halved.
    rate: Array  # The factor by which the last Newton step cut the error.
    coupled: Array  # Whether steps need the full Jacobian, not just its diagonal.
    mean_u: Array

    @property
    def fresh(self) -> Array:
        return self.rounds == 0


class _View(NamedTuple):
    """What a round finds out about the current weights."""

    a: Array
    scale: Array
    balanced: Balance
    found: Measure
    on_grid: Array
    on_panels: Array
    improved: Array
    stalls: Array


def accelerate(
    problem: Problem, start: Array, status: Array, tol: Array, max_steps: int
) -> Solution:
    last_rung = len(quadrature.ladder(problem))
    atoms = quadrature.prepare(problem, tol) if last_rung else None
    task = _Task(problem, atoms, last_rung, tol, max_steps)

    def advance(state: _State) -> _State:
        view = _look(task, state)
        solved, status = _judge(task, state, view)
        moved, nearly_solved = _move(task, state, view, status, (status == RUNNING) & ~solved)
        return _climb(task, moved, view, solved | nearly_solved)

    first = _begin(task, start, status)
    last = lax.while_loop(lambda state: state.solution.status == RUNNING, advance, first).solution
    a, log_alpha = problem.members.as_stored(last.a, last.log_alpha)
    return last._replace(a=a, log_alpha=log_alpha)


def _begin(task: _Task, a: Array, status: Array) -> _State:
    problem = task.problem
    zero, unknown = jnp.int32(0), jnp.full((), jnp.nan, a.dtype)
    nodes = quadrature.first_nodes(problem, a)
    has_panels = task.last_rung and problem.most_panels
    return _State(
        solution=Solution(
            a, jnp.zeros(2, a.dtype), nodes, jnp.zeros_like(a), unknown, status, zero
        ),
        direction=jnp.zeros_like(a),
        line=Line.idle(a.dtype),
        rung=zero,
        rounds=zero,
        width=panel_sweeps.first_width(problem.members) if has_panels else jnp.zeros_like(unknown),
        best=unknown,
        stalls=zero,
        rate=unknown,
        coupled=jnp.array(task.last_rung == 0),
        mean_u=unknown,
    )


def _look(task: _Task, state: _State) -> _View:
    """Apply φ1 and measure the error."""
    problem, tol, nodes = task.problem, task.tol, state.solution.nodes
    on_grid = state.rung == task.last_rung
    on_panels = on_grid & (state.width > 0)
    if task.atoms is not None:
        wanted = state.fresh & (nodes.used != problem.atoms)
        nodes = quadrature.rebuild(problem, task.atoms, nodes, state.rung, wanted)
    # The first rung's error is never the one reported, so it may be rougher.
    a, reported = state.solution.a, on_grid | (state.rung > 0)
    scale = lax.cond(reported, problem.members.scale_of, lambda a: jnp.zeros(2, a.dtype), a)
    a = problem.members.as_stored(a, scale)[0]
    slack = jnp.where(on_grid, 0, jnp.where(state.rung == 0, tol / 10, tol / 1e3))
    if nodes.width is None:
        balanced = balance(problem, a, nodes, slack)
    else:
        width = jnp.where(on_panels, state.width, 0)
        last = state.solution.error
        sharp = ~state.fresh & (state.stalls > 0) | (last < _LAST_ROUND * tol)
        loose = jnp.where(sharp, 0, jnp.fmin(_LOOSE * last, _LOOSEST))
        rough = jnp.where(
            sharp | (state.rounds >= _USUAL_ROUNDS), 0, jnp.fmin(last, _LOOSEST) ** _ROUGHNESS
        )
        balanced = lax.cond(
            on_panels,
            lambda: panel_sweeps.balance(problem, a, nodes, width, loose, rough, tol, state.fresh),
            lambda: balance(problem, a, nodes._replace(width=width), slack),
        )
    margin = jnp.where(state.coupled, _COUPLED_MARGIN, _MARGIN)
    margin = jnp.where(on_grid & ~on_panels, _GRID_MARGIN, margin).astype(tol.dtype)
    found = measure(problem, a, scale, balanced, tol / margin, state.direction)
    improved = state.fresh | (found.error < state.best / 2)
    stalls = jnp.where(improved, 0, state.stalls + 1)
    return _View(a, scale, balanced, found, on_grid, on_panels, improved, stalls)


def _judge(task: _Task, state: _State, view: _View) -> tuple[Array, Array]:
    """Whether these nodes are solved, and the status.

    The solve is over if they are the grid, or are a rule that the weights were not fitted to.
    """
    before, found, tol = state.solution, view.found, task.tol
    fair, stalled = found.error <= tol, view.stalls >= _STALLED
    near_rounding = found.excess <= _NEAR_ROUNDING
    solved = (found.excess <= 1) & (fair | stalled) | fair & stalled
    solved |= (view.stalls >= _STUCK) & near_rounding

    checked = state.fresh & (state.rung > 0) & _agrees_with_last_rung(task, state, found)
    # The last rung may have ended at a rounding floor a little above the goal.
    as_before = (state.stalls >= _STALLED) & near_rounding & (found.error <= 2 * before.error)
    # Panels are trusted with a success, but only the cells themselves can show a failure.
    exact = view.on_grid & view.balanced.trusted & (fair | ~view.on_panels)
    finished = jnp.where(view.on_grid, exact & solved, checked & (solved | as_before))
    out_of_steps = (before.steps >= task.max_steps) & (exact | ~solved)
    sure = jnp.where(view.on_grid, exact, checked)
    status = verdict(task.problem, found, tol, finished, out_of_steps, sure)
    approximate = ~view.on_grid | view.on_panels
    return solved, jnp.where(approximate & (status == int(Status.NOT_FINITE)), RUNNING, status)


def _agrees_with_last_rung(task: _Task, state: _State, found: Measure) -> Array:
    """Whether E S and E u are right. Linear or equal shares are fair on any nodes, but their
    derivatives are not."""
    problem, tol = task.problem, task.tol
    exact_mean = (problem.weights * problem.totals).sum()
    last_step = state.solution.error * problem.stand_in / found.capacity
    same_u = abs(found.mean_u - state.mean_u) <= 10 * tol * (1 + found.typical_u) + last_step
    rounding = 64 * jnp.finfo(tol.dtype).eps
    return same_u & (abs(found.mean - exact_mean) <= (tol / 10 + rounding) * exact_mean)


def _move(
    task: _Task, state: _State, view: _View, status: Array, moving: Array
) -> tuple[_State, Array]:
    """Take a Newton step, change the length of the last one, or apply φ2 if that one failed.

    Also says whether the step is all but sure to solve these nodes.
    """
    problem, a, found, fresh = task.problem, view.a, view.found, state.fresh
    nodes, error = view.balanced.nodes, found.error
    moving &= jnp.isfinite(error)
    progress = error / state.solution.error
    coupled = state.coupled | ~fresh & (progress > _DIAGONAL_RATE)
    searching = ~fresh & (state.line.trials > 0)
    failed = searching & ~view.improved
    retry = moving & failed & ~state.line.accepts(found)
    sweep = moving & ~retry & (failed | (fresh | searching) & (error > _FAR))
    newton = moving & ~retry & ~sweep

    patient = state.rounds >= _USUAL_ROUNDS
    searched = state.line.next_trial(found, retry)
    direction, line = lax.cond(
        newton,
        lambda: newton_step(
            problem, a, view.balanced, found, newton & coupled, searched.radius, patient
        ),
        lambda: (state.direction, searched),
    )
    travel = jnp.where(newton, line.length, jnp.where(retry, line.length - state.line.length, 0))
    next_a = lax.cond(
        sweep,
        lambda: fair_weights(problem, a, nodes, problem.targets(found.mean), sweep),
        lambda: jnp.where(moving, a + travel * direction, state.solution.a),
    )

    # On new nodes the error has their difference from the old ones in it too.
    rate = jnp.where(fresh, jnp.fmin(progress, state.rate), progress)
    rate = jnp.where(state.line.trials > 0, rate, state.rate)
    # With no rate yet, expect a Newton step to square the error, and a little better.
    forecast = found.excess * jnp.where(fresh & (state.rung == 0), error / 3, rate)
    steps = state.solution.steps + moving.astype(jnp.int32)
    moved = state._replace(
        solution=Solution(next_a, view.scale, nodes, view.balanced.slope, error, status, steps),
        direction=direction,
        line=line,
        best=jnp.where(view.improved, error, state.best),
        stalls=view.stalls,
        rate=rate,
        coupled=coupled,
        mean_u=found.mean_u,
    )
    return moved, newton & (forecast < 0.5)


def _climb(task: _Task, state: _State, view: _View, done: Array) -> _State:
    """Go on to the next Gauss rule, from there to panels, and from panels to every cell."""
    problem, solution = task.problem, state.solution
    if task.atoms is None:
        return state._replace(rounds=state.rounds + 1)
    broken = ~jnp.isfinite(view.found.error)
    # No Gauss rule can integrate a kink.
    futile = broken | quadrature.meets_a_kink(problem, view.a, view.balanced.nodes)
    promote = ~view.on_grid & (done | futile | (state.rounds >= _ROUNDS_PER_RUNG))
    leap = state.fresh & (state.rung > 2) & (state.rung + 2 < task.last_rung)
    leap &= view.found.excess > _FAR_TOO_COARSE
    leap &= problem.block == 1
    leap |= (state.rung == 0) & (task.last_rung > 2) & task.atoms.wide
    rung = state.rung + promote.astype(jnp.int32) + (promote & leap).astype(jnp.int32)
    rung = jnp.where(futile, task.last_rung, rung)

    width = state.width
    if view.balanced.next_width is not None:
        unfair = ~(view.found.error <= task.tol)
        patience = jnp.where(unfair & ~done, _ROUNDS_PER_RUNG, _STUCK)
        next_width = jnp.where(broken | (view.stalls >= patience), 0, view.balanced.next_width)
        width = jnp.where(view.on_panels, next_width, width)
    # Narrower panels change the error that is measured, so progress is counted anew.
    anew = promote | view.on_panels & (width < state.width) & ((width == 0) | (view.stalls > 0))

    restart = broken & (solution.status == RUNNING)
    nodes = solution.nodes

    def afresh(*_: object) -> tuple[Array, Array, Array]:
        a = problem.members.at_means()[0]
        return a, problem.members.rough_multiplier(a, nodes.totals), jnp.zeros_like(a)

    # A loop of no trips leaves its arrays in place, where a `cond` would copy them.
    kept = solution.a, nodes.u, state.direction
    a, u, direction = lax.fori_loop(jnp.int32(0), restart.astype(jnp.int32), afresh, kept)
    return state._replace(
        solution=solution._replace(a=a, nodes=nodes._replace(u=u)),
        direction=direction,
        rung=rung,
        rounds=jnp.where(anew, 0, state.rounds + 1),
        width=width,
    )
