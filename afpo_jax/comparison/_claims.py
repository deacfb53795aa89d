"""Two facts that only the comparison needs, about a loss model whose arrays are NumPy's."""

import numpy as np

from afpo_jax.aggregation._aggregate import outline_of
from afpo_jax.losses import LossModel
from afpo_jax.losses._parts import all_parts


def claims_above(model: LossModel, amounts: np.ndarray) -> np.ndarray:
    """The expected number of each member's claims above some amounts, however small it is.

    `amounts` has shape (m,), or (m, n) for amounts of each member's own. The result is (m, n).
    """
    result = np.empty((len(amounts), model.size))
    for part in all_parts(model._groups()):
        if amounts.ndim == 1:
            part = part.merged()
            chances = part.severity.survival_at(amounts[:, None])
            if part.rows is not None and chances.shape[1] > 1:
                chances = chances[:, part.rows]
        else:
            chances = part.severity.survival_at(amounts[:, part.members])
        result[:, part.members] = part.claim_rate() * np.maximum(chances, 0)
    return result


def total_variance(model: LossModel) -> float:
    """Var S, which may be infinite."""
    variance = float(np.asarray(model.variance(), float).sum())
    if model.independent or variance == np.inf:
        return variance
    return float(outline_of(model)[1].variance)
