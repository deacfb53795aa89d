"""The benchmark's peers solve the same problem, so that its comparisons mean something."""

import numpy as np
import pytest

import afpo_jax as afpo
from benchmarks import peers, pools


@pytest.mark.parametrize("kind", ["paper", "mixed", "power", "capped"])
def test_peers_agree_with_the_solver(kind):
    case = pools.build(kind, 10)
    pool = afpo.aggregate(case.model)
    means = np.asarray(pool.means)
    disutility, shares = case.preferences(pool)
    expected = afpo.solve(pool, disutility).log_alpha
    grid = peers.Grid.of(np.asarray(pool.support), np.asarray(pool.probs), means)
    start = -np.asarray(disutility.log_marginal(means))
    np.testing.assert_allclose(peers.dense_numpy(grid, shares), expected, atol=1e-9)
    for method in peers.SCIPY_METHODS:
        np.testing.assert_allclose(
            peers.scipy_root(grid, shares, start, method), expected, atol=1e-8
        )
    if kind == "power":
        np.testing.assert_allclose(
            peers.cvxpy_clarabel(grid, np.asarray(disutility.sigma)), expected, atol=1e-3
        )
