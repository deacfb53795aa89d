"""Finding the members who are exactly alike, so that each kind is worked out once."""

from typing import Any

import jax
import numpy as np

from afpo_jax import disutility, losses
from afpo_jax._core import Pytree

_JOINED = (disutility.Concatenated, losses.Concatenated)
_MOVED = (disutility.Reordered, losses.Reordered)


def distinct_members(n: int, *descriptions: Any) -> tuple[np.ndarray, np.ndarray]:
    """The position of one member of each kind, and the kind of each member.

    Kinds are numbered family by family, so a block of them seldom mixes families.
    """
    _, first, kinds = np.unique(_labels(descriptions, n), return_index=True, return_inverse=True)
    return first, kinds


def _labels(node: Any, n: int) -> np.ndarray:
    """Whole numbers below n that are equal only for members with equal parameters."""
    if isinstance(node, _MOVED):
        return _labels(node.base, n)[np.argsort(np.asarray(node.order))]
    if isinstance(node, _JOINED):
        parts = [_labels(part, part.size or 1) for part in node.parts]
        starts = np.cumsum([0, *map(len, parts[:-1])])
        shifted = [part + start for part, start in zip(parts, starts, strict=True)]
        return np.broadcast_to(np.concatenate(shifted), n)
    if isinstance(node, jax.Array | np.ndarray):
        # A shared array of length n passes for one value a member, which only splits kinds.
        if node.shape[:1] != (n,):
            return np.zeros(n, int)
        return np.unique(np.asarray(node), axis=0 if node.ndim > 1 else None, return_inverse=True)[
            1
        ]
    labels = np.zeros(n, int)
    children = jax.tree.leaves(node, is_leaf=lambda x: x is not node and isinstance(x, Pytree))
    for child in children:
        if child is not node:
            labels = np.unique(labels * n + _labels(child, n).ravel(), return_inverse=True)[1]
    return labels
