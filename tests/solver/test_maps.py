"""The properties that the paper proves for φ, as seeded property tests."""

import jax
import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import afpo_jax as afpo
from afpo_jax import disutility as du
from tests.solver.pools import small_pool


def four(low, high):
    return st.lists(st.floats(low, high), min_size=4, max_size=4).map(np.array)


weights, sigmas = four(0.01, 10), four(0.3, 8)


def hilbert(x, y):
    return np.ptp(np.log(x / y))


@given(weights, sigmas, weights)
def test_phi1_allocates_each_total_and_phi2_is_fair(means, sigma, alpha):
    pool, disutility = small_pool(means), du.Power(sigma)
    J = np.asarray(afpo.phi1(pool, disutility, alpha))
    np.testing.assert_allclose(((J[:, None] / alpha) ** (1 / sigma)).sum(1), pool.support, 1e-12)
    fair = np.asarray(afpo.phi2(pool, disutility, J))
    np.testing.assert_allclose(pool.probs @ (J[:, None] / fair) ** (1 / sigma), pool.means, 1e-11)
    np.testing.assert_allclose(afpo.phi(pool, disutility, alpha), fair, 1e-11)
    np.testing.assert_allclose(afpo.psi(pool, disutility, alpha), fair / fair.sum(), 1e-11)


@given(sigmas, weights, st.floats(1e-6, 1e6))
def test_phi_is_homogeneous(sigma, alpha, scale):
    pool, disutility = small_pool(), du.Power(sigma)
    expected = scale * afpo.phi(pool, disutility, alpha)
    np.testing.assert_allclose(afpo.phi(pool, disutility, scale * alpha), expected, rtol=1e-11)


@given(sigmas, weights, st.integers(0, 3))
def test_phi_is_strongly_monotone(sigma, alpha, member):
    pool, disutility = small_pool(), du.Power(sigma)
    raised = alpha * np.where(np.arange(4) == member, 1.5, 1)
    assert (afpo.phi(pool, disutility, raised) > afpo.phi(pool, disutility, alpha)).all()


@given(sigmas, weights, weights)
def test_psi_contracts_the_hilbert_metric(sigma, x, y):
    assume(hilbert(x, y) > 1e-6)
    pool, disutility = small_pool(), du.Power(sigma)
    assert hilbert(afpo.psi(pool, disutility, x), afpo.psi(pool, disutility, y)) < hilbert(x, y)


@given(weights, sigmas, st.permutations(range(4)))
def test_member_order_does_not_matter(means, sigma, order):
    plain = afpo.solve(small_pool(means), du.Power(sigma))
    moved = afpo.solve(small_pool(means[order]), du.Power(sigma[order]))
    np.testing.assert_allclose(moved.log_alpha, np.asarray(plain.log_alpha)[order], atol=1e-10)


@given(weights, sigmas, st.floats(-2, 8))
def test_the_money_unit_does_not_matter(means, parameter, digits):
    unit, pool, totals = 10**digits, small_pool(means), np.array([0.5, 5, 50])
    scaled = afpo.Pool(pool.support * unit, pool.probs, pool.means * unit)
    for plain, in_units in [
        (du.Power(parameter), du.Power(parameter)),
        (du.Exponential(parameter), du.Exponential(parameter * unit)),
    ]:
        shares = afpo.solve(scaled, in_units).shares(totals * unit) / unit
        np.testing.assert_allclose(shares, afpo.solve(pool, plain).shares(totals), rtol=1e-9)


def test_the_maps_differentiate_twice_in_every_input():
    pool = small_pool()

    def through_all(t):
        tilted = pool.probs * (1 + t / (1 + pool.support))
        support = pool.support * (1 + t)
        probs = tilted / tilted.sum()
        means = pool.means + t * np.arange(4.0)
        moved = afpo.Pool(support, probs, means * (probs @ support) / means.sum())
        disutility, alpha = du.Power(np.arange(1.0, 5) + t), np.array([4.0, 3, 2, 1]) + t
        J = afpo.phi1(moved, disutility, alpha)
        return J[7] + afpo.phi2(moved, disutility, J)[1] + afpo.phi(moved, disutility, alpha)[2]

    both = jax.jit(lambda t: jax.jvp(jax.value_and_grad(through_all), (t,), (1.0,)))
    (_, reverse), (forward, second) = both(0.0)
    low, high = both(-1e-5)[0], both(1e-5)[0]
    np.testing.assert_allclose([forward, reverse], (high[0] - low[0]) / 2e-5, rtol=1e-7)
    assert second == pytest.approx(float(high[1] - low[1]) / 2e-5, rel=1e-7)


def test_bad_arguments_raise_or_give_nan():
    pool, disutility = small_pool(), du.Power([1, 2, 3, 4])
    with pytest.raises(ValueError, match=r"member 2 .*alpha must be positive"):
        afpo.phi(pool, disutility, [1, 1, 0, 1])
    with pytest.raises(ValueError, match="one value for each total"):
        afpo.phi2(pool, disutility, [1, 2])
    with pytest.raises(ValueError, match="J must be positive"):
        afpo.phi2(pool, disutility, -pool.support)
    assert np.isnan(jax.jit(afpo.psi)(pool, disutility, np.array([1.0, 1, -1, 1]))).all()
