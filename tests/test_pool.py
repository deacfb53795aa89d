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


def test_a_negative_scenario_under_a_trace_gives_nan():
    assert np.isnan(jax.jit(afpo.Pool.from_scenarios)(np.array([[3.0, -1], [1, 4]])).probs).all()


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
        (([[1, 2], [3, -4]],), r"member 1 \(got -4\)"),
        (([1, 2],), "one row for each scenario"),
        (([[1], [2, 3]],), "regular array"),
        (([[1], [2]], [1]), "one weight for each scenario"),
        (([[1], [2]], [0, 0]), "all 0"),
    ],
)
def test_bad_scenarios_are_refused_with_their_cause(arguments, message):
    with pytest.raises(ValueError, match=message):
        afpo.Pool.from_scenarios(*arguments)
