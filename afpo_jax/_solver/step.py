"""The direction of a Newton step, and the search for its length.

The direction d solves (S + damping) d = residual, for the Jacobian S of `Way.schur`.
The problem is convex, with gradient -residual. So the gain, direction · residual, falls along
the step, and its sign tells whether the step went too far. Floors and caps leave directions with no
curvature until the next kink, so steps are also held within a radius that follows the searches.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import DTypeLike

from afpo_jax._core import at_once, reduce_together
from afpo_jax._solver.linear import conjugate_gradients
from afpo_jax._solver.membership import ratio
from afpo_jax._solver.progress import Measure, Sums
from afpo_jax._solver.summing import Way

# Each trial at least halves the bracket, and a rough direction is not worth more.
_MAX_TRIALS = 12
# A step need not be exact: the next one corrects it.
_MAX_CG_STEPS = 100
# The longest first step in a log weight: a factor of 5e8, beyond which no share is near linear.
_FURTHEST = 20.0
# A length is good enough if the gain has fallen to this part of the first, and is not yet negative.
_ENOUGH = 0.5


class Line(NamedTuple):
    """The search along one direction."""

    initial_gain: Array
    length: Array
    short: Array  # The longest length known to fall short.
    long: Array  # The shortest length known to overshoot.
    trials: Array  # 0 when no search is under way.
    span: Array  # The largest entry of the direction.
    radius: Array  # The most that a coupled step may move any log weight.

    @classmethod
    def idle(cls, dtype: DTypeLike) -> "Line":
        nan, radius = jnp.full((), jnp.nan, dtype), jnp.full((), _FURTHEST, dtype)
        return cls(nan, nan, nan, nan, jnp.int32(0), nan, radius)

    def accepts(self, found: Measure) -> Array:
        """Whether the current length is near enough to the lowest point."""
        gain = found.gain / self.initial_gain
        return (gain >= 0) & (gain <= _ENOUGH) | (self.trials >= _MAX_TRIALS)

    def next_trial(self, found: Measure, retry: Array) -> "Line":
        """Lengthen a step that fell short, or halve the bracket of where the gain is 0."""
        fell_short = found.gain / self.initial_gain > 0
        short = jnp.where(fell_short, self.length, self.short)
        long = jnp.where(fell_short, self.long, self.length)
        length = jnp.where(long < jnp.inf, (short + long) / 2, 4 * short)
        trials = jnp.where(retry, self.trials + 1, 0)
        # A search that had to shorten its step has met a kink about that far away.
        moved = self.length * self.span
        radius = jnp.where(self.length < 1, 2 * moved, jnp.maximum(self.radius, 4 * moved))
        radius = jnp.where((self.trials > 0) & ~retry & (moved > 0), radius, self.radius)
        return Line(self.initial_gain, length, short, long, trials, self.span, radius)


def newton_step(
    way: Way, a: Array, sums: Sums, found: Measure, coupled: Array, radius: Array
) -> tuple[Array, Line]:
    """A direction, and a search that starts with a full step along it.

    Unless `coupled`, only the Jacobian's diagonal is used.
    """
    slope, residual = sums.slope, found.residual
    # A member pinned near a bound has almost no slope, which would send a_i to infinity.
    furthest = _FURTHEST + abs(a) + found.typical_u

    def in_full() -> Array:
        schur = way.schur(a, sums.nodes, sums.notes)
        # S is a graph's Laplacian, so by the maximum principle this keeps steps within the radius.
        damping = abs(residual) / radius + jnp.finfo(a.dtype).eps ** 0.75 * slope
        rtol = jnp.clip(jnp.maximum(found.error, 0.1 / found.excess), max=0.01)
        rtol, steps = at_once((rtol, jnp.where(coupled, _MAX_CG_STEPS, jnp.int32(0))))
        diagonal = slope + damping
        all_damping, longest = reduce_together([damping], [ratio(abs(residual), diagonal)])

        def damped(v: Array) -> Array:
            # A common shift of all log weights changes nothing: it is pinned, and not damped.
            shift, dragged = reduce_together([slope * v, damping * v])
            pinned = schur(v) + slope * ratio(shift, found.capacity)
            return pinned + damping * (v - ratio(dragged, all_damping))

        allowed = rtol * diagonal * longest
        return conjugate_gradients(damped, residual, diagonal, allowed, steps)[0]

    direction = lax.cond(
        coupled, in_full, lambda: ratio(residual, jnp.maximum(slope, abs(residual) / furthest))
    )
    gain, span = reduce_together([direction * residual], [abs(direction)])
    zero = jnp.zeros_like(span)
    return direction, Line(gain, zero + 1, zero, zero + jnp.inf, jnp.int32(1), span, radius)
