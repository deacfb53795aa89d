"""Hard pools with default settings, jitted, checked by bisection on the full grid."""

import jax
import numpy as np
import pytest

import afpo_jax as afpo
from tests.solver.hard_pools import FAMILIES, fairness_by_bisection, hard_pool

solve = jax.jit(afpo.solve)


@pytest.mark.parametrize(
    ("kinds", "each", "atoms", "seeds"),
    [
        (FAMILIES[:5], 1, 200, range(90)),
        (FAMILIES, 8, 800, range(18)),
        (("floored", "capped"), 3, 12, range(200, 290)),
        (("power",), 40, 1000, range(18)),
    ],
)
def test_hard_pools_are_fair(kinds, each, atoms, seeds):
    for seed in seeds:
        pool, disutility, share = hard_pool(seed, kinds, each, atoms)
        rule = solve(pool, disutility)
        assert rule.converged, seed
        assert fairness_by_bisection(pool, share, rule.log_alpha) < 1e-8, seed
        assert np.exp(rule.log_alpha).sum() == pytest.approx(1)
