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
_AGREEMENT = 0.05  # The most by which the logs of the two may differ, for the estimate to be used.
_ATOMS_PER_E = 32  # So that an atom's spread is a negligible part of any moment in use.
_FARTHEST = 96  # In powers of e.
_LOG_LEAST_CHANCE = -650  # A little above where float64 underflows.
_LOG_NEGLIGIBLE = -12  # A stretch that adds this little beside the largest is left out.
_HIGHEST_ORDER = 1e3  # Stands for exponential growth.
_LEAST_CLAIM = 1 / 8  # Of a total. Keeps the estimate defined for totals near the mean.
_DROPS = 1e-3, 500  # The fall of the log chance over a cell, where its mean can be computed.
# How many times its mass is in doubt: an estimate that did not agree, mass that it does not place,
# and mass past the end. The last two may lie much further out.
_UNTRUSTED, _UNPLACED, _PAST_THE_END = 10, 100, 1000

Estimate = Callable[[np.ndarray], np.ndarray]


class FarTail(NamedTuple):
    """What replaces the rows after `last` of each column of a sorted law.

    `doubt` is the mass by which each probability may be wrong.
    """

    last: np.ndarray
    values: np.ndarray
    probs: np.ndarray
    doubt: np.ndarray


def one_large_claim(totals: np.ndarray | float, mean: np.ndarray | float) -> np.ndarray:
    """The claim that makes each of these totals, beside the usual rest."""
    return np.maximum(totals - mean, _LEAST_CLAIM * totals)


def far_tail(
    values: np.ndarray,
    survival: np.ndarray,
    claims_above: Estimate,
    *,
    mean: np.ndarray,
    largest: np.ndarray | float,
    heavy: np.ndarray,
    order: np.ndarray | float,
    huge: float,
) -> FarTail:
    """Extend sorted laws of shape (atoms, columns) until their moment of `order` is complete."""

    def estimate(amounts: np.ndarray) -> np.ndarray:
        return np.where(amounts < largest, claims_above(one_large_claim(amounts, mean)), 0)

    columns, any_loss = np.arange(values.shape[1]), np.where(values[0] > 0, 1, survival[0])
    last, edge, misfit, trusted = _join(values, survival, any_loss, estimate, heavy)
    left = np.maximum(survival[last, columns], 0)
    powers = np.arange(_reach(edge, estimate, order, huge) * _ATOMS_PER_E + 1) / _ATOMS_PER_E
    atoms, probs = _atoms(np.minimum(edge * np.exp(powers)[:, None], huge), estimate, left)

    doubt = probs * np.where(trusted, misfit, _UNTRUSTED)
    ended = values[last, columns] >= largest * (1 - 1e-9)
    doubt[0] = np.where(trusted | ended, 0, _UNPLACED * np.maximum(left, FLOOR * any_loss))
    doubt[-1] = _PAST_THE_END * probs[-1]
    return FarTail(last, np.minimum(atoms, largest), probs, doubt)


def _join(
    values: np.ndarray,
    survival: np.ndarray,
    any_loss: np.ndarray,
    estimate: Estimate,
    heavy: np.ndarray,
) -> tuple[np.ndarray, ...]:
    """The row and the amount where the estimate fits best, its misfit, and whether to trust it."""
    columns = np.arange(values.shape[1])
    joins = np.stack([np.argmax(survival <= chance * any_loss, axis=0) for chance in _JOINS])
    edges = (values[joins, columns] + values[np.minimum(joins + 1, len(values) - 1), columns]) / 2
    misfit = np.nan_to_num(abs(np.log(survival[joins, columns] / estimate(edges))), nan=np.inf)
    misfit = np.maximum(misfit[1:], misfit[:-1])  # Two in a row do not agree by accident.
    trusted = heavy & (misfit.min(axis=0) < _AGREEMENT)
    chosen = np.where(trusted, 1 + misfit.argmin(axis=0), len(_JOINS) - 1)
    return joins[chosen, columns], edges[chosen, columns], misfit[chosen - 1, columns], trusted


def _reach(edge: np.ndarray, estimate: Estimate, order: np.ndarray | float, huge: float) -> int:
    """For how many powers of e past `edge` any column still adds to its moment of `order`."""
    powers = np.arange(_FARTHEST + 1)[:, None]
    amounts = np.minimum(edge * np.exp(powers), huge)
    scan = np.log(estimate(amounts))
    worth = scan + np.minimum(order, _HIGHEST_ORDER) * np.log(amounts / edge)
    needed = (scan > _LOG_LEAST_CHANCE) & (worth > np.max(worth, axis=0) + _LOG_NEGLIGIBLE)
    return 1 + min(np.max(np.where(needed & (amounts < huge), powers, 0)), _FARTHEST - 1)


def _atoms(
    edges: np.ndarray, estimate: Estimate, mass: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Spread `mass` over an atom at the first edge, one between each two, and one at the last."""
    above = np.minimum.accumulate(estimate(edges), axis=0)
    above = above * np.where(above[0] > mass, mass / above[0], 1)
    probs = np.concatenate([mass - above[:1], -np.diff(above, axis=0), above[-1:]])
    # Between two edges the law is close to a Pareto law, whose mean there lies below the middle.
    drop = np.clip(np.nan_to_num(np.log(above[:-1] / above[1:])), *_DROPS)
    inside = edges[:-1] * (edges[1:] / edges[:-1]) ** (1 / drop - 1 / np.expm1(drop))
    return np.nan_to_num(np.concatenate([edges[:1], inside, edges[-1:]])), probs
