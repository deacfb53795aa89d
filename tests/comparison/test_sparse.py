import numpy as np
import pytest
from scipy import sparse

import afpo_jax as afpo
from afpo_jax.comparison import _from_scenarios

RNG = np.random.default_rng(1)
# The first member has a loss in every year, and the last in none.
LOSSES = RNG.lognormal(0, 1, (3000, 4)) * (RNG.random((3000, 4)) < [1, 0.3, 0.02, 0])
WEIGHTS = RNG.integers(0, 4, 3000)
FIGURES = ("mean", "std", "value_at_risk", "tail_value_at_risk", "certainty_equivalent", "largest")


@pytest.mark.parametrize(("cells", "rtol"), [(2**22, 1e-10), (0, 1e-4)], ids=["whole", "thinned"])
def test_a_sparse_table_gives_the_figures_of_the_dense_one(monkeypatch, cells, rtol):
    monkeypatch.setattr(_from_scenarios, "AFFORDABLE", cells)
    pool = afpo.Pool.from_scenarios(LOSSES, WEIGHTS)
    rule = afpo.solve(pool, afpo.disutility.Power([1, 2, 3, 1]))
    dense = afpo.compare(rule, LOSSES, WEIGHTS, level=0.9).outcomes()
    found = afpo.compare(rule, sparse.csr_array(LOSSES), WEIGHTS, level=0.9).outcomes()
    for name, outcome in dense.items():
        for figure in FIGURES:
            expected = getattr(outcome, figure)
            np.testing.assert_allclose(getattr(found[name], figure), expected, rtol, err_msg=name)
