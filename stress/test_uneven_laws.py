"""The costly cases of laws that no one even grid holds."""

import jax
import numpy as np
import pytest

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
