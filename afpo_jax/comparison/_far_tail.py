"""Following a law past the point where an FFT loses it in rounding error.

A high moment of a heavy-tailed loss can rest on chances of 1e-20 and less. Out there a large
total is one large claim beside the usual rest, so P(X > x) ≈ E[number of claims above x - E X].
How well that agrees with the FFT where both can be seen says how far to trust it.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

# Chances, as fractions of that of any loss, at which the two may be joined. The FFT is good to the
# last of them.
_JOINS = 10.0 ** -np.arange(5, 12)
FLOOR = _JOINS[-1]
_AGREEMENT = 0.05
_ATOMS_PER_E = 32
_FARTHEST = 96  # In powers of e.


class FarTail(NamedTuple):
    """What replaces the rows after `last` of each column of a sorted law.

    `doubt` is the mass by which each probability may be wrong.
    """

    last: np.ndarray
    values: np.ndarray
    probs: np.ndarray
    doubt: np.ndarray


def far_tail(
    values: np.ndarray,
    survival: np.ndarray,
    claims_above: Callable[[np.ndarray], np.ndarray],
    *,
    mean: np.ndarray,
    largest: np.ndarray,
    heavy: np.ndarray,
    order: np.ndarray,
    huge: float,
) -> FarTail:
    """Extend sorted laws of shape (atoms, columns) until their moment of `order` is complete."""
    columns = np.arange(values.shape[1])
    any_loss = np.where(values[0] > 0, 1, survival[0])
    joins = np.stack([np.argmax(survival <= chance * any_loss, axis=0) for chance in _JOINS])
    edges = (values[joins, columns] + values[np.minimum(joins + 1, len(values) - 1), columns]) / 2

    def estimate(amounts: np.ndarray) -> np.ndarray:
        return np.where(amounts < largest, claims_above(np.maximum(amounts - mean, amounts / 8)), 0)

    misfit = np.nan_to_num(abs(np.log(survival[joins, columns] / estimate(edges))), nan=np.inf)
    misfit = np.maximum(misfit[1:], misfit[:-1])  # Two in a row do not agree by accident.
    trusted = heavy & (misfit.min(axis=0) < _AGREEMENT)
    chosen = np.where(trusted, 1 + misfit.argmin(axis=0), len(_JOINS) - 1)
    last, edge, misfit = joins[chosen, columns], edges[chosen, columns], misfit[chosen - 1, columns]
    left = np.maximum(survival[last, columns], 0)

    powers = np.arange(_FARTHEST + 1)[:, None]
    amounts = np.minimum(edge * np.exp(powers), huge)
    scan = np.log(estimate(amounts))
    worth = scan + np.minimum(order, 1e3) * np.log(amounts / edge)
    needed = (scan > -650) & (worth > np.max(worth, axis=0) - 12) & (amounts < huge)
    reach = 1 + min(np.max(np.where(needed, powers, 0)), _FARTHEST - 1)

    amounts = np.minimum(
        edge * np.exp(np.arange(reach * _ATOMS_PER_E + 1) / _ATOMS_PER_E)[:, None], huge
    )
    above = np.minimum.accumulate(estimate(amounts), axis=0)
    above = above * np.where(above[0] > left, left / above[0], 1)
    probs = np.concatenate([left - above[:1], -np.diff(above, axis=0), above[-1:]])
    # Between two edges the law is close to a Pareto law, whose mean there lies below the middle.
    drop = np.clip(np.nan_to_num(np.log(above[:-1] / above[1:])), 1e-3, 500)
    inside = amounts[:-1] * (amounts[1:] / amounts[:-1]) ** (1 / drop - 1 / np.expm1(drop))
    atoms = np.minimum(np.nan_to_num(np.concatenate([amounts[:1], inside, amounts[-1:]])), largest)

    doubt = probs * np.where(trusted, misfit, 10)
    # Mass that the estimate does not place, and mass past the end, may lie much further out.
    ended = values[last, columns] >= largest * (1 - 1e-9)
    doubt[0] = np.where(trusted | ended, 0, 100 * np.maximum(left, FLOOR * any_loss))
    doubt[-1] = 1000 * probs[-1]
    return FarTail(last, atoms, probs, doubt)
