import chex
import jax
import numpy as np
import pytest

import afpo_jax as afpo


class TestScenarios(chex.TestCase):
    @chex.variants(with_jit=True, without_jit=True)
    def test_weights_on_any_scale_give_the_law_and_the_means(self):
        pool = self.variant(afpo.Pool.from_scenarios)([[1, 2], [3, 0], [0, 8]], [1, 1, 2])
        np.testing.assert_array_equal(pool.support, [3, 3, 8])
        np.testing.assert_array_equal(pool.probs, [0.25, 0.25, 0.5])
        np.testing.assert_array_equal(pool.means, [1, 4.5])


@pytest.mark.parametrize("x64", [True, False])
@pytest.mark.parametrize("build", [afpo.Pool.from_scenarios, jax.jit(afpo.Pool.from_scenarios)])
def test_recoveries_are_netted_and_what_cancels_is_exactly_zero(build, x64):
    table = np.array(
        [[0.3, -0.1, -0.2, 0], [-0.3, 0.1, 0.2, 0], [6, 3, 0.3, -0.1], [2, 1, -0.3, 0.1]]
    )
    with jax.enable_x64(x64):
        pool = build(table)
    np.testing.assert_allclose(pool.support, [0, 0, 9.2, 2.8], rtol=1e-6, atol=0)
    np.testing.assert_allclose(pool.means, [2, 1, 0, 0], rtol=1e-6, atol=0)
    np.testing.assert_array_equal(pool.probs, 0.25)


def test_large_recoveries_cost_a_float32_pool_no_digits():
    with jax.enable_x64(False):
        pool = afpo.Pool.from_scenarios([[1e8 + 1, -1e8], [-1e8, 1e8 + 3]])
    assert (pool.support.tolist(), pool.means.tolist()) == ([1, 3], [0.5, 1.5])


@pytest.mark.parametrize("table", [[[3.0, -4], [1, 9]], [[3.0, -1], [4, 0]]])
def test_a_negative_total_or_mean_under_a_trace_gives_nan(table):
    assert np.isnan(jax.jit(afpo.Pool.from_scenarios)(np.array(table)).probs).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([0, 2], [0.5, 0.4], [1]), r"probs must sum to 1.*got 0\.9"),
        (([0, 2], [1.5, -0.5], [1]), "not negative.*index 1"),
        (([0, 2], [0.5, np.nan], [1]), "probability.*got nan"),
        (([-2, 4], [0.5, 0.5], [1]), "support.*not negative"),
        (([0, 2], [0.5, 0.5], [0.6, 0.5]), r"must sum to E S.*got 1\.1"),
        (([0, 2], [0.5, 0.5], [1, np.inf]), "member 1 .*finite"),
        (([0, 1, 2], [0.5, 0.5], [1]), "support has 3, probs has 2"),
        (([0, 2], [0.5, 0.5], []), "means has shape"),
    ],
)
def test_a_bad_pool_is_refused_with_its_cause(arguments, message):
    with pytest.raises(ValueError, match=message):
        afpo.Pool(*arguments)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([[1, 2], [5, -4]],), r"member 1 \(got -1\).*mean loss"),
        (([[1, 9], [3, -4]],), r"total cannot be negative.*got -1 at index 1"),
        (([[1, 9], [3, np.nan]],), "member 1.*finite"),
        ((np.ma.masked_equal([[1, 99]], 99),), "masked cells"),
        (([1, 2],), "one row for each scenario"),
        (([[1], [2, 3]],), "regular array"),
        (([[1], [2]], [1]), "one weight for each scenario"),
        (([[1], [2]], [0, 0]), "all 0"),
    ],
)
def test_bad_scenarios_are_refused_with_their_cause(arguments, message):
    with pytest.raises(ValueError, match=message):
        afpo.Pool.from_scenarios(*arguments)
