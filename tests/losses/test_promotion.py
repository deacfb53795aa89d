"""Loss models under JAX's strictest promotion rules."""

import jax
import numpy as np
import pytest
from scipy import stats

from afpo_jax import aggregate, losses, severity


@pytest.fixture(autouse=True)
def strict():
    with jax.numpy_dtype_promotion("strict"), jax.numpy_rank_promotion("raise"):
        yield


def mixed(rate):
    """Members with means of 1, 2, 1 and 2 times the rate, and parameters of two precisions."""
    claims = severity.Gamma(np.float32([1, 2]), [0, 0.5])
    return losses.concatenate(
        [
            losses.CommonMixing(losses.CompoundPoisson(rate, claims), severity.Gamma(1, 0.5)),
            losses.Bernoulli(rate, severity.Layer(stats.uniform(0, 4), coinsurance=0.5)),
            losses.CompoundBinomial(1, rate, severity.Empirical([[1, 3]])),
        ]
    ).take([3, 2, 0, 1])


def test_a_concrete_model_is_evaluated_and_aggregated():
    model = mixed(0.5)
    np.testing.assert_allclose(model.expected_loss(), [1, 0.5, 0.5, 1])
    np.testing.assert_allclose(model.cumulant(0.1)[0], np.log(0.5 + np.exp([0.1, 0.3]).sum() / 4))
    pool = aggregate(model)
    np.testing.assert_allclose(pool.probs @ pool.support, 3)


def test_a_traced_model_has_its_derivatives():
    slopes = jax.jacrev(jax.jit(lambda rate: mixed(rate).expected_loss()))(0.5)
    np.testing.assert_allclose(slopes, [2, 1, 1, 2])
