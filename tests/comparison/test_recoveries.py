"""Scenarios with negative cells, through everything that takes them, under strict promotion."""

import re

import jax
import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import optimize

import afpo_jax as afpo
from afpo_jax import plots
from afpo_jax.disutility import Exponential, Hara, Power, concatenate
from afpo_jax.report import html_report

# The last member's recoveries cancel their losses, and the first year's cells cancel too.
LOSSES = np.array(
    [
        [-3, 2, -2, 2.9, 0.1],
        [9, -4, 6, -6, 0.2],
        [2, 8, -1, 7, -0.3],
        [4, 1, 5, 6.7, 0],
    ]
)
TOTALS, MEANS = np.array([0, 5.2, 15.7, 16.7]), np.array([3, 1.75, 2, 2.65, 0])
# Where the marginal is 0 at 0, a gain is worth nothing. Hara's formula holds for gains too.
DISUTILITIES = [
    lambda x: np.maximum(x, 0) ** 3,
    lambda x: np.expm1(np.maximum(x, 0) / 4) - np.maximum(x, 0) / 4,
    lambda x: np.expm1(x / 5),
    lambda x: np.maximum(1 + x / 5, 0) ** 2,
    lambda x: np.maximum(x, 0) ** 2,
]


@pytest.fixture(scope="module", autouse=True)
def strict():
    with jax.numpy_dtype_promotion("strict"), jax.numpy_rank_promotion("raise"):
        yield


@pytest.fixture(scope="module")
def rule():
    members = [Power(2), Exponential(4), Hara(0, 5), Hara(1, 5, floor=False), Power(1)]
    return afpo.solve(afpo.Pool.from_scenarios(LOSSES), concatenate(members))


def equivalent(v, payments):
    return optimize.brentq(lambda x: v(x) - v(payments).mean(), 0, 20, xtol=1e-13)


def test_every_figure_counts_the_recoveries(rule):
    payments = {
        "alone": LOSSES,
        "afpo": np.asarray(rule.shares(TOTALS)),
        "uniform": np.outer(TOTALS, [0.2] * 5),
        "mean_proportional": np.outer(TOTALS, MEANS / MEANS.sum()),
        "conditional_mean": LOSSES,
    }
    alone = np.array(list(map(equivalent, DISUTILITIES, LOSSES.T)))
    for name, outcome in afpo.compare(rule, LOSSES, level=0.25).outcomes().items():
        paid = np.sort(payments[name], axis=0)
        sure = np.array(list(map(equivalent, DISUTILITIES, paid.T)))
        expected = {
            "mean": paid.mean(axis=0),
            "std": paid.std(axis=0),
            "value_at_risk": paid[0],
            "tail_value_at_risk": paid[1:].mean(axis=0),
            "largest": paid[-1],
            "certainty_equivalent": sure,
            "worse_off": sure > alone + 1e-9,
            "undecided": 0,
        }
        for field, values in expected.items():
            found = getattr(outcome, field)
            np.testing.assert_allclose(found, values, atol=1e-8, err_msg=f"{name} {field}")


def test_totals_that_recoveries_make_equal_are_one_total(rule):
    years = np.array([[1e6 + 0.1, -1e6], [0.1, 0], [-1e6, 1e6 + 3]])
    pooled = afpo.solve(afpo.Pool.from_scenarios(years), Power(1))
    given = afpo.compare(pooled, years).conditional_mean
    np.testing.assert_allclose(given.largest, [5e5 + 0.1, 1e6 + 3])


def test_the_report_calls_fair_rules_fair(rule):
    page = " ".join(re.sub("<[^>]+>", " ", html_report(rule, LOSSES)).split())
    for title in ("This rule", "In proportion to expected loss", "Conditional mean"):
        assert f"{title} yes" in page
    assert "Equal shares no" in page
    steadier = np.sum(np.asarray(rule.shares(TOTALS)).std(axis=0) < LOSSES.std(axis=0))
    assert f"would for {steadier} of 5 members." in page
    assert "passed its checks" in page


def test_other_rules_a_cover_and_the_plot_use_net_totals(rule):
    pool = rule.pool
    np.testing.assert_allclose(afpo.rules.mean_proportional(pool, [9.4, 0]), [MEANS, 0 * MEANS])
    np.testing.assert_allclose(afpo.rules.uniform(pool, [5]), np.ones((1, 5)))
    cover = afpo.stop_loss(pool, 15, loading=1)
    np.testing.assert_allclose(cover.premiums, 1.2 * MEANS / 9.4)
    np.testing.assert_allclose(cover.retained(np.float32([3, 20])), [3, 15])
    stems = plots.total_loss(pool, ax=Figure().subplots()).collections[0].get_segments()
    np.testing.assert_allclose([top[0] for _, top in stems], TOTALS, atol=1e-12)


def test_the_convex_order_takes_gains(rule):
    sure, risky = ([3], [1]), (LOSSES[:, 0], [0.25] * 4)
    assert afpo.convex_order(*sure, *risky).holds
    np.testing.assert_allclose(afpo.convex_order(*risky, *sure).gap, 7 / 4)
    assert afpo.cdf_crossings(*sure, *risky).points.tolist() == [2]
    assert np.all(afpo.convex_order_by_member(rule, rule).holds)
