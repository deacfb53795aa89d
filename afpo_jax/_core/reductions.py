"""Several sums and maxima in one kernel.

On a CPU, XLA compiles three kernels for each reduction of a short array, and the first call of
`solve` spends most of its time on them. Reduced together, they need one. Long arrays are
reduced apart, which is then vectorised, more accurate, and no slower to compile.
"""

from collections.abc import Sequence

import jax.numpy as jnp
from jax import Array, lax

_SHORT = {64: 4096, 32: 256}  # By precision, since a joint sum adds its terms in a row.


def reduce_together(sums: Sequence[Array] = (), maxima: Sequence[Array] = ()) -> list[Array]:
    """The sum of each of `sums`, then the maximum of each of `maxima`: vectors of one length."""
    first = (*sums, *maxima)[0]
    if first.size > _SHORT[jnp.finfo(first.dtype).bits]:
        return [x.sum() for x in sums] + [x.max() for x in maxima]
    joins = [lax.add] * len(sums) + [lax.max] * len(maxima)
    starts = [jnp.asarray(x, first.dtype) for x in [0] * len(sums) + [-jnp.inf] * len(maxima)]

    def join(left: list[Array], right: list[Array]) -> list[Array]:
        return [op(x, y) for op, x, y in zip(joins, left, right, strict=True)]

    return lax.reduce([*sums, *maxima], starts, join, (0,))
