from itertools import pairwise

import numpy as np
import pytest
from scipy import integrate, stats

import afpo_jax as afpo

LAWS = {
    "lognormal": stats.lognorm(1.2, scale=900),
    "gamma": stats.gamma(3, scale=400),
    "weibull": stats.weibull_min(0.6, scale=2000),
    "pareto": stats.lomax(2.5, scale=5000),
}


def fitted(amounts, **options):
    rows = np.arange(len(amounts))
    return afpo.fit({"member": rows % 7, "year": 2020 + rows % 3, "loss": amounts}, **options)


def sizes(amounts, **options):
    return fitted(amounts, **options).sizes[""]


def spliced(shape, count=6000, seed=0):
    """Gamma claims up to 3,000, and one in ten beyond it."""
    random, body = np.random.default_rng(seed), stats.gamma(2, scale=800)
    below = body.ppf(body.cdf(3000) * random.random(count - count // 10))
    return np.append(below, 3000 + stats.genpareto(shape, scale=2000).rvs(count // 10, random))


@pytest.mark.parametrize("family", LAWS)
@pytest.mark.parametrize("count", [2000, 20_000])
def test_the_true_family_is_chosen_with_scipys_estimates(family, count):
    amounts = LAWS[family].rvs(count, np.random.default_rng(1))
    found, true = sizes(amounts), LAWS[family]
    assert found.name == family and not found.tail
    start = {"scale": true.kwds["scale"], "floc": 0}
    best = true.dist(*true.dist.fit(amounts, *true.args, **start))
    assert found.mean == pytest.approx(best.mean(), rel=1e-4)
    assert found.quantile(0.99) == pytest.approx(best.ppf(0.99), rel=1e-4)
    score = 2 * np.log(count) - 2 * best.logpdf(amounts).sum()
    assert found.scores[family] == pytest.approx(score, abs=0.2)


def test_a_heavy_tail_on_a_light_body_is_found():
    amounts = spliced(0.5)
    found = sizes(amounts)
    assert found.name == "gamma with a generalised Pareto tail"
    threshold = found.tail["threshold"]
    shape, _, scale = stats.genpareto.fit(amounts[amounts > threshold] - threshold, floc=0)
    expected = {
        "threshold": amounts[amounts < 3000].max(),
        "chance": 0.1,
        "shape": shape,
        "scale": scale,
    }
    assert found.tail == pytest.approx(expected, rel=1e-3)
    assert found.parameters == pytest.approx({"mean": 1600, "cv": 0.5**0.5}, rel=0.03)


def test_the_currency_and_the_order_of_rows_change_nothing():
    amounts = spliced(0.5)
    one, other = sizes(amounts), sizes(amounts[::-1] * 1e-7)
    assert other.name == one.name and other.mean == pytest.approx(one.mean * 1e-7, rel=1e-5)


@pytest.mark.parametrize("severity", [*LAWS, None])
@pytest.mark.parametrize("limit", [None, 30_000])
def test_the_mean_is_the_integral_of_the_survival_and_that_of_the_table(severity, limit):
    fit = fitted(spliced(0.4, 1500), severity=severity, limit=limit)
    found = fit.sizes[""]
    edges = sorted({-20, np.log(found.tail.get("threshold", 1)), np.log(limit or 1e40)})
    area = sum(
        integrate.quad(lambda t: found.survival(np.exp(t)) * np.exp(t), a, b, limit=200)[0]
        for a, b in pairwise(edges)
    )
    assert found.mean == pytest.approx(area, rel=1e-7)
    assert fit.members().model.expected_loss() == pytest.approx(fit.expected_losses, rel=1e-8)


def test_an_infinite_mean_asks_for_a_limit():
    amounts = spliced(1.4)
    for severity, claims in [(None, amounts), ("pareto", stats.lomax(0.7).rvs(500, 1))]:
        with pytest.raises(ValueError, match=r"infinite mean.*--limit"):
            fitted(claims, severity=severity)
    fit = fitted(amounts, limit=1e6)
    assert fit.sizes[""].mean == pytest.approx(np.minimum(amounts, 1e6).mean(), rel=0.15)
    assert set(fit.columns()["limit"]) == {1e6}


def test_a_tail_whose_mean_runs_away_is_held_to_the_actual_mean(caplog):
    excesses = stats.genpareto(0.95, scale=2000).ppf((np.arange(150) + 0.5) / 150)
    amounts = np.append(np.sort(spliced(0.5, 1500))[:1350], 3000 + excesses)
    found = sizes(amounts)
    assert found.free_mean > 1.5 * amounts.mean() and "held to the actual mean" in caplog.text
    assert found.mean == pytest.approx(amounts.mean(), rel=0.01)


def test_records_held_to_a_limit_give_the_law_beneath_it(caplog):
    amounts = LAWS["lognormal"].rvs(3000, np.random.default_rng(2))
    held = np.minimum(amounts, 2000)
    censored = stats.CensoredData.right_censored(held, held == 2000)
    best = stats.lognorm(*stats.lognorm.fit(censored, floc=0))
    found = sizes(held, limit=2000)
    assert found.parameters["mean"] == pytest.approx(best.mean(), rel=1e-3)
    assert found.parameters == sizes(amounts, limit=2000).parameters
    assert "tie for the largest" not in caplog.text
    sizes(held)
    assert "tie for the largest, 2,000.00" in caplog.text


@pytest.mark.parametrize(
    ("amounts", "limit", "mean"),
    [([50.0], None, 50), ([70.0] * 40, None, 70), ([80.0, 90.0], 60, 60), ([10.0, 90.0], 60, 35)],
)
def test_claims_with_no_spread_to_fit_are_fixed(amounts, limit, mean):
    columns = fitted(amounts, limit=limit).columns()
    assert set(columns["severity"]) == {"fixed"} and set(columns["severity_amount"]) == {mean}


@pytest.mark.parametrize("amounts", [[100, 100.01], [1, 2] * 200, [100] * 500 + [150], [3, 10, 7]])
def test_few_amounts_still_give_a_table_with_a_sound_mean(amounts):
    fit = fitted(amounts, limit=1e5)
    assert fit.sizes[""].mean == pytest.approx(np.mean(amounts), rel=0.05)
    assert fit.members().model.expected_loss() == pytest.approx(fit.expected_losses, rel=1e-6)


def test_inflation_brings_each_claim_to_next_year():
    found = sizes([100.0, 100.0, 100.0], inflation=0.1, limit=130)
    assert found.claims == pytest.approx([110, 121, 130])


TAILED = {
    "member": ["a", "b", "c"],
    "rate": [1, 1, 2],
    "severity": ["weibull"] * 3,
    "severity_shape": [1] * 3,
    "severity_scale": [100] * 3,
    "tail_threshold": [200, None, 200],
    "tail_chance": [0.1, None, 0.1],
    "tail_shape": [0.5, None, 0.75],
    "tail_scale": [300, None, 300],
    "disutility": ["power"] * 3,
    "sigma": [1] * 3,
}


def test_a_members_table_gives_some_rows_a_tail():
    body = 0.9 * (100 - 200 / np.expm1(2))
    expected = [body + 0.1 * (200 + 600), 100, 2 * (body + 0.1 * (200 + 1200))]
    assert afpo.read_members(TAILED).model.expected_loss() == pytest.approx(expected)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"tail_scale": [300, None, None]}, "'c', column 'tail_scale': the cell has no number"),
        ({"tail_chance": [0.1, None, 1.5]}, "'c', column 'tail_chance'"),
        ({"tail_scale": [-1, None, 300]}, "'a', column 'tail_scale'"),
    ],
)
def test_a_faulty_tail_is_placed_in_the_table(change, cause):
    with pytest.raises(ValueError, match=cause):
        afpo.read_members(TAILED | change)
