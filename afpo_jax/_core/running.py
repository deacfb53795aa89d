"""Running sums, and searches in a sorted table, in forms that XLA runs and compiles quickly."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

# Running sums are products with a triangle of this size: a third of the time of `jnp.cumsum`.
_BLOCK = 16


def before(values: Array) -> Array:
    """At each position up to and including the end, the sum of what comes before it."""
    return _running(values, np.triu)


def after(values: Array) -> Array:
    """At each position up to and including the end, the sum from it on."""
    return _running(values, np.tril)


def _running(values: Array, triangle: Callable[..., np.ndarray], own: bool = True) -> Array:
    *rows, size = values.shape
    offset = 1 if triangle is np.triu else own - 1
    if size <= 4 * _BLOCK:
        return values @ triangle(np.ones((size, size + 1), values.dtype), offset)
    spare = [(0, 0)] * len(rows) + [(0, _BLOCK - size % _BLOCK)]
    blocks = jnp.pad(values, spare).reshape(*rows, -1, _BLOCK)
    within = blocks @ triangle(np.ones((_BLOCK, _BLOCK), values.dtype), offset)
    if values.size == size:
        # A product with one row is compiled as a kernel of its own. With two, a library does it.
        first = np.eye(2, 1, dtype=values.dtype).repeat(_BLOCK, 1)
        sums = jnp.einsum("rk,bk->rb", first, blocks.reshape(-1, _BLOCK))
        others = _running(sums, triangle, own=False)[0, :-1, None]
    else:
        others = _running(blocks.sum(-1), triangle, own=False)[..., :-1, None]
    return (within + others).reshape(*rows, -1)[..., : size + 1]


def pick(table: Array, positions: Array) -> Array:
    """table[..., positions], for positions that are known to be in it."""
    return table.at[..., positions].get(mode="promise_in_bounds", wrap_negative_indices=False)


def rank(table: Array, points: Array, *, ties: bool = False) -> Array:
    """How many entries of a sorted table are below each point, or with `ties` not above it.

    It is a bisection with one array of state, where `jnp.searchsorted` has two.
    """
    table, points = lax.stop_gradient((table, points))
    depth, below = table.size.bit_length(), jnp.less_equal if ties else jnp.less

    def halve(level: Array, count: Array) -> Array:
        trial = jnp.minimum(count + (1 << (depth - 1) >> level), table.size)
        return jnp.where(below(pick(table, trial - 1), points), trial, count)

    none = jnp.zeros(points.shape, jnp.int32)
    return lax.fori_loop(jnp.int32(0), jnp.int32(depth), halve, none) if depth else none
