"""The law of each member's own loss, for comparing a rule with going alone."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from afpo_jax._core import Numbers
from afpo_jax.aggregation._transforms import alike, by_law
from afpo_jax.losses import LossModel
from afpo_jax.losses._combined import as_model
from afpo_jax.losses._counts import Poisson
from afpo_jax.losses._own_law import Damped
from afpo_jax.losses._parts import Part, all_parts
from afpo_jax.severity import ClaimGrid, slices

# A Taylor series in the rate, of this many terms, is exact to rounding up to this rate.
_TERMS, _SMALL_RATE = 24, 1.0


def member_laws(model: LossModel, step: Numbers, size: int) -> Iterator[tuple[Any, Any]]:
    """The law of each member's yearly loss, block by block, with claims' means preserved.

    Args:
        model: a concrete loss model.
        step: the grid's spacing in money, a scalar or of shape (n,). Members with one severity
            and one step share most of the work.
        size: the number of points on the grid, which starts at 0.

    Yields:
        NumPy arrays `(members, probs)`, where probs[j, k] is the chance that member members[j]
        loses k steps, right to about 1e-12. What a row lacks of 1 lies beyond the grid.
    """
    model = as_model(model)._concrete("member_laws")
    steps = np.asarray(step, float)
    if steps.shape not in ((), (model.size,)) or not np.all((steps > 0) & (steps < np.inf)):
        raise ValueError("step must be positive and finite: one number, or one for each member")
    if size < 2:
        raise ValueError(f"size must be at least 2, not {size}")
    circle = Damped(np, size)
    for part in all_parts(model._groups()):
        own = np.broadcast_to(steps, model.size)[part.members]
        for value in np.unique(own):
            some = part.select(np.flatnonzero(own == value)).merged()
            for members, probs in _laws(some, ClaimGrid(value, size), circle):
                yield some.members[members], probs


def _laws(part: Part, grid: ClaimGrid, circle: Damped) -> Iterator[tuple[Any, Any]]:
    """Blocks of members, with P(X = k step) in a row for each."""
    for claims, members, columns in by_law(part, grid, circle.length):
        d = circle.claim(claims.exceed)
        shared = np.zeros(len(members), bool)
        if isinstance(part.count, Poisson) and part.factor is None:
            rates = part.claim_rate()[members]
            shared = rates <= _SMALL_RATE
            shared &= np.bincount(columns, shared)[columns] > _TERMS
        for column in np.unique(columns[shared]):
            chosen = np.flatnonzero(shared & (columns == column))
            orders = np.arange(1, _TERMS + 1)
            terms = circle.sequence(np.cumprod(d[:, [column]] / orders, axis=1)).T
            terms = -np.diff(terms, axis=1, prepend=0)
            for block in slices(len(chosen), grid.size):
                rate = rates[chosen[block], None]
                probs = np.cumprod(np.tile(rate, _TERMS), axis=1) @ terms
                probs[:, 0] += 1
                probs *= probs > circle.noise / circle.powers.T * rate
                yield members[chosen[block]], probs
        members, columns = members[~shared], columns[~shared]
        for block in slices(len(members), circle.length):
            first, group = alike(part, members[block], columns[block])
            excess = part.select(members[block][first]).excess(d[:, columns[block][first]])
            probs = -np.diff(
                circle.exceedance(excess, gaps=part.severity.is_discrete()).T, axis=1, prepend=1
            )
            yield members[block], np.maximum(probs, 0)[group]
