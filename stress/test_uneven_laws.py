"""The costly cases of laws that no one even grid holds."""

import jax
import numpy as np
import pytest
from scipy import stats

from afpo_jax import aggregate, losses, severity


def with_giant(rate=5, chance=1e-3, giant=1e9):
    everyday = losses.CompoundPoisson(rate, severity.Gamma(1000, 1))
    return losses.concatenate([everyday, losses.Bernoulli(chance, severity.Fixed(giant))])


def test_a_body_that_no_grid_resolves_is_refused():
    with pytest.raises(ValueError, match="no grid resolves"):
        aggregate(with_giant(1e12, 1e-3, 1e22))


def test_the_body_has_derivatives_under_strict_promotion():
    def summary(rate):
        pool = aggregate(with_giant(rate))
        return pool.probs[0], pool.probs @ jax.numpy.exp(-pool.support / 4000)

    with (
        jax.enable_x64(True),
        jax.numpy_dtype_promotion("strict"),
        jax.numpy_rank_promotion("raise"),
    ):
        _, (none, laplace) = jax.jvp(summary, (5.0,), (1.0,))
    np.testing.assert_allclose(none, -0.999 * np.exp(-5), rtol=1e-9)
    np.testing.assert_allclose(laplace, -0.999 * 0.2 * np.exp(-1), rtol=1e-3)


@pytest.mark.parametrize("seed", range(60))
def test_a_random_body_beside_a_giant_matches_its_series(seed):
    rng = np.random.default_rng(seed)
    rate, cv, chance, size = 10 ** rng.uniform([-3, -1, -8, 6], [2.5, 1.3, -1, 13])
    giants = severity.Fixed(size), severity.Gamma(size, 0.1), severity.LogNormal(size, 0.2)
    everyday = losses.CompoundPoisson(rate, severity.Gamma(1000, cv))
    with jax.enable_x64(seed % 2 == 0):
        pool = aggregate(losses.concatenate([everyday, losses.Bernoulli(chance, giants[seed % 3])]))
    support, probs = np.asarray(pool.support, float), np.asarray(pool.probs, float)
    body = np.flatnonzero((support > 1e-6) & (support < size / 4))[::10]
    counts = np.arange(1, rate + 8 * rate**0.5 + 20)
    given = stats.gamma.sf(support[body], counts[:, None] / cv**2, scale=1000 * cv**2)
    exact = chance + (1 - chance) * stats.poisson.pmf(counts, rate) @ given
    found = np.cumsum(probs[::-1])[::-1] - probs / 2
    np.testing.assert_allclose(found[body], exact, atol=4e-4 * min(rate + chance, 1))
    none = (1 - chance) * np.exp(-rate)
    np.testing.assert_allclose(probs @ (support == 0), none, rtol=1e-4, atol=1e-15)
