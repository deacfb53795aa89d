"""Scenarios in which few members have a loss, held as a SciPy sparse array."""

from typing import TypeAlias

import numpy as np
from scipy import sparse

from afpo_jax._core import Numbers

# Shape (scenarios, members), in money.
Scenarios: TypeAlias = np.ndarray | sparse.csr_array


def as_scenarios(losses: Numbers | sparse.sparray) -> Scenarios:
    """Concrete scenarios in float64. Any sparse format becomes CSR, with repeated cells added."""
    if not sparse.issparse(losses):
        return np.asarray(losses, float)
    if np.ndim(losses) != 2:
        raise ValueError(f"the scenarios have shape {np.shape(losses)}: give (scenarios, members)")
    table = sparse.csr_array(losses, dtype=float, copy=True)
    table.sum_duplicates()
    return table
