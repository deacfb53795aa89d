"""The package's one root finder: batched Newton steps inside a bracket.

A step is x ← x - (f(x) - target) / f'(x). One that would leave the bracket, or that is not
shrinking, is replaced by bisection.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from afpo_jax._core.reductions import at_once

# Enough to grow a bracket to the longest reach and then bisect it down to rounding.
_MAX_STEPS = 200
# Nearly all elements are close after this many. The last few of a million can take 15 more.
_ROUGH_STEPS = 4
# The unknowns are logarithms, so a first step of 8 is a factor of 3,000.
_FIRST_REACH, _LONGEST_REACH = 8.0, 1e15


class Root(NamedTuple):
    x: Array  # The last point evaluated.
    correction: Array  # The Newton step still to take from it, which is within the tolerance.
    extra: Any  # The third output of `evaluate` at x.


class _Search(NamedTuple):
    x: Array  # The next point to evaluate, or the last if `done`.
    newton: Array  # The step that Newton last asked for: infinite if there was none.
    extra: Any
    low: Array
    high: Array
    last_move: Array
    done: Array
    steps: Array


def tight_tolerance(dtype: jax.typing.DTypeLike) -> float:
    """A Newton step this small leaves, once taken, only rounding error."""
    return float(jnp.finfo(dtype).eps) ** 0.75


def find_root(
    evaluate: Callable[[Array], tuple[Array, Array, Any]],
    target: Array,
    start: Array,
    *,
    in_logs: bool = True,
    tol: Array | None = None,
    active: Array | bool = True,
    scratch: Any = None,
    rough: Array | bool = False,
) -> Root:
    """Solve value(x) = target, elementwise, for functions that never decrease.

    Args:
        evaluate: maps x to (value, slope, anything else worth keeping). Flat stretches and
            overflow are allowed; a NaN value counts as too high.
        target: what each value should be.
        start: the first guess.
        in_logs: step on log(value / target), which is exact for exponentials. It needs
            positive targets.
        tol: the size of Newton step at which to stop.
        active: elements that are False stay at `start`.
        scratch: arrays shaped like the third output to overwrite, which saves making new ones.
        rough: whether to stop after a few steps, with an `x` that has not been evaluated.

    This is not differentiable: callers attach the implicit derivative.
    """
    evaluate = jax.jit(evaluate, inline=True)  # Traced once, for its shapes and for the loop.
    eps = jnp.finfo(start.dtype).eps
    tolerance = tight_tolerance(start.dtype) if tol is None else tol

    def finest(x: Array) -> Array:
        return tolerance + 4 * eps * abs(x)

    def advance(search: _Search) -> _Search:
        x = search.x
        value, slope, extra = evaluate(x)
        gap = value - target
        below = gap < 0
        low, high = jnp.where(below, x, search.low), jnp.where(below, search.high, x)
        newton = -(value * jnp.log(value / target) if in_logs else gap) / slope
        usable = jnp.isfinite(newton) & (slope > 0) & (slope < jnp.inf)
        newton = jnp.where(usable, newton, jnp.inf)
        size, resolution = abs(newton), finest(x)
        closed = high - low <= resolution
        # A closed bracket ends on its upper side, where a share that leaves a floor has a slope.
        done = (size <= resolution) | (abs(gap) <= 2 * eps * abs(target)) | (closed & ~below)

        # Without a bracket, limit wild steps, and lengthen those that are not shrinking.
        last = search.last_move
        crawling = (search.steps >= 3) & (size >= 0.7 * abs(search.newton))
        reach = jnp.clip(4 * last, _FIRST_REACH, _LONGEST_REACH)
        free = jnp.minimum(jnp.where(crawling, jnp.maximum(size, 2 * last), size), reach)
        inside = (size < high - low) & (size <= 0.7 * last)
        bracketed = jnp.where(inside, size, (high - low) / 2)
        move = jnp.where(jnp.isfinite(high - low), bracketed, free)
        trial = jnp.where(closed, high, jnp.where(below, x + move, x - move))

        done |= search.done | jnp.isnan(x + target) | (search.steps + 1 >= _MAX_STEPS)
        x = jnp.where(done, x, trial)
        x, newton, low, high, move, done = at_once((x, newton, low, high, move, done))
        return _Search(x, newton, extra, low, high, move, done, search.steps + 1)

    zeros = jnp.zeros_like(start)
    if scratch is None:
        scratch = jax.tree.map(jnp.zeros_like, jax.eval_shape(evaluate, start)[2])
    idle = ~jnp.broadcast_to(active, start.shape)
    low, high = zeros - jnp.inf, zeros + jnp.inf
    first = _Search(start, zeros, scratch, low, high, zeros, idle, jnp.int32(0))
    # Even where `done` would do: XLA takes a condition on one array for a counter, and analyses it.
    most = jnp.where(rough, jnp.int32(_ROUGH_STEPS), jnp.int32(_MAX_STEPS))

    def goes_on(search: _Search) -> Array:
        return ~search.done.all() & (search.steps < most)

    x, newton, extra, *_ = lax.while_loop(goes_on, advance, first)
    return Root(x, jnp.where(abs(newton) <= finest(x), newton, 0), extra)
