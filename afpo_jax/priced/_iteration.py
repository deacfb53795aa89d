"""Find the prices: solve for the fair rule under Q, read J off that rule, and repeat.

The first round has Q = P and so gives the fair rule. Later ones are sped up by the method of
D. G. Anderson, "Iterative procedures for nonlinear integral equations", J. ACM 12 (1965), applied
to log J.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from afpo_jax._core import unchecked
from afpo_jax._solver import RUNNING, Status, Ways, ratio, run
from afpo_jax.pool import Pool
from afpo_jax.priced._market import Market
from afpo_jax.priced._sums import Multipliers, PricedSums

DEFAULT_STEPS = 200  # Ordinary pools take under ten rounds, and the hard ones of `stress` tens.
_MEMORY = 6  # Older rounds are nearly dependent on the last few.
# After this many halvings of a step, the prices beyond are taken to be out of some member's reach.
_MOST_RETREATS = 20
# If the error has not halved in so many rounds and prices move by next to nothing, it is rounding.
_STALLED = 8
# From this many members × totals, rounds are no more exact than they need be, and a pool with
# kinks takes its sums from the solver's panels.
_LARGE = 1 << 22
# A round cuts the error some hundred times, so it must be accurate to this part of the last error.
# Before the first, that is taken to be the second figure.
_AHEAD, _FIRST_ERROR = 1e-4, 0.1
# The error is measured once `_gap` is within this many times tol, as the gap overstates it.
_NEAR = 10


class Point(NamedTuple):
    """The rule that is fair under some prices, and how far it is from fair under its own."""

    a: Array
    log_alpha: Array
    nodes: Multipliers
    levels: Array  # Its own log J.
    bills: Array  # E h_i under the real chances.
    slope: Array  # E_Q T_i.
    error: Array


class Equilibrium(NamedTuple):
    point: Point  # The last that could be solved.
    status: Array
    steps: Array
    refused: Array  # The last log prices at which there was no fair rule.

    @property
    def error(self) -> Array:
        return self.point.error


class _Prices(NamedTuple):
    """Log prices z, and the residual f = (log J of the rule that is fair under z) - z."""

    z: Array
    f: Array
    step: Array  # From z to the prices to try next.
    moves: Array  # The last changes in z, and in f.
    changes: Array
    mixing: Array  # The part of f that a plain step takes.


class _Round(NamedTuple):
    found: Equilibrium
    search: _Prices
    best: Array
    stalls: Array
    retreats: Array


def find(market: Market, status: Array, tol: Array, max_steps: Array) -> Equilibrium:
    """Iterate from the fair rule, unless `status` is already a failure."""
    sums, a = PricedSums(market.problem), market.problem.members.at_means()[0]
    zero, zeros = jnp.int32(0), jnp.zeros_like(market.probs)
    unknown = jnp.full((), jnp.inf, a.dtype)
    priced = jnp.isfinite(market.levels(a, zeros)) & (market.probs > 0)

    def advance(state: _Round) -> _Round:
        found, search = state.found, state.search
        z = search.z + search.step
        trial = jnp.where(priced, z, -jnp.inf)
        chances = market.tilted(trial)[0]
        point, inner = _respond(market, sums, chances, found.point, tol, found.steps >= max_steps)
        solved = (inner == int(Status.CONVERGED)) | (inner == int(Status.PRECISION))
        solved &= point.error < jnp.inf

        weights = (chances + market.tilted(point.levels)[0]) / 2
        f = jnp.where(priced, point.levels - z, 0)
        onward, size = _accelerate(search, z, f, weights, fresh=found.steps == 0)
        back = search._replace(step=search.step / 2)
        search, point = _choose(solved, (onward, point), (back, found.point))

        improved = point.error < state.best / 2
        stalls = jnp.where(improved, 0, state.stalls + 1)
        retreats = state.retreats + (~solved).astype(jnp.int32)
        # Only the cells can tell rounding, or prices that leave no rule, from a fault of the sums.
        doubtful = (inner != int(Status.CONVERGED)) & ("cells" not in market.problem.ways)
        stuck = ~solved & ((found.steps == 0) | (retreats >= _MOST_RETREATS))
        overflowed = (inner == int(Status.NOT_FINITE)) | (inner == int(Status.CONVERGED))
        status = jnp.select(
            [
                point.error <= tol,
                doubtful,
                stuck & overflowed,
                stuck,
                solved & (stalls >= _STALLED) & (size < jnp.finfo(a.dtype).eps ** 0.5),
                found.steps >= max_steps,
            ],
            [jnp.int32(outcome) for outcome in _OUTCOMES],
            jnp.int32(RUNNING),
        )
        steps = found.steps + (status == RUNNING).astype(jnp.int32)
        found = Equilibrium(point, status, steps, jnp.where(solved, found.refused, trial))
        return _Round(found, search, jnp.where(improved, point.error, state.best), stalls, retreats)

    history, blank = jnp.zeros((_MEMORY, zeros.size), a.dtype), jnp.zeros_like(a)
    point = Point(a, a, sums.first(a), zeros, blank, blank, unknown)
    search = _Prices(zeros, zeros, zeros, history, history, jnp.ones_like(unknown))
    first = _Round(Equilibrium(point, status, zero, zeros), search, unknown, zero, zero)
    return lax.while_loop(lambda state: state.found.status == RUNNING, advance, first).found


_OUTCOMES = (
    Status.CONVERGED,
    Status.PRECISION,
    Status.NOT_FINITE,
    Status.NO_FAIR_RULE,
    Status.PRECISION,
    Status.MAX_STEPS,
)


def _choose(condition: Array, first: Any, second: Any) -> Any:
    return jax.tree.map(lambda x, y: jnp.where(condition, x, y), first, second)


def _respond(
    market: Market, sums: PricedSums, chances: Array, last: Point, tol: Array, final: Array
) -> tuple[Point, Array]:
    """The rule that is fair under these chances, with the status of its solve."""
    problem, members = market.problem, market.problem.members
    large = members.means.size * chances.size > _LARGE
    goal = jnp.maximum(tol, _AHEAD * jnp.minimum(last.error, _FIRST_ERROR)) if large else tol
    tilted = unchecked(Pool, support=market.support, probs=chances, means=market.worth(chances))
    posed, solution, _ = run(
        tilted, members.disutility, last.a, goal / 2, atoms=problem.atoms, ways=problem.ways
    )
    a, usable, solved = solution.a, jnp.isfinite(solution.error), solution.nodes

    # A solver that needed every total has met a kink, which no series could follow.
    everywhere = solved.used == problem.atoms
    nodes = _choose(everywhere, sums.on_grid(solved.u), last.nodes)
    only_panels = problem.ways == ("panels",)
    panels = only_panels or (large and members.kinked)
    own = usable & ~(everywhere & panels)

    def measure(nodes: Multipliers) -> tuple[Point, Array]:
        nodes = nodes if only_panels else sums.balance(a, nodes, own)
        levels, last_terms = market.levels(a, sums.multipliers(nodes)), sums.last_terms(nodes)
        measures = [market.tilted(levels)[0], market.probs]
        doubt, guess = abs((last_terms * nodes.u).sum()), _gap(market, chances, measures[0])
        # A large pool saves the pass over its members while the prices show it to be far off.
        wanted = (
            (final | (guess <= _NEAR * tol)) & (doubt <= goal / 4) if large else jnp.array(True)
        )

        def by_panels(chances: Array) -> tuple[Array, Array]:
            weights = jnp.pad(market.inner(chances), (0, solved.u.size - chances.size))
            used = jnp.where(wanted & usable & ~own, solved.used, 0)
            return Ways(posed).expected(a, solved._replace(weights=weights, used=used))

        weights = [*(sums.weights(nodes, market.inner(each)) for each in measures), last_terms]
        none = [jnp.zeros_like(a)] * len(weights), jnp.zeros_like(a)
        found = none if only_panels else sums.expected(a, nodes, weights, wanted & own)
        (*paid, unresolved), slope = found
        paid = [x + market.paid_at_top(each) for x, each in zip(paid, measures, strict=True)]
        if panels:
            more, slopes = lax.map(by_panels, jnp.stack(measures))
            paid, slope = [paid[0] + more[0], paid[1] + more[1]], slope + slopes[0]

        worth = abs(market.worth(measures[0]))
        doubt += ratio(abs(unresolved), worth).max()
        error = ratio(abs(paid[0] - market.worth(measures[0])), worth).max() + doubt
        error = jnp.maximum(jnp.where(wanted, error, jnp.maximum(guess, 2 * tol)), solution.error)
        # A maximum need not pass NaN on, but a sum must.
        error += 0 * paid[0].sum() + jnp.where((members.present & (worth == 0)).any(), 1, 0)
        return Point(a, solution.log_alpha, nodes, levels, paid[1], slope, error), doubt

    if not sums.interpolates:
        return measure(nodes)[0], solution.status

    def refine(state: tuple[Point, Array, Multipliers]) -> tuple[Point, Array, Multipliers]:
        point, doubt = measure(state[2])
        coarse = own & (point.nodes.points > 0) & ~(doubt <= goal / 4)
        return point, coarse, sums.finer(point.nodes)

    point = lax.while_loop(lambda state: state[1], refine, (last, jnp.array(True), nodes))[0]
    return point, solution.status


def _gap(market: Market, first: Array, second: Array) -> Array:
    """How far two measures differ on the price of the total, with no credit for what cancels."""
    mean = (first * market.support).sum()
    return (abs(first - second) * abs(market.support - mean)).sum() / mean


def _accelerate(
    last: _Prices, z: Array, f: Array, weights: Array, fresh: Array
) -> tuple[_Prices, Array]:
    """The search after reaching z, and the size of f under these weights."""

    def centred(x: Array) -> Array:  # Only the ratios of prices matter.
        return x - (weights * x).sum(-1, keepdims=True)

    def dot(x: Array, y: Array) -> Array:
        return (weights * x * y).sum(-1)

    def pushed(history: Array, new: Array) -> Array:
        return jnp.concatenate([jnp.where(fresh, 0, new)[None], jnp.where(worse, 0, history[:-1])])

    f, before = centred(f), centred(last.f)
    size = jnp.sqrt(dot(f, f))
    worse = ~fresh & (size**2 > dot(before, before))
    overshot = worse & (dot(f, before) < 0)
    mixing = jnp.where(overshot, last.mixing / 2, jnp.minimum(1.25 * last.mixing, 1))
    moves, changes = (
        centred(pushed(last.moves, last.step)),
        centred(pushed(last.changes, f - before)),
    )

    scale = ratio(jnp.ones_like(size), jnp.sqrt(dot(changes, changes)))
    units = changes * scale[:, None]
    gram = jnp.matmul(units * weights, units.T)
    ridge = jnp.finfo(f.dtype).eps ** 0.75 * jnp.eye(_MEMORY, dtype=f.dtype)
    mix = scale * jnp.linalg.solve(gram + ridge, dot(units, f))
    leap = -(mix[:, None] * (moves + mixing * changes)).sum(0)
    # Far from the answer a leap can point backwards, or anywhere.
    onward = dot(mixing * f + leap, f) > 0
    leap /= jnp.maximum(jnp.sqrt(dot(leap, leap)) / jnp.maximum(size, 1), 1)
    return _Prices(z, f, mixing * f + jnp.where(onward, leap, 0), moves, changes, mixing), size
