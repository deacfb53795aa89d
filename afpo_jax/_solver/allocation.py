"""Shares at any totals, for given weights: φ1 off the grid, with its derivatives.

At a total s it solves Σ_i g_i(u - a_i) = s for u = log J(s), and member i pays their term.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from afpo_jax._core import nan_unless, tight_tolerance
from afpo_jax._solver.membership import Membership, as_root, is_lost, largest, ratio, with_value

# Members × totals searched at once: enough to hide the loop's own cost, and within the cache.
BLOCK_CELLS = 1 << 16


def in_blocks(members: Membership, values: Array) -> Array:
    """Split the first axis into blocks of totals. The last is filled up with its last entry."""
    size = min(1 << max(BLOCK_CELLS // members.means.size, 1).bit_length() - 1, len(values))
    spare = [(0, -len(values) % size)] + [(0, 0)] * (values.ndim - 1)
    return jnp.pad(values, spare, mode="edge").reshape(-1, size, *values.shape[1:])


def multiplier_at(
    members: Membership, a: Array, totals: Array, start: Array, tol: Array | None = None
) -> Array:
    """φ1 at totals strictly between the boundaries, in bounded memory. It has no derivative."""

    def search(block: tuple[Array, Array]) -> Array:
        root = members.allocate(a, *block, tol=tol)
        return root.x + root.correction

    blocks = in_blocks(members, totals), in_blocks(members, start)
    return lax.map(search, blocks).ravel()[: totals.size]


def _interior_multiplier(members: Membership, a: Array, totals: Array) -> tuple[Array, Array]:
    """The same with its derivative, less a centre: the u of a usual total. Also that centre.

    Floats are dense near 0, so with the centre taken from u and a alike, shares keep their digits.
    """
    blocks = in_blocks(members, totals)
    fixed, fixed_a, targets = lax.stop_gradient((members, a, blocks))

    def search(centre: Array, block: tuple[Array, Array]) -> tuple[Array, Array]:
        (totals, first), a = block, fixed_a - centre
        # The centre need only be near, so its first guess mostly stands.
        tol = jnp.where(first, 1, tight_tolerance(a.dtype)).astype(a.dtype)
        root = fixed.allocate(a, totals, fixed.rough_multiplier(a, totals), tol=tol)
        return jnp.where(first, root.x[0], centre), root.x + root.correction

    # The usual total goes first through the same loop, so that one search is compiled.
    targets = lax.pad(targets, fixed.means.sum(), [(1, 0, 0), (0, 0, 0)])
    firsts = jnp.asarray(np.arange(len(targets)) == 0)
    centre, found = lax.scan(search, jnp.zeros((), a.dtype), (targets, firsts))
    if len(blocks) == 1:  # The usual call then has no second loop to compile.
        return as_root(found[1], members, a - centre, totals), centre
    attach = jax.checkpoint(lambda block: as_root(block[0], members, a - centre, block[1]))
    return lax.map(attach, (found[1:], blocks)).ravel()[: totals.size], centre


def _split(members: Membership, totals: Array) -> tuple[Array, Array, Array, Array]:
    """Flat totals with the boundaries moved just inside, and which were at floor, top, neither."""
    totals = totals.reshape(-1)
    at_floor, at_top, beyond = members.classify(totals)
    valid = (totals >= 0) & (totals < jnp.inf) & ~beyond
    precision = jnp.finfo(totals.dtype)
    mean, ceiling = lax.stop_gradient((members.means.sum(), members.caps.sum()))
    inside = jnp.where(at_floor, mean * precision.tiny**0.25, totals)
    inside = jnp.where(at_top, ceiling * (1 - 64 * precision.eps), inside)
    return jnp.where(valid, inside, mean), at_floor, at_top, valid


def log_multiplier(members: Membership, a: Array, totals: Array) -> Array:
    """u, of the shape of `totals`: -∞ at 0 and ∞ at Σ caps."""
    inside, at_floor, at_top, valid = _split(members, totals)
    u = jnp.add(*_interior_multiplier(members, a, inside))
    u = jnp.where(at_floor, -jnp.inf, jnp.where(at_top, jnp.inf, u))
    return (u * nan_unless(valid & ~jnp.isnan(a.sum()), a)).reshape(totals.shape)


def shares_and_slopes(members: Membership, a: Array, totals: Array) -> tuple[Array, Array]:
    """h_i(s) and h_i'(s) = T_i / Σ T, each of shape totals.shape + (n,).

    At a boundary the shares are exact, and the slopes are those just inside it.
    """
    shape = (*totals.shape, a.size)
    if totals.size == 0:
        return jnp.zeros(shape, a.dtype), jnp.zeros(shape, a.dtype)
    totals = totals * nan_unless(~jnp.isnan(a.sum()), a)
    inside, at_floor, at_top, valid = _split(members, totals)
    u, centre = _interior_multiplier(members, a, inside)
    h, t = members.shares(a - centre, u)
    slopes = ratio(t, t.sum(-1, keepdims=True))

    # u has only so many digits: hand what is left of the total to those at the margin.
    left = (inside - h.sum(-1))[:, None]
    polished = jnp.clip(h + slopes * left, members.floors, members.caps)
    # For a member who takes nearly all of the margin, the direct derivative would cancel to noise.
    main = largest(t)
    rest = inside[:, None] - jnp.where(main, 0, h).sum(-1, keepdims=True)
    h = with_value(polished, jnp.where(main, rest, h))
    lost = is_lost(left[:, 0], inside + members.means.sum())

    caps = jnp.where(members.caps < jnp.inf, members.caps, 0)
    edge = jnp.where(at_top[:, None], caps, 0)
    overhang = totals.reshape(-1) - edge.sum(-1)
    edge = edge + lax.stop_gradient(slopes) * (overhang - lax.stop_gradient(overhang))[:, None]
    h = jnp.where((at_floor | at_top)[:, None], edge, h)
    poison = nan_unless(valid & ~lost, a)[:, None]
    return (h * poison).reshape(shape), (slopes * poison).reshape(shape)
