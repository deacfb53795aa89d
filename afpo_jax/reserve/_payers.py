"""The members, as the reserve sees them: what they pay together at a given level of log J."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from afpo_jax._core import find_root
from afpo_jax.disutility import Disutility

# Members x levels handled at once, which keeps memory linear in the members.
_BLOCK_CELLS = 1 << 16
# A Newton step in log J of this size leaves about its square.
_LAST_STEP = 1e-6


class Payers(NamedTuple):
    """Member i pays g_i(u - a_i) at the level u = log J, or nothing if their mean is 0."""

    disutility: Disutility
    means: Array

    @property
    def present(self) -> Array:
        return self.means > 0

    @property
    def ceiling(self) -> Array:
        """The sum of the caps: the most that can be called."""
        caps = jnp.asarray(self.disutility.bounds()[1], self.means.dtype)
        return lax.stop_gradient(jnp.where(self.present, caps, 0).sum())

    def at_means(self) -> tuple[Array, Array]:
        """The a with which each member pays their mean at u = 0, and their risk tolerance there."""
        a, tolerance = (
            -self.disutility.log_marginal(self.means),
            self.disutility.risk_tolerance(self.means),
        )
        return jnp.where(self.present, a, 0), jnp.where(self.present, tolerance, 0)

    def shares(self, a: Array, levels: Array) -> tuple[Array, Array]:
        """Shares and their slopes in u, each of shape (levels, n)."""

        def paid(level: Array) -> Array:
            shares = self.disutility.share(jnp.where(self.present, level - a, 0))
            return jnp.where(self.present, shares, 0)

        return jax.vmap(lambda level: jax.jvp(paid, (level,), (jnp.ones_like(level),)))(levels)

    def calls(self, a: Array, levels: Array) -> tuple[Array, Array]:
        """What all pay together at each level, and its slope."""

        def add(block: Array) -> tuple[Array, Array]:
            shares, slopes = self.shares(a, block)
            return shares.sum(-1), slopes.sum(-1)

        calls, slopes = lax.map(jax.checkpoint(add), self.blocks(levels))
        return calls.ravel(), slopes.ravel()

    def levels(self, a: Array, calls: Array, start: Array) -> Array:
        """φ1: the level at which members pay each call. It has no derivative."""
        tol = jnp.asarray(_LAST_STEP + 100 * jnp.finfo(a.dtype).eps, a.dtype)

        def evaluate(levels: Array) -> tuple[Array, Array, None]:
            shares, slopes = self.shares(a, levels)
            return shares.sum(-1), slopes.sum(-1), None

        def search(block: tuple[Array, Array]) -> Array:
            root = find_root(evaluate, *block, tol=tol)
            return root.x + root.correction

        return lax.map(search, (self.blocks(calls), self.blocks(start))).ravel()

    def expect(self, terms: Callable[[Array], Array], points: Array, weights: Array) -> Array:
        """Σ_l weights[r, l] terms(points)[l, ...] for each row r, a block of points at a time."""

        def part(block: tuple[Array, Array]) -> Array:
            return jnp.tensordot(block[1], terms(block[0]), axes=(0, 0))

        blocks = self.blocks(points), self.blocks(weights.T)
        like = jax.eval_shape(part, (blocks[0][0], blocks[1][0]))
        return lax.scan(
            lambda total, block: (total + jax.checkpoint(part)(block), None),
            jnp.zeros(like.shape, like.dtype),
            blocks,
        )[0]

    def blocks(self, values: Array) -> Array:
        """Split the first axis, whose length is a power of two."""
        fit = max(_BLOCK_CELLS // self.means.size, 1)
        return values.reshape(-1, min(1 << fit.bit_length() - 1, len(values)), *values.shape[1:])
