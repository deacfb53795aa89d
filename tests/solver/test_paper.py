"""The solver against the paper's closed forms and tables, and against reference pools."""

import chex
import numpy as np
import pytest
from scipy import optimize

import afpo_jax as afpo
from afpo_jax import disutility as du
from tests.solver.pools import REFERENCE, reference, small_pool

TOTALS = np.array([0, 0.3, 7, 55.5, 1000])


@pytest.mark.parametrize("name", REFERENCE)
def test_reference_pools_match(name):
    case = REFERENCE[name]
    rule = afpo.solve(*reference(name))
    np.testing.assert_allclose(rule.log_alpha, case["log_alpha"], rtol=0, atol=1e-9)
    np.testing.assert_allclose(rule.shares(case["totals"]), case["shares"], rtol=1e-9, atol=1e-200)


@pytest.mark.parametrize("name", ["paper_sensitivity_table", "power_wide_spread"])
def test_algorithm_one_reaches_the_same_rule_and_keeps_its_history(name):
    pool, disutility = reference(name)
    rule = afpo.solve(pool, disutility, method="fixed_point")
    np.testing.assert_allclose(rule.log_alpha, REFERENCE[name]["log_alpha"], rtol=0, atol=1e-9)
    first = afpo.psi(pool, disutility, np.full(4, 0.25))
    assert rule.history.euclidean[0] == pytest.approx(np.linalg.norm(first - 0.25))
    assert rule.history.hilbert[0] == pytest.approx(np.ptp(np.log(first)))
    hilbert, steps = np.asarray(rule.history.hilbert), int(rule.iterations)
    assert (np.diff(hilbert[:steps]) < 0).all()
    assert np.isnan(hilbert[steps:]).all()


class TestClosedForms(chex.TestCase):
    @chex.variants(with_jit=True, without_jit=True)
    def test_identical_members_share_equally(self):
        rule = self.variant(afpo.solve)(small_pool([1, 1, 1, 1]), du.Exponential([3, 3, 3, 3]))
        chex.assert_shape(rule.shares(TOTALS.reshape(5, 1)), (5, 1, 4))
        np.testing.assert_allclose(rule.shares(TOTALS), np.outer(TOTALS, [0.25] * 4), rtol=1e-12)

    @chex.variants(with_jit=True, without_jit=True)
    def test_two_members_with_doubled_sigma(self):
        pool, disutility = reference("two_members_closed_form")
        support, probs = np.asarray(pool.support), np.asarray(pool.probs)

        def second(a, s):
            return np.sqrt(a * s + a * a / 4) - a / 2

        a = optimize.brentq(lambda a: probs @ second(a, support) - 1, 1e-3, 1e3, xtol=1e-14)
        rule = self.variant(afpo.solve)(pool, disutility)
        np.testing.assert_allclose(rule.alpha, [a / (1 + a), 1 / (1 + a)], rtol=1e-12)
        np.testing.assert_allclose(rule.shares(TOTALS)[:, 1], second(a, TOTALS), rtol=1e-12)


def test_one_sigma_gives_the_mean_proportional_rule_in_one_step():
    means = np.array([0.1282, 1.966, 0.2575, 0.01446])
    rule = afpo.solve(small_pool(means), du.Power([2, 2, 2, 2]), method="fixed_point")
    assert rule.iterations == 1
    np.testing.assert_allclose(rule.shares(TOTALS), np.outer(TOTALS, means / means.sum()), 1e-12)
    assert [f"{x:.2e}" for x in rule.alpha] == ["1.25e-02", "5.32e-05", "3.10e-03", "9.84e-01"]


def test_the_sensitivity_table_from_its_loss_model():
    claims = afpo.severity.NegativeBinomial(4, 0.47)
    pool = afpo.aggregate(afpo.losses.CompoundPoisson([0.26] * 4, claims))
    alpha = afpo.solve(pool, du.Power([1, 2, 3, 4])).alpha
    np.testing.assert_allclose(alpha, [0.6295, 0.2231, 0.0994, 0.0479], atol=5e-5)


@pytest.mark.parametrize("slope", [0.0, 0.7])
def test_unfloored_hara_with_one_slope_is_linear_after_one_step(slope):
    pool, tolerance = small_pool(), np.array([20.0, 5, 2, 1])
    rule = afpo.solve(pool, du.Hara(slope, tolerance, floor=False), method="fixed_point")
    assert rule.iterations == 1
    means = np.asarray(pool.means)
    quota = (slope * means + tolerance) / (slope * means + tolerance).sum()
    expected = means + np.outer(TOTALS - means.sum(), quota)
    assert expected.min() < 0
    np.testing.assert_allclose(rule.shares(TOTALS), expected, rtol=1e-11)
