"""A cv of 0 is a fixed amount, so totals are Poisson counts times that amount."""

import jax
import numpy as np
import pytest
from scipy import stats

from afpo_jax import aggregate, losses, severity

FAMILIES = [severity.Gamma, severity.LogNormal]


@pytest.mark.parametrize("family", FAMILIES)
def test_the_law_is_one_atom(family):
    law = family(1000, [0, 1])
    assert law.variance().tolist() == [0, 1e6]
    assert law.largest_loss().tolist() == [1000, np.inf]
    assert law.survival([[0], [999.9], [1000]])[:, 0].tolist() == [1, 1, 0]
    assert law.tail().exponential[0] == np.inf
    layer = severity.Layer(law, deductible=300, limit=900, coinsurance=0.5)
    np.testing.assert_allclose(layer.expected_loss()[0], 350)
    np.testing.assert_allclose(layer.variance()[0], 0, atol=1e-9)
    np.testing.assert_allclose(losses.CompoundPoisson(2, law).cumulant(1e-4)[0], 2 * np.expm1(0.1))


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("deductible", [0, 300])
def test_the_total_is_exact(family, deductible):
    claims = severity.Layer(family(1234.5, [0, 0]), deductible)
    pool = aggregate(losses.CompoundPoisson([0.5, 1.5], claims))
    np.testing.assert_allclose(pool.support[:9], (1234.5 - deductible) * np.arange(9))
    np.testing.assert_allclose(pool.probs[:9], stats.poisson.pmf(np.arange(9), 2))


@pytest.mark.parametrize("family", FAMILIES)
def test_fixed_and_varying_members_share_one_array(family):
    pool = aggregate(losses.CompoundPoisson([1, 0.5], family([800, 1000], [1, 0])))
    np.testing.assert_allclose(pool.means, [800, 500])
    one_fixed_claim = pool.probs[np.argmin(abs(pool.support - 1000))]
    np.testing.assert_allclose(one_fixed_claim, 0.5 * np.exp(-1.5), rtol=2e-2)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("cv", [1e-4, 1e-9])
def test_a_cv_near_zero_gives_a_normal_law(family, cv):
    excess = severity.Layer(family(1000, cv), deductible=1000).expected_loss()
    np.testing.assert_allclose(excess, 1000 * cv * stats.norm.pdf(0), rtol=1e-5)


@pytest.mark.parametrize("family", FAMILIES)
def test_a_traced_cv_of_zero_has_the_derivatives_of_a_fixed_amount(family):
    def paid(mean, cv):
        return severity.Layer(family(mean, cv), deductible=1, coinsurance=0.5).expected_loss()

    value, slopes = jax.jit(jax.value_and_grad(paid, (0, 1)))(2.5, 0.0)
    np.testing.assert_allclose([value, *slopes], [0.75, 0.5, 0], atol=1e-12)


def test_a_common_factor_with_no_spread_only_scales_the_rates():
    def model(cv):
        base = losses.CompoundPoisson([0.25, 0.75], severity.Fixed(1))
        return losses.CommonMixing(base, severity.Gamma(2, cv))

    np.testing.assert_allclose(aggregate(model(0)).probs[:9], stats.poisson.pmf(np.arange(9), 2))
    assert model(0).total_tail().exponential == np.inf
