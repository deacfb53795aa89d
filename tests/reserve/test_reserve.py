"""The reserve rule on one small pool, so that the solver is compiled once. More is in stress/."""

import functools

import cvxpy as cp
import jax
import numpy as np
import pytest

import afpo_jax as afpo
from afpo_jax import losses, reserve, severity
from afpo_jax.cli import main
from afpo_jax.disutility import Capped, Exponential, Power, concatenate
from afpo_jax.files import Agreement
from afpo_jax.report import Report
from afpo_jax.settlement import settle
from tests.report.pages import Page, number, sheets

TOTALS, PROBS = np.array([2.0, 4, 10]), np.array([0.5, 0.3, 0.2])
MEANS, SIGMA = np.array([2.4, 1.8]), np.array([1.0, 3])
POOL, POWER = afpo.Pool(TOTALS, PROBS, MEANS), Power(SIGMA)


@functools.cache
def solved(limit):
    return reserve.solve(POOL, POWER, limit)


@pytest.mark.parametrize(
    ("limit", "log_alpha", "deviations"),
    [
        (0, [-0.265430, -1.456185], [2.44565, 0.59005]),
        (6, [-0.316564, -1.304339], [1.35374, 0.33413]),
        (20, [-0.336242, -1.253338], [0.71233, 0.17985]),
    ],
)
def test_weights_and_spread_match_a_dense_grid(limit, log_alpha, deviations):
    rule = solved(limit)
    assert rule.converged and rule.fairness_error < 1e-10 and rule.grid_error < 1e-5
    np.testing.assert_allclose(rule.log_alpha, log_alpha, atol=2e-6)
    np.testing.assert_allclose(rule.bill_moments(), [MEANS, deviations], atol=1e-5)


def test_an_estimate_has_half_the_grid_and_four_digits():
    rule = reserve.estimate(POOL, POWER, 20)
    assert 2 * rule.grid.size == solved(20).grid.size
    np.testing.assert_allclose(rule.bill_moments(), [MEANS, [0.71233, 0.17985]], atol=1e-4)


def test_bills_and_closing_reserves_match_a_dense_grid():
    rule, opening, total = solved(6), [6, 6, 3, 0, 0], [2, 10, 4, 2, 10]
    first, second = [0.74179, 3.33862, 2.57445, 2.84361, 7.30329], [1.25821, 2.07739, 1.90498]
    bills, closing = rule.shares(total, opening), rule.next_reserve(total, opening)
    np.testing.assert_allclose(bills.T, [first, [*second, 1.96918, 2.69671]], atol=1e-5)
    np.testing.assert_allclose(closing, [6, 1.41601, 3.47942, 2.81279, 0], atol=1e-5)
    np.testing.assert_allclose(bills.sum(1) - np.array(total), closing - np.array(opening))
    np.testing.assert_allclose(rule.mean_reserve, 3.94213, atol=1e-5)


def test_the_command_solves_saves_and_settles_the_same_rule(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "m.csv").write_text("member,disutility,sigma\nA,power,1\nB,power,3\n")
    (tmp_path / "s.csv").write_text("weight,A,B\n5,2,0\n3,0,4\n2,7,3\n")
    lines = (
        "solve m.csv --scenarios s.csv --reserve-limit 6 --out r.npz --summary",
        "settle r.npz --total 10 --reserve 6",
    )
    assert [main(line.split()) for line in lines] == [0, 0]
    assert capsys.readouterr().out.endswith(
        "--reserve 0\nmember,share,closing_reserve\nA,3.34,1.42\nB,2.08,1.42\n"
    )


def test_budgets_that_only_just_suffice_hold_with_an_empty_reserve(tmp_path):
    budgets = np.asarray(solved(0).shares(10, 0)) * 1.002
    assert solved(6).shares(10, 0)[0] > budgets[0]  # The σ of a single year would not do.
    (tmp_path / "m.csv").write_text("member,budget\nA,{}\nB,{}\n".format(*budgets))
    (tmp_path / "s.csv").write_text("weight,A,B\n5,2,0\n3,0,4\n2,7,3\n")
    rule = afpo.read_members(tmp_path / "m.csv", tmp_path / "s.csv").solve(reserve_limit=6).rule
    assert (rule.shares(10, 0) <= budgets).all()
    np.testing.assert_allclose(rule.bill_moments()[0], MEANS, rtol=1e-6)


def test_a_limit_of_0_shares_each_year_alone():
    total = np.array([0, 2, 4, 10, 50.0])
    bills = np.asarray(solved(0).shares(total, 0))
    np.testing.assert_allclose(bills.sum(1), total)
    np.testing.assert_allclose(PROBS @ bills[1:4], MEANS, rtol=1e-10)
    multipliers = solved(0).alpha * bills**SIGMA
    np.testing.assert_allclose(multipliers[:, 0], multipliers[:, 1])


def test_the_first_unit_of_limit_is_worth_the_mean_shortfall_of_the_multiplier():
    multiplier = np.asarray(solved(0).shares(TOTALS, 0))[:, 0]  # The first member's σ is 1.
    mean = PROBS @ multiplier
    worth = PROBS @ np.maximum(mean - multiplier, 0) / mean
    np.testing.assert_allclose(solved(0).marginal_value, worth, rtol=1e-5)


def test_a_constant_total_is_shared_at_a_limit_of_0():
    rule = reserve.solve(afpo.Pool([4.2] * 3, PROBS, MEANS), POWER, 0)
    np.testing.assert_allclose(rule.shares([4.2] * 5, 0), [MEANS] * 5)
    np.testing.assert_allclose(rule.bill_moments(), [MEANS, [0, 0]], atol=1e-9)
    assert rule.mean_reserve == 0 and rule.marginal_value == 0


def test_a_long_simulation_is_fair_and_follows_the_stationary_law():
    rule, rng, pools = solved(6), np.random.default_rng(0), 20_000
    opening, excess, kept = np.zeros(pools), [], []
    for year in range(40):
        total = rng.choice(TOTALS, pools, p=PROBS)
        bills = np.asarray(rule.shares(total, opening))
        opening = np.asarray(rule.next_reserve(total, opening))
        excess.append(bills.mean(0) - MEANS)
        if year >= 15:
            kept.append((opening, bills))
    reserves, bills = map(np.concatenate, zip(*kept, strict=True))
    # Each tolerance is about four standard errors.
    np.testing.assert_allclose(bills.mean(0), MEANS, atol=0.017)
    np.testing.assert_allclose(rule.excess_payments(0, 5), excess[:5], atol=0.05)
    np.testing.assert_allclose(rule.chance_empty, (reserves == 0).mean(), atol=0.003)
    np.testing.assert_allclose(rule.chance_full, (reserves == 6).mean(), atol=0.004)
    nodes, chances = map(np.asarray, rule.stationary_law())
    for amount in np.arange(0.5, 6):
        beyond = np.maximum(reserves - amount, 0).mean()
        np.testing.assert_allclose(chances @ np.maximum(nodes - amount, 0), beyond, rtol=0.015)
    for level, quantile in zip(
        [0.1, 0.5, 0.95], rule.bill_quantiles([0.1, 0.5, 0.95]), strict=True
    ):
        quantile = np.asarray(quantile)
        assert ((bills < quantile - 0.01).mean(0) < level + 0.004).all()
        assert ((bills < quantile + 0.01).mean(0) > level - 0.004).all()


def test_founders_put_in_the_mean_reserve_and_no_more():
    rule = solved(6)
    for opening in (0, 2.5, 6):
        put_in = np.asarray(rule.excess_payments(opening, 40))
        np.testing.assert_allclose(put_in.sum(), rule.mean_reserve - opening, atol=1e-5)


def least_disutility(alpha, limit, states):
    """The best fair plan over a grid of reserves: its cost, mean reserve and bills' variances.

    The unknowns are the long-run chance of each (opening, total, closing), and that chance times
    each bill. Nothing of the solver's first-order conditions is used.
    """
    reserves = np.linspace(0, limit, states)
    opening, total, closing = np.indices((states, 3, states)).reshape(3, -1)
    call = TOTALS[total] + reserves[closing] - reserves[opening]
    opening, total, closing, call = (x[call >= 0] for x in (opening, total, closing, call))
    chance, held = cp.Variable(call.size, nonneg=True), cp.Variable(states, nonneg=True)
    paid, cost = cp.Variable((2, call.size), nonneg=True), cp.Variable((2, call.size))
    starts = (3 * opening + total == np.arange(3 * states)[:, None]) * 1.0
    constraints = [
        cp.sum(held) == 1,
        starts @ chance == np.kron(np.eye(states), PROBS[:, None]) @ held,
        (closing == np.arange(states)[:, None]) * 1.0 @ chance == held,
        cp.sum(paid, axis=0) == cp.multiply(call, chance),
        cp.sum(paid[0]) == MEANS[0],
        *(cp.PowCone3D(cost[i], chance, paid[i], 1 / (1 + SIGMA[i])) for i in range(2)),
    ]
    objective = alpha / (1 + SIGMA) @ cp.sum(cost, axis=1)
    value = cp.Problem(cp.Minimize(objective), constraints).solve(solver="CLARABEL")
    return value, held.value @ reserves, cost.value[0].sum() - MEANS[0] ** 2


def test_a_convex_programme_over_ever_more_reserves_falls_to_the_same_cost():
    rule = solved(6)
    nodes, chances = map(np.asarray, rule.stationary_law())
    bills, alpha = np.asarray(rule.shares(TOTALS, nodes[:, None])), np.asarray(rule.alpha)
    cost = chances @ (bills ** (1 + SIGMA) @ (alpha / (1 + SIGMA))) @ PROBS
    coarse, fine = (least_disutility(alpha, 6, states) for states in (13, 37))
    assert coarse[0] > fine[0] > cost > fine[0] * (1 - 1e-3)
    np.testing.assert_allclose(fine[1], rule.mean_reserve, rtol=0.02)
    np.testing.assert_allclose(fine[2] ** 0.5, rule.bill_moments()[1][0], rtol=0.01)


def test_a_rule_is_rebuilt_exactly_from_its_arrays():
    rule, total, opening = solved(6), np.arange(5.0) * 3, np.arange(5.0)
    stored = jax.tree.map(np.array, rule.arrays())
    rebuilt = reserve.ReserveRule(pool=POOL, disutility=POWER, **stored)
    np.testing.assert_array_equal(rebuilt.shares(total, opening), rule.shares(total, opening))


@pytest.mark.parametrize(
    ("name", "damage"),
    [
        ("calls", lambda x: x[:-1]),
        ("calls", lambda x: x[::-1]),
        ("calls", lambda x: x * np.nan),
        ("grid", lambda x: x / 2),
        ("limit", lambda x: -x),
        ("log_alpha", lambda x: x * np.inf),
        ("status", lambda x: x + 1),
    ],
)
def test_damaged_arrays_are_refused(name, damage):
    stored = jax.tree.map(np.array, solved(6).arrays())
    with pytest.raises(ValueError, match=name):
        reserve.ReserveRule(pool=POOL, disutility=POWER, **stored | {name: damage(stored[name])})


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: solved(-1), "limit must be finite and not negative"),
        (lambda: solved(np.inf), "limit must be finite and not negative"),
        (lambda: solved((1, 2)), "give one amount"),
        (lambda: solved(6).shares(2, 6.01), "between 0 and the limit, 6"),
        (lambda: solved(6).next_reserve(2, -0.01), "between 0 and the limit, 6"),
        (lambda: solved(6).excess_payments(np.nan, 5), "between 0 and the limit, 6"),
        (lambda: solved(6).excess_payments(1, 0), "years must be"),
        (lambda: solved(6).shares(-1, 3), "total must be finite and not negative"),
        (lambda: solved(6).shares([1, 2, 3], [1, 2]), "one reserve for each total"),
        (lambda: reserve.solve(POOL, POWER, 6, refine=9), "refine must be"),
        (lambda: reserve.solve(afpo.Pool([4.2] * 3, PROBS, MEANS), POWER, 6), "never move"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_reserve_outside_its_limits_is_nan_under_jit():
    closing = jax.jit(solved(6).next_reserve)(2.0, np.array([-1, 3, 7.0]))
    assert np.isnan(closing).tolist() == [True, False, True]


def test_the_strictest_settings_of_jax_raise_nothing():
    with (
        jax.numpy_dtype_promotion("strict"),
        jax.numpy_rank_promotion("raise"),
        jax.transfer_guard("disallow"),
        jax.debug_nans(True),
    ):
        rule = reserve.solve(POOL, POWER, 6)
        bills, put_in = rule.shares(10, 6), rule.excess_payments(0, 40)
        rare, (_, chances) = rule.bill_quantiles([0.1, 0.5, 0.95]), rule.stationary_law()
        assert rule.converged and rule.chance_empty < rule.chance_full
    np.testing.assert_allclose(bills, [3.33862, 2.07739], atol=1e-5)
    np.testing.assert_allclose([put_in.sum(), chances.sum()], [3.94213, 1], atol=1e-5)
    # Code that has run often is compiled again, so two solves agree to their tol and not in bits.
    np.testing.assert_allclose(rare, solved(6).bill_quantiles([0.1, 0.5, 0.95]), rtol=1e-10)


def test_running_out_of_rounds_raises_or_gives_nan():
    with pytest.raises(afpo.ConvergenceError, match="max_steps"):
        reserve.solve(POOL, POWER, 6, max_steps=1)
    rule = reserve.solve(POOL, POWER, 6, max_steps=1, throw=False)
    assert rule.status == afpo.Status.MAX_STEPS and np.isnan(rule.log_alpha).all()


LOGNORMAL = severity.LogNormal(1, 2)


@pytest.mark.parametrize(
    ("claims", "disutility", "finite"),
    [
        (LOGNORMAL, Exponential([50, 50]), False),
        (severity.Layer(LOGNORMAL, limit=20), Exponential([1, 1]), True),
        (LOGNORMAL, concatenate([Exponential([1]), Power([9])]), True),
        (LOGNORMAL, concatenate([Exponential([1]), Capped(Power([1]), [9])]), False),
        # E exp(t S) is finite for t < 1/2, and J grows like exp(S / Σ γ).
        (severity.Gamma(2, 1), Exponential([1, 1]), False),
        (severity.Gamma(2, 1), Exponential([1, 1.1]), True),
        (severity.Pareto(shape=3, scale=1), Power([3, 5]), False),
        (severity.Pareto(shape=3, scale=1), Power([2.9, 5]), True),
    ],
)
def test_an_infinite_expected_multiplier_is_told_from_the_model(claims, disutility, finite):
    model = losses.CompoundPoisson([1, 2], claims)
    if finite:
        assert reserve.check_tail(model, disutility) is None
    else:
        with pytest.raises(ValueError, match="limit on claims"):
            reserve.check_tail(model, disutility)


def test_the_report_statements_and_schedule_follow_the_reserve():
    rule, scenarios = solved(6), [[2, 0], [1, 3], [5.5, 4.5]]
    agreement = Agreement(rule, ["A", "B"], scenarios=scenarios, weights=PROBS)
    report = Report(agreement)

    page = Page(report.page())
    assert page.row("Fairness")["Result"] == "Passed"
    assert page.row("A", "payments")["Worst scenario"] == "7.303"
    row = page.row("A", "steadied")
    assert (row["Standard deviation, without"], row["Standard deviation, with"]) == ("2.45", "1.35")
    limits = [page.row(limit, "limits") for limit in ("0", "1.500", "3.000", "6.000", "12.000")]
    spreads = [number(rung["Spread of bills"]) for rung in limits]
    assert (np.diff(spreads) < 0).all() and spreads[0] == 3.04 and spreads[3] == 1.69
    assert limits[3]["Average reserve"] == "3.94"

    book = sheets(report.schedule())
    nets, closing = np.array(book["Reserve"][1:]).T
    held, closes = 3.0, []
    for total in np.random.default_rng(0).choice([2, 4, 10], 40_000, p=PROBS):
        closes.append(held := np.interp(held - total, nets, closing))
    for heading, bound in (("Closes empty", 0), ("Closes full", 6)):
        simulated = 100 * np.mean(np.equal(closes, bound))
        assert number(limits[3][heading]) == pytest.approx(simulated, abs=1)
    steps = {row[0]: row[1:] for row in book["Bills"]}
    total, opening = steps["The year's total loss"][0], steps["Opening reserve"][0]
    np.testing.assert_allclose([steps["A"][2], steps["B"][2]], rule.shares(total, opening), 2e-4)

    bills = settle(agreement, 10, reserve=6)
    statement = Page(report.statements("A", bills=bills))
    assert "Your bill for this year is 3.34" in statement.text
    assert "The reserve went from 6.00 to 1.42." in statement.text
    worst = statement.row("Worst scenario")
    assert (worst["Reserve opens empty"], worst["Full"]) == ("7.303", "3.339")
