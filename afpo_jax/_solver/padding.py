"""Pad concrete arrays to a few standard lengths, so that pools of near sizes share compiled code.

Totals are padded with impossible ones, and members with absent ones, whose mean is 0.
"""

import jax
import numpy as np

from afpo_jax._core import Values, is_built_in, replace
from afpo_jax._solver.membership import Membership
from afpo_jax.disutility import Capped, Concatenated, Disutility, Reordered
from afpo_jax.pool import Pool

# In a larger pool the run matters as much as the compilation: it gets no absent members, and fully
# optimised code.
SMALL_POOL = 60_000
# Each is at most twice the last, and a fifth above a round number, about which sizes cluster.
_LENGTHS = [step * 10**power for power in range(4) for step in (12, 18, 24, 36, 60)]
# Longer laws come from an FFT, and so are often a power of two and a few totals for the tail.
_SHORT_LAW, _TAIL = 2400, 8


def standard_length(size: int) -> int:
    return next((length for length in _LENGTHS if length >= size), size)


def lengthened(values: Values, length: int, filler: float | None = None) -> np.ndarray:
    """`values` with a first axis of this length. With no `filler`, the last entry is repeated."""
    values = np.asarray(values)
    last = values[-1:] if filler is None else np.full_like(values[-1:], filler)
    return np.concatenate([values, last.repeat(length - len(values), axis=0)])


def with_more_totals(pool: Pool) -> Pool:
    size = pool.support.size
    long = (1 << (size - _TAIL - 1).bit_length()) + _TAIL
    length = standard_length(size) if size <= _SHORT_LAW else long
    support, probs = lengthened(pool.support, length), lengthened(pool.probs, length, 0)
    return replace(pool, support=support, probs=probs)


def with_more_members(members: Membership) -> Membership:
    """The same members, followed by absent ones if their disutility can be lengthened."""
    if not _has_only_member_arrays(members.disutility):
        return members
    length = standard_length(members.means.size)
    disutility = jax.tree.map(lambda x: lengthened(x, length) if x.ndim else x, members.disutility)
    return replace(members, disutility=disutility, means=lengthened(members.means, length, 0))


def _has_only_member_arrays(disutility: Disutility) -> bool:
    """A mixed pool's arrays run over its parts, and a user's family may hold some of its own."""
    if type(disutility) is Capped:
        return _has_only_member_arrays(disutility.base)
    return is_built_in(type(disutility)) and not isinstance(disutility, Concatenated | Reordered)
