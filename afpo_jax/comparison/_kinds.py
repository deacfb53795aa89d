"""Finding the members who are exactly alike, so that each kind is worked out once."""

import jax
import numpy as np

from afpo_jax._core import Pytree
from afpo_jax.disutility import Concatenated, Disutility, Reordered


def distinct_members(disutility: Disutility, *labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One member of each kind, and the kind of each member, given labels below n for their losses.

    Kinds are numbered family by family, so a block of them seldom mixes families.
    """
    n = len(labels[0])
    kinds = _labels(disutility, n)
    for each in labels:
        _, first, kinds = np.unique(kinds * n + each, return_index=True, return_inverse=True)
    return first, kinds


def _labels(node: object, n: int) -> np.ndarray:
    """Whole numbers below n that are equal only for members with equal parameters."""
    if isinstance(node, Reordered):
        return _labels(node.base, n)[np.argsort(np.asarray(node.order))]
    if isinstance(node, Concatenated):
        parts = [_labels(part, part.size or 1) for part in node.parts]
        starts = np.cumsum([0, *map(len, parts[:-1])])
        shifted = [part + start for part, start in zip(parts, starts, strict=True)]
        return np.broadcast_to(np.concatenate(shifted), n)
    if isinstance(node, jax.Array | np.ndarray):
        # A shared array of length n passes for one value a member, which only splits kinds.
        if node.shape[:1] != (n,):
            return np.zeros(n, int)
        axis = 0 if node.ndim > 1 else None
        return np.unique(np.asarray(node), axis=axis, return_inverse=True)[1]
    labels = np.zeros(n, int)
    children = jax.tree.leaves(node, is_leaf=lambda x: x is not node and isinstance(x, Pytree))
    for child in children:
        if child is not node:
            labels = np.unique(labels * n + _labels(child, n).ravel(), return_inverse=True)[1]
    return labels
