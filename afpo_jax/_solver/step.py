"""The direction of a Newton step, and the search for its length.

The problem is convex, with gradient -residual. So the gain, direction · residual, falls along
the step, and its sign tells whether the step went too far. Floors and caps leave directions with no
curvature until the next kink, so steps are also held within a radius that follows the searches.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import DTypeLike

from afpo_jax._core import reduce_together
from afpo_jax._solver.linear import conjugate_gradients, jacobian
from afpo_jax._solver.membership import ratio
from afpo_jax._solver.panel_derivatives import rough_schur
from afpo_jax._solver.problem import Balance, Problem
from afpo_jax._solver.progress import Measure

# Each trial at least halves the bracket, and a rough direction is not worth more.
_MAX_TRIALS = 12
# A step need not be exact: the next one corrects it.
_MAX_CG_STEPS = 100
# The longest first step in a log weight: a factor of 5e8, beyond which no share is near linear.
_FURTHEST = 20.0
_NEGLIGIBLE = 1e-4


class Line(NamedTuple):
    """The search along one direction. Gains are relative to the initial one."""

    initial_gain: Array
    length: Array
    short: Array  # The longest length known to fall short, and its gain.
    short_gain: Array
    long: Array  # The shortest length known to overshoot, and its gain.
    long_gain: Array
    trials: Array  # 0 when no search is under way.
    span: Array  # The largest entry of the direction.
    radius: Array  # The most that a coupled step may move any log weight.

    @classmethod
    def idle(cls, dtype: DTypeLike) -> "Line":
        nan, radius = jnp.full((), jnp.nan, dtype), jnp.full((), _FURTHEST, dtype)
        return cls(nan, nan, nan, nan, nan, nan, jnp.int32(0), nan, radius)

    def accepts(self, found: Measure) -> Array:
        """Whether the current length is near enough to the lowest point."""
        gain = found.gain / self.initial_gain
        # A step held only by the radius may have crossed the lowest point at its very start.
        least = jnp.where(self.span > self.radius / 4, 0, -0.05)
        return (gain >= least) & (gain <= 0.5) | (self.trials >= _MAX_TRIALS)

    def next_trial(self, found: Measure, retry: Array) -> "Line":
        """Lengthen a step that fell short, or close in on where the gain is 0."""
        gain = found.gain / self.initial_gain
        fell_short = gain > 0
        short = jnp.where(fell_short, self.length, self.short)
        short_gain = jnp.where(fell_short, gain, self.short_gain)
        long = jnp.where(fell_short, self.long, self.length)
        long_gain = jnp.where(fell_short, self.long_gain, gain)
        fraction = jnp.clip((short_gain - 0.1) / (short_gain - long_gain), 0.1, 0.5)
        length = jnp.where(long < jnp.inf, short + fraction * (long - short), 4 * short)
        trials = jnp.where(retry, self.trials + 1, 0)
        # A search that had to shorten its step has met a kink about that far away.
        moved = self.length * self.span
        radius = jnp.where(self.length < 1, 2 * moved, jnp.maximum(self.radius, 4 * moved))
        radius = jnp.where((self.trials > 0) & ~retry & (moved > 0), radius, self.radius)
        bracket = short, short_gain, long, long_gain
        return Line(self.initial_gain, length, *bracket, trials, self.span, radius)


def newton_step(
    problem: Problem,
    a: Array,
    balanced: Balance,
    found: Measure,
    coupled: Array,
    radius: Array,
    patient: Array,
) -> tuple[Array, Line]:
    """A direction and a first length. Unless `coupled`, only the Jacobian's diagonal is used.

    Unless `patient`, the Jacobian leaves out the least likely totals.
    """
    slope, residual, means = balanced.slope, found.residual, problem.members.means
    # A member pinned near a bound has almost no slope, which would send a_i to infinity.
    furthest = _FURTHEST + abs(a) + found.typical_u

    def in_full() -> Array:
        by_panels = None
        if balanced.margins is not None:
            # What is left out slows the steps by about its chance, if no group depends on it.
            negligible = jnp.where(patient, 0, _NEGLIGIBLE).astype(a.dtype)
            by_panels = rough_schur(problem, a, balanced, negligible)
        apply = jacobian(problem, a, balanced.nodes, slope, by_panels)
        # S is a graph's Laplacian, so by the maximum principle this keeps steps within the radius.
        damping = abs(residual) / radius + jnp.finfo(a.dtype).eps ** 0.75 * slope
        rtol = jnp.clip(jnp.maximum(found.error, 0.1 / found.excess), max=0.01)
        steps = jnp.where(coupled, _MAX_CG_STEPS, jnp.int32(0))
        diagonal = slope + damping
        allowed = rtol * diagonal * ratio(abs(residual), diagonal).max()

        def damped(v: Array) -> Array:
            # A common shift of all log weights changes nothing, so it is not damped either.
            return apply(v) + damping * (v - ratio((damping * v).sum(), damping.sum()))

        return conjugate_gradients(damped, residual, diagonal, allowed, steps)[0]

    direction = lax.cond(
        coupled, in_full, lambda: ratio(residual, jnp.maximum(slope, abs(residual) / furthest))
    )
    # At first, change nobody's expected share by much more than its size.
    change = abs(direction) * jnp.maximum(ratio(slope, means), 1 / furthest)
    gain, reach, span = reduce_together([direction * residual], [change, abs(direction)])
    zero = jnp.zeros_like(reach)
    length = jnp.where(coupled, 1, 1 / jnp.maximum(reach, 1))
    bracket = zero, zero + 1, zero + jnp.inf, zero
    return direction, Line(gain, length, *bracket, jnp.int32(1), span, radius)
