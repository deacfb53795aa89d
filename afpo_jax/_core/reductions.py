"""Several sums, maxima or short arrays from one kernel.

On a CPU, XLA compiles three kernels for each reduction of a short array, and the first call of
`solve` spends most of its time on them. Reduced together, they need one. Long arrays are
reduced apart, which is then vectorised, more accurate, and no slower to compile.
"""

from collections.abc import Sequence
from functools import partial
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

_SHORT = {64: 4096, 32: 256}  # By precision, since a joint sum adds its terms in a row.

_Tree = TypeVar("_Tree")


def reduce_together(sums: Sequence[Array] = (), maxima: Sequence[Array] = ()) -> list[Array]:
    """The sum of each of `sums`, then the maximum of each of `maxima`: vectors of one length."""
    first = (*sums, *maxima)[0]
    if first.size > _SHORT[jnp.finfo(first.dtype).bits]:
        return [x.sum() for x in sums] + [x.max() for x in maxima]
    joins = [lax.add] * len(sums) + [lax.max] * len(maxima)
    starts = [np.array(x, first.dtype) for x in [0] * len(sums) + [-np.inf] * len(maxima)]

    def join(left: list[Array], right: list[Array]) -> list[Array]:
        return [op(x, y) for op, x, y in zip(joins, left, right, strict=True)]

    return lax.reduce([*sums, *maxima], starts, join, (0,))


def extent(x: Array, mass: Array, otherwise: Array | float) -> tuple[Array, Array, Array]:
    """The total mass, and the least and greatest x that have any."""
    total, low, high = reduce_together([mass], [jnp.where(mass > 0, y, -jnp.inf) for y in (-x, x)])
    return total, jnp.where(total > 0, -low, otherwise), jnp.where(total > 0, high, otherwise)


@jax.custom_jvp
def add_rows(table: Array) -> Array:
    """table.sum(-2), for a few rows, in the same kernel as what makes and uses it.

    On a CPU, XLA hands a plain sum to a library, which is four times slower down the columns and
    needs the table written out. It does not recognise this one, which makes a show of passing NaN.
    """
    if table.shape[-2] == 1:
        return lax.squeeze(table, [-2])

    def add(total: Array, row: Array) -> Array:
        return lax.select(lax.ne(row, row), row, lax.add(total, row))

    return lax.reduce(table, np.zeros((), table.dtype), add, [table.ndim - 2])


add_rows.defjvps(lambda change, *_: change.sum(-2))


def at_once(tree: _Tree, longest: int = _SHORT[64]) -> _Tree:
    """`tree`, with its leaves of one shape worked out by one kernel, if no longer than `longest`.

    Only a reduction may have several results in a kernel, so each leaf is summed with a 0.
    """
    leaves, structure = jax.tree.flatten(tree)
    for shape in dict.fromkeys(x.shape for x in leaves if x.size <= longest):
        places = [i for i, x in enumerate(leaves) if x.shape == shape]
        zeros = [np.zeros((), leaves[i].dtype) for i in places]
        widths = [(0, 1, 0)] + [(0, 0, 0)] * len(shape)
        rows = [lax.broadcast(leaves[i], [1]) for i in places]
        pairs = [lax.pad(row, zero, widths) for row, zero in zip(rows, zeros, strict=True)]
        sums = lax.reduce(pairs, zeros, partial(jax.tree.map, _add), (0,))
        for i, x in zip(places, sums, strict=True):
            leaves[i] = x
    return jax.tree.unflatten(structure, leaves)


def _add(x: Array, y: Array) -> Array:
    return lax.bitwise_or(x, y) if x.dtype == bool else lax.add(x, y)
