"""Traced loss models, which take long to compile: strict promotion, and a cv of 0."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from afpo_jax import aggregate, losses, severity

RATES = np.array([0.3, 0.5])
BURR = severity.FromScipy(stats.burr12(2, 4, scale=2))
MODELS = {
    "gamma": lambda x: losses.CompoundPoisson(RATES, severity.Gamma(2, jnp.stack([x, 0 * x]))),
    "lognormal": lambda x: losses.CompoundBinomial([1, 3], x, severity.LogNormal(2, [0, 0.3])),
    "weibull": lambda x: losses.CompoundNegativeBinomial(RATES, x, severity.Weibull(1 + x, 2)),
    "pareto": lambda x: losses.Bernoulli(RATES, severity.Layer(severity.Pareto(2, 2), x, 9)),
    "negative binomial": lambda x: losses.Direct(severity.NegativeBinomial([1, 2] * 9, 0.3 + x)),
    "its shape": lambda x: losses.Direct(severity.Layer(severity.NegativeBinomial(x, 0.6), 1)),
    "empirical": lambda x: losses.Direct(severity.Empirical([jnp.stack([x]), [1, 2]])),
    "scipy": lambda x: losses.CompoundPoisson(RATES, severity.Layer(BURR, x)),
    "spliced": lambda x: losses.Direct(
        severity.Spliced(severity.Pareto(x, 2), severity.GeneralizedPareto(x - 0.4, 1), 3 * x, x)
    ),
    "mixture": lambda x: losses.CompoundPoisson(
        RATES, severity.Mixture([severity.Fixed(3 * x), severity.LogNormal(1, x)], [x, 1 - x])
    ),
    "combined": lambda x: losses.concatenate(
        [
            losses.CommonMixing(losses.CompoundPoisson(x, severity.Fixed(1)), severity.Gamma(1, x)),
            losses.AnnualLimit(losses.CompoundPoisson(x, severity.Discrete([1, 2], [x, 1 - x])), 3),
        ]
    ).take([1, 0]),
}


@pytest.mark.filterwarnings("ignore:a step of 0.5 is too coarse")
@pytest.mark.parametrize("name", MODELS)
def test_strict_promotion_changes_neither_a_pool_nor_its_derivative(name):
    def second_moment(x):
        pool = aggregate(MODELS[name](x), step=0.5, size=256)
        return pool.probs @ pool.support**2

    with jax.enable_x64(True):
        below, middle, above = (second_moment(0.4 + h) for h in (-1e-5, 0, 1e-5))
        with jax.numpy_dtype_promotion("strict"), jax.numpy_rank_promotion("raise"):
            value, slope = jax.value_and_grad(jax.jit(second_moment))(0.4)
        np.testing.assert_allclose(value, middle, rtol=1e-8)
        np.testing.assert_allclose(slope, (above - below) / 2e-5, rtol=1e-5)


def test_a_common_factor_has_its_second_derivative_at_a_cv_of_zero():
    def chance_of_nothing(cv):
        base = losses.CompoundPoisson(2, severity.Fixed(1))
        return aggregate(losses.CommonMixing(base, severity.Gamma(1, cv)), size=32).probs[0]

    # log P(S = 0) = -log(1 + 2 cv²) / cv² = -2 + 2 cv² - ...
    with jax.enable_x64(True):
        np.testing.assert_allclose(jax.jit(jax.hessian(chance_of_nothing))(0.0), 4 * np.exp(-2))
