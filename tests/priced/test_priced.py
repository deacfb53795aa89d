"""Three members and four scenarios nearly throughout, so that few solves are compiled."""

import warnings

import jax
import numpy as np
import pytest

import afpo_jax as afpo
from afpo_jax.disutility import Capped, Exponential, Power
from afpo_jax.priced._sums import PricedSums
from tests.priced.groups import best_defection, equivalents, small_pool
from tests.solver.pools import large_pool, sigmas

LOSSES = np.array([[1.0, 0, 0], [2, 1, 0], [1, 6, 2], [3, 3, 13]])
CHANCES, SIGMA = np.array([0.5, 0.3, 0.15, 0.05]), np.array([1.0, 2, 4])
POOL, TOTALS, INF = afpo.Pool.from_scenarios(LOSSES, CHANCES), LOSSES.sum(1), np.inf


def capped(sigma=SIGMA, caps=(INF, INF, INF)):
    return Capped(Power(sigma), np.array(caps, float))


def proportional(losses, chances):
    return np.outer(losses.sum(1), chances @ losses) / (chances @ losses).sum()


def assert_equilibrium(rule, starts, chances=CHANCES):
    """Prices are read off an uncapped member's marginal, not taken from the rule."""
    shares = np.asarray(rule.shares(starts.sum(1)))
    prices = np.asarray(rule.disutility.marginal(shares))[:, 0]
    prices = prices / (chances @ prices)
    np.testing.assert_allclose(rule.price(starts.sum(1)), prices, rtol=1e-9)
    np.testing.assert_allclose(chances * prices @ shares, chances * prices @ starts, rtol=1e-9)
    np.testing.assert_allclose(rule.flat_bills, chances * prices @ starts, rtol=1e-9)
    np.testing.assert_allclose(rule.expected_shares, chances @ shares, rtol=1e-9)
    return shares


@pytest.mark.parametrize(
    ("start", "bills", "worst_year", "costs"),
    [
        (
            "proportional",
            [0.842493, 1.317345, 1.540162],
            [8.227489, 6.663713, 4.108798],
            [2.063341, 2.808693, 2.512267],
        ),
        (
            "alone",
            [0.237596, 0.619841, 2.842562],
            [3.273081, 4.809334, 10.917585],
            [0.754022, 1.863535, 6.289769],
        ),
    ],
)
def test_known_values(start, bills, worst_year, costs):
    alone = start == "alone"
    rule = afpo.solve_priced(
        POOL, Power(SIGMA) if alone else capped(), losses=[None, LOSSES][alone]
    )
    shares = assert_equilibrium(rule, LOSSES if alone else proportional(LOSSES, CHANCES))
    assert isinstance(rule, afpo.Rule) and rule.start == start and rule.fairness_error <= 1e-10
    np.testing.assert_allclose(rule.expected_bills, bills, atol=1e-6)
    np.testing.assert_allclose(rule.surcharges, bills - CHANCES @ LOSSES, atol=1e-6)
    np.testing.assert_allclose(shares[-1], worst_year, atol=1e-6)
    np.testing.assert_allclose(equivalents(shares, CHANCES, SIGMA), costs, atol=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_no_member_and_no_group_gains_by_leaving(seed):
    losses, chances, sigma = small_pool(seed, 3, 4)
    pool, even = afpo.Pool.from_scenarios(losses, chances), proportional(losses, chances)
    for starts, rule in (
        (even, afpo.solve_priced(pool, capped(sigma))),
        (losses, afpo.solve_priced(pool, Power(sigma), losses=losses, weights=chances)),
    ):
        shares = np.asarray(rule.shares(pool.support))
        assert best_defection(shares, starts, chances, sigma) < 1e-7


def test_someone_would_leave_the_fair_rule():
    shares = np.asarray(afpo.solve(POOL, capped()).shares(TOTALS))
    assert best_defection(shares, proportional(LOSSES, CHANCES), CHANCES, SIGMA) > 0.2


def test_a_cover_is_taken_off_each_start_as_its_premium_is_split():
    weights = np.array([0.2, 0.3, 0.5])
    cover = afpo.stop_loss(POOL, 8, limit=6, loading=0.4, weights=weights)
    rule = afpo.solve_priced(cover, Power(SIGMA), losses=LOSSES)
    assert_equilibrium(rule, LOSSES - np.outer([0, 0, 1, 6], weights))
    np.testing.assert_allclose(rule.expected_bills - rule.expected_shares, 0.63 * weights)
    with pytest.raises(afpo.MemberError, match="pass the cover in place of its pool"):
        afpo.solve_priced(cover.pool, Power(SIGMA), losses=LOSSES)


def test_a_start_above_a_cap_is_named():
    with pytest.warns(afpo.priced.StartBreaksCap, match="member 1: proportional sharing can cost"):
        rule = afpo.solve_priced(POOL, capped(caps=[INF, 6.6, 5]))
    assert rule.start_breaks_cap.tolist() == [False, True, False]
    assert assert_equilibrium(rule, proportional(LOSSES, CHANCES))[-1, 1] == 6.6


def test_a_total_at_the_sum_of_hard_caps_has_a_price():
    with warnings.catch_warnings(action="ignore", category=afpo.priced.StartBreaksCap):
        rule = afpo.solve_priced(POOL, capped(caps=[8, 6.5, 4.5]))
    prices, shares = CHANCES * rule.price(TOTALS), np.asarray(rule.shares(TOTALS))
    np.testing.assert_allclose(prices @ shares, prices @ proportional(LOSSES, CHANCES), rtol=1e-9)
    np.testing.assert_allclose(rule.price(19), rule.price(19 - 1e-9), rtol=1e-7)


def test_a_cap_below_the_price_of_a_flat_bill_is_refused():
    tight = capped(caps=[INF, 6.9, 1.5])
    with pytest.raises(afpo.MemberError, match=r"members 2 \(got 1.5\), 1 .* raise the caps"):
        afpo.solve_priced(POOL, tight)
    rule = afpo.solve_priced(POOL, tight, throw=False)
    assert rule.status == afpo.Status.NO_FAIR_RULE and np.isnan(rule.expected_bills).all()


def test_running_out_of_steps_gives_no_rule():
    with pytest.raises(afpo.ConvergenceError, match="raise max_steps"):
        afpo.solve_priced(POOL, capped(), max_steps=0)


def test_a_price_that_rests_on_the_end_of_the_grid_is_refused():
    totals, chances = np.array([1, 2, 3, 1e5]), np.array([0.5, 0.3, 0.2 - 1e-9, 1e-9])
    pool = afpo.Pool(totals, chances, chances @ totals * np.array([0.2, 0.3, 0.5]))
    with pytest.raises(ValueError, match=r"very end of the pool's grid; put a limit on claims"):
        afpo.solve_priced(pool, capped())


def test_a_price_needs_one_more_moment_than_a_reserve():
    model = afpo.losses.CompoundPoisson([1, 2, 3], afpo.severity.GeneralizedPareto(0.4, 1))
    afpo.reserve.check_tail(model, Power(2))
    afpo.priced.check_tail(model, Power([1.4, 2, 9]))
    for disutility in (Power(1.5), Exponential(100)):
        with pytest.raises(ValueError, match="price of the total is infinite; put a limit"):
            afpo.priced.check_tail(model, disutility)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weights": CHANCES}, "weights go with scenarios"),
        ({"losses": LOSSES[:, :2]}, "for 2 members and the pool for 3"),
        ({"losses": LOSSES, "weights": np.ones(4)}, "not the one in the pool"),
        ({"losses": LOSSES * np.nan}, "must be finite"),
        ({"tol": 0}, "tol must be"),
        ({"max_steps": -1}, "max_steps must be a"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        afpo.solve_priced(POOL, Power(SIGMA), **options)


@pytest.mark.parametrize("cancelling", [[1.0, 1, 0, -14], [1.0, 1, 0, -16]])
def test_recoveries_that_leave_a_start_worthless_are_refused(cancelling):
    losses = np.column_stack([cancelling, [1, 2, 5, 30], [1, 2, 5, 9]])
    with pytest.raises(afpo.MemberError, match="member 0: recoveries"):
        afpo.solve_priced(afpo.Pool.from_scenarios(losses, CHANCES), Power(SIGMA), losses=losses)


def test_a_rule_is_rebuilt_from_its_arrays():
    rule = afpo.solve_priced(POOL, capped())
    names = "pool", "disutility", "log_alpha", "status", "iterations", "fairness_error", "start"
    parts = {name: getattr(rule, name) for name in names} | rule.arrays()
    np.testing.assert_array_equal(afpo.PricedRule(**parts).price(TOTALS), rule.price(TOTALS))
    for damage in ({"flat_bills": np.ones(2)}, {"premiums": np.full(3, np.nan)}, {"start": "x"}):
        with pytest.raises(ValueError, match=r"each member|finite|start must"):
            afpo.PricedRule(**parts | damage)


def test_the_gradient_agrees_with_finite_differences():
    def bill(sigma):
        return afpo.solve_priced(POOL, Power(sigma), losses=LOSSES).expected_bills[0]

    slopes = [(bill(SIGMA + step) - bill(SIGMA - step)) / 2e-4 for step in 1e-4 * np.eye(3)]
    np.testing.assert_allclose(jax.jit(jax.grad(bill))(SIGMA), slopes, rtol=1e-5)


def test_a_capped_pool_of_hundreds_is_priced_by_panels_alone(monkeypatch):
    monkeypatch.setattr(PricedSums, "expected", None)
    pool, sigma = large_pool(), sigmas()
    totals, chances, means = (np.asarray(x) for x in (pool.support, pool.probs, pool.means))
    caps = np.where(np.arange(300) % 2, 1.1 * means, INF)
    with pytest.warns(afpo.priced.StartBreaksCap):
        rule = afpo.solve_priced(pool, capped(sigma, caps))
    assert_equilibrium(rule, np.outer(totals, means / means.sum()), chances)
