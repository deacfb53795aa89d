"""Reading a concrete rule at any number of totals, with one compilation for all of them."""

import numpy as np

from afpo_jax._core import Numbers
from afpo_jax._member_shares import member_shares
from afpo_jax._solver import BLOCK_CELLS, Rule

_FEWEST, _MOST = 4, 256  # Totals in a batch.


def log_multipliers(rule: Rule, totals: Numbers) -> np.ndarray:
    """`rule.log_multiplier` at totals of shape (k,)."""
    batches = [np.asarray(rule.log_multiplier(batch)) for batch in _batches(rule, totals)]
    return np.concatenate(batches)[: np.size(totals)]


def shares_at(rule: Rule, totals: Numbers) -> np.ndarray:
    """Every member's share at each total, shape (k, n)."""
    everyone, batches = np.arange(rule.log_alpha.size), _batches(rule, totals)
    shares = [member_shares(rule, log_multipliers(rule, batch), everyone) for batch in batches]
    return np.vstack(shares)[: np.size(totals)]


def _batches(rule: Rule, totals: Numbers) -> np.ndarray:
    # Two of the solver's blocks, which hide the cost of a call.
    size = int(np.clip(1 << (BLOCK_CELLS // rule.log_alpha.size).bit_length(), _FEWEST, _MOST))
    totals = np.asarray(totals)
    return np.pad(totals.astype(float), (0, -totals.size % size), mode="edge").reshape(-1, size)
