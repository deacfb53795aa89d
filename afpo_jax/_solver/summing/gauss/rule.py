"""The Gauss rule of a discrete law: m nodes that integrate polynomials of degree 2m - 1 exactly.

Lanczos iteration gives the law's Jacobi matrix. The nodes are its eigenvalues, and the weights are
the squared first entries of its eigenvectors. This is the method of Golub and Welsch, as the NAG
Library's manual describes it for `quad.dim1_gauss_wrec`. A Lobatto rule gives up two degrees to
have a node at each end of the law.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from afpo_jax._core import at_once, extent, reduce_together

# Lanczos vectors lose orthogonality in longer runs, so finer rules are made of several pieces.
MAX_ORDER = 16


def gauss_rule(x: Array, mass: Array, order: Array, pin_ends: Array) -> tuple[Array, Array]:
    """The `order`-point rule for atoms x, ascending and padded with weight 0 to MAX_ORDER."""
    total, low, high = extent(x, mass, 0.0)
    y, index = unit(x, low, high), np.arange(MAX_ORDER, dtype=np.int32)
    negligible = jnp.finfo(x.dtype).eps ** 0.75

    def lanczos(j: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        v, previous, ratios, table = state
        square, moment = reduce_together([v * v, y * v * v])
        alive = square > negligible**2
        coupling = jnp.where(alive, jnp.sqrt(square), 0)
        centre = jnp.where(alive, moment / square, 0)
        centre, coupling, inverse = at_once((centre, coupling, jnp.where(alive, 1 / coupling, 0)))
        q = v * inverse
        # The ratio of successive orthogonal polynomials at both ends, for the Lobatto rule.
        onward = 1 / (np.array([0, 1], x.dtype) - centre - coupling**2 * ratios)
        ratios = jnp.where(j < order - 1, onward, ratios)
        table = jnp.where(index == j, jnp.stack([centre, coupling])[:, None], table)
        return (y - centre) * q - coupling * previous, q, ratios, table

    first = jnp.sqrt(mass / jnp.where(total > 0, total, 1))
    start = first, jnp.zeros_like(first), jnp.zeros(2, x.dtype), jnp.zeros((2, MAX_ORDER), x.dtype)
    (left, right), (centres, couplings) = lax.fori_loop(jnp.int32(0), order, lanczos, start)[2:]

    # Golub's choice of the last row of the Jacobi matrix puts eigenvalues on both ends.
    pinned = pin_ends & (left < 0) & (right > 0) & jnp.isfinite(right - left) & (index == order - 1)
    centres = jnp.where(pinned, -left / (right - left), jnp.where(index < order, centres, 2))
    couplings = jnp.where(pinned, lax.rsqrt(right - left), couplings)
    offset = index[:, None] - index[None, :]
    jacobi = jnp.where(offset == 0, centres[:, None], jnp.where(offset == 1, couplings[:, None], 0))
    points, vectors = jnp.linalg.eigh(jacobi, UPLO="L", symmetrize_input=False)
    return low + (high - low) * jnp.clip(points, 0, 1), total * vectors[0] ** 2


def unit(x: Array, low: Array, high: Array) -> Array:
    return jnp.clip((x - low) / jnp.where(high > low, high - low, 1), 0, 1)
