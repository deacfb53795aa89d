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
from jax import Array, lax

_SHORT = {64: 4096, 32: 256}  # By precision, since a joint sum adds its terms in a row.

_Tree = TypeVar("_Tree")


def reduce_together(sums: Sequence[Array] = (), maxima: Sequence[Array] = ()) -> list[Array]:
    """The sum of each of `sums`, then the maximum of each of `maxima`: vectors of one length."""
    first = (*sums, *maxima)[0]
    if first.size > _SHORT[jnp.finfo(first.dtype).bits]:
        return [x.sum() for x in sums] + [x.max() for x in maxima]
    if len(sums) + len(maxima) == 1:  # Alone, it would be given its three kernels.
        return reduce_together([*sums] * 2, [*maxima] * 2)[:1]
    joins = [lax.add] * len(sums) + [lax.max] * len(maxima)
    starts = [jnp.asarray(x, first.dtype) for x in [0] * len(sums) + [-jnp.inf] * len(maxima)]

    def join(left: list[Array], right: list[Array]) -> list[Array]:
        return [op(x, y) for op, x, y in zip(joins, left, right, strict=True)]

    return lax.reduce([*sums, *maxima], starts, join, (0,))


def at_once(tree: _Tree, longest: int = _SHORT[64]) -> _Tree:
    """`tree`, with its leaves of one shape worked out by one kernel, if no longer than `longest`.

    Only a reduction may have several results in a kernel, so each leaf is summed with a 0.
    """
    leaves, structure = jax.tree.flatten(tree)
    for shape in dict.fromkeys(x.shape for x in leaves if x.size <= longest):
        places = [i for i, x in enumerate(leaves) if x.shape == shape]
        zeros = [jnp.zeros((), leaves[i].dtype) for i in places]
        widths = [(0, 1, 0)] + [(0, 0, 0)] * len(shape)
        pairs = [lax.pad(leaves[i][None], x, widths) for i, x in zip(places, zeros, strict=True)]
        sums = lax.reduce(pairs, zeros, partial(jax.tree.map, jnp.add), (0,))
        for i, x in zip(places, sums, strict=True):
            leaves[i] = x
    return jax.tree.unflatten(structure, leaves)
