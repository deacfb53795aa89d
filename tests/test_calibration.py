import numpy as np
import optax
import pytest

import afpo_jax as afpo
from afpo_jax import disutility as du
from tests.solver.pools import large_pool, reference, sigmas

POOL, PLANTED = large_pool(100, atoms=200, shape=12), sigmas(100)
TOTALS = np.array([60.0, 150, 220])


def calibrated(shares):
    return afpo.calibrate(POOL, du.Power(2), totals=TOTALS, shares=shares)


def test_planted_shares_are_recovered_and_sigma_up_to_its_scale():
    shares = afpo.solve(POOL, du.Power(PLANTED)).shares(TOTALS)
    found = calibrated(shares)
    assert found.converged
    np.testing.assert_allclose(found.rule.shares(TOTALS), shares, rtol=1e-6)
    assert np.ptp(np.log(found.disutility.sigma / PLANTED)) < 1e-5


def test_free_shares_are_ignored_and_impossible_targets_are_reported():
    shares = np.full((3, 100), np.nan)
    shares[2, 0] = 3 * POOL.means[0]
    assert calibrated(shares).rule.shares(TOTALS)[2, 0] == pytest.approx(shares[2, 0], rel=1e-6)
    shares[1, 0] = 4 * POOL.means[0]  # A share cannot fall as the total rises.
    missed = calibrated(shares)
    assert not missed.converged
    assert missed.error > 0.1
    assert (missed.disutility.sigma > 0).all()


def test_any_optimiser_with_a_loss_of_ones_own():
    pool, disutility = reference("two_members_closed_form")
    found = afpo.calibrate(
        pool,
        disutility,
        loss=lambda rule: (rule.shares(6.0)[0] - 3.8) ** 2,
        optimizer=optax.adam(0.05),
        tol=1e-5,
    )
    assert found.converged
    assert found.rule.shares(6)[0] == pytest.approx(3.8, abs=1e-5)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({}, "either both totals and shares, or a loss"),
        ({"totals": [1], "shares": np.ones(100)}, r"shape \(1, 100\)"),
        ({"totals": -1, "shares": np.ones(100)}, "not negative"),
        ({"totals": 1, "shares": np.full(100, np.nan)}, "not all NaN"),
        ({"totals": 1, "shares": np.ones(100), "parameters": "cap"}, "no parameter 'cap'"),
    ],
)
def test_bad_targets_are_refused(keywords, message):
    with pytest.raises(ValueError, match=message):
        afpo.calibrate(POOL, du.Power(2), **keywords)
