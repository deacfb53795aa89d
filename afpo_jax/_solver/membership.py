"""The members' side of the problem: who pays what when log J takes a given value.

Throughout the solver a = log α, u = log J, and g_i is `Disutility.share`, so that member i
pays h_i = g_i(u - a_i), with slope T_i = g_i'(u - a_i).

What a solve calls in several places is jitted, so that it is traced and lowered only once.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from afpo_jax._core import Direction, Pytree, Root, find_root, reduce_together, with_derivative
from afpo_jax.disutility import Disutility

Scale = tuple[Array, Array]


class Membership(Pytree):
    """Disutilities and means. A member whose mean is 0 is absent: their share is always 0."""

    disutility: Disutility
    means: Array

    def __init__(self, disutility: Disutility, means: Array) -> None:
        self._set(disutility=disutility, means=means)

    @property
    def present(self) -> Array:
        return self.means > 0

    @property
    def kinked(self) -> bool:
        """Whether a share may have a kink at a known place."""
        return bool(jax.tree.leaves(jax.eval_shape(_kinks, self.disutility)))

    @property
    def caps(self) -> Array:
        """The most each member pays, shape (n,)."""
        return jnp.where(self.present, self.disutility.bounds()[1], jnp.zeros_like(self.means))

    @property
    def floors(self) -> Array:
        """The least each member pays, shape (n,)."""
        return jnp.where(self.present, self.disutility.bounds()[0], jnp.zeros_like(self.means))

    def ceiling_on_host(self) -> float:
        """Σ caps for concrete members, in NumPy, where nothing has to be compiled."""
        with jax.ensure_compile_time_eval():
            upper = jax.tree.map(np.asarray, self.disutility).bounds()[1]
        return float(np.where(np.asarray(self.means) > 0, upper, 0).sum(dtype=float))

    def classify(self, totals: Array) -> tuple[Array, Array, Array]:
        """Which totals are at the floor (u = -∞), at Σ caps (u = ∞), and beyond Σ caps."""
        never = jnp.zeros(totals.shape, bool)
        at_floor = (totals <= 0) & (
            self.floors.sum() == 0 if self.disutility.can_be_negative else True
        )
        if not self.disutility.has_cap:
            return at_floor, never, never
        ceiling, slack = self.caps.sum(), cap_slack(totals.dtype)
        beyond = totals > ceiling * (1 + slack)
        return at_floor, (totals >= ceiling * (1 - slack)) & ~beyond, beyond

    @jax.jit
    def shares(self, a: Array, u: Array) -> tuple[Array, Array]:
        """h and T, each of shape u.shape + (n,)."""
        present = self.present
        t = jnp.where(present, u[..., None] - a, 0)
        h, slope = jax.jvp(self.disutility.share, (t,), (jnp.ones_like(t),))
        return jnp.where(present, h, 0), jnp.where(present, slope, 0)

    @jax.jit
    def at_means(self) -> tuple[Array, Array]:
        """a and T of the rule that is exact for a constant total, where u = 0."""
        present = self.present
        a = jnp.where(present, -self.disutility.log_marginal(self.means), 0)
        return a, jnp.where(present, self.disutility.risk_tolerance(self.means), 0)

    def rough_multiplier(self, a: Array, totals: Array) -> Array:
        """A first guess at u: linear in the log of the total, with the right slope at E S."""
        centre, tolerance = self.at_means()
        mean, capacity, offset = reduce_together([self.means, tolerance, tolerance * (a - centre)])
        relative = jnp.maximum(totals / mean, jnp.finfo(totals.dtype).tiny)
        return (offset + mean * jnp.log(relative)) / capacity

    def allocate(self, a: Array, totals: Array, u: Array, **options: Any) -> Root:
        """φ1 on one block of totals: find the u at which shares sum to each, starting from `u`.

        The root's `extra` is (h, T, Σ h, Σ T) at the last point evaluated. `options` go to
        `find_root`.
        """

        def evaluate(u: Array) -> tuple[Array, Array, Any]:
            h, slope = self.shares(a, u)
            paid, capacity = h.sum(-1), slope.sum(-1)
            return paid, capacity, (h, slope, paid, capacity)

        return find_root(
            evaluate, totals, u, in_logs=not self.disutility.can_be_negative, **options
        )

    def normalise(self, a: Array, known: Array | None = None) -> Array:
        """log α with Σ α = 1, and -∞ for absent members. Its value may be `known` already.

        The largest weight may be 1 but for a trace. It is kept out of the derivative's sums,
        where the change in that trace would cancel.
        """

        def rule(log_alpha: Array, direction: Direction) -> tuple[Array, Array]:
            absent, top, change = log_alpha == -jnp.inf, largest(log_alpha), direction.tangents[0]
            change = jnp.where(absent | top, 0, change - jnp.where(top, change, 0).sum())
            return log_alpha, jnp.where(absent, 0, change - (jnp.exp(log_alpha) * change).sum())

        value = self.as_stored(a, self.scale_of(a))[1] if known is None else known
        return with_derivative(value, a, rule)

    def scale_of(self, a: Array) -> Scale:
        """log Σ e^a in two parts: the largest a, and the rest."""
        masked = jnp.where(self.present, lax.stop_gradient(a), -jnp.inf)
        top = masked.max()
        return top, jnp.log(jnp.exp(masked - top).sum())

    def as_stored(self, a: Array, scale: Scale) -> tuple[Array, Array]:
        """a with the rounding that a `Rule` gives it, and the log α that the rule holds."""
        log_alpha = (a - scale[0]) - scale[1]
        stored = jnp.where(self.present, log_alpha + (scale[0] + scale[1]), 0)
        return stored, jnp.where(self.present, log_alpha, -jnp.inf)


def _kinks(disutility: Disutility) -> Any:
    return disutility.kinks()


def cap_slack(dtype: jax.typing.DTypeLike) -> float:
    """Σ caps and a total that equals it may have been added up in different orders."""
    return 16 * float(jnp.finfo(dtype).eps)


def is_lost(left: Array, scale: Array) -> Array:
    """Whether shares miss their total by too much for one linear step to mend."""
    return abs(left) > jnp.finfo(left.dtype).eps ** 0.25 * scale


def largest(values: Array) -> Array:
    """True at the first largest entry along the last axis."""
    index = lax.broadcasted_iota(jnp.int32, values.shape, values.ndim - 1)
    return index == lax.argmax(values, values.ndim - 1, jnp.int32)[..., None]


@jax.jit
def ratio(top: Array, bottom: Array) -> Array:
    """top / bottom, and 0 where bottom is 0 or denormal, with clean derivatives."""
    empty = abs(bottom) <= jnp.finfo(bottom.dtype).tiny
    return top * jnp.where(empty, 0, 1 / jnp.where(empty, 1, bottom))


def as_root(u: Array, members: Membership, a: Array, totals: Array) -> Array:
    """Return `u`, which solves Σ_i h_i = totals, carrying the derivative of that solution."""

    def rule(u: Array, direction: Direction) -> tuple[Array, Array]:
        members, a, _ = direction.inputs
        surplus = direction.push(lambda x: x[0].shares(x[1], u)[0].sum(-1) - x[2])
        return u, -ratio(surplus, members.shares(a, u)[1].sum(-1))

    return with_derivative(u, (members, a, totals), rule)


def with_value(value: Array, formula: Array) -> Array:
    """`value`, with the derivative of `formula`, which equals it but for rounding."""
    return with_derivative(value, formula, lambda value, direction: (value, direction.tangents[0]))
