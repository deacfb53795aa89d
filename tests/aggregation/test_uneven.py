"""Laws that no one even grid holds, against recursions and closed forms."""

import numpy as np
import pytest
from scipy import stats

from afpo_jax import aggregate, losses, rules, severity, stop_loss

pytestmark = pytest.mark.filterwarnings("error")


def gamma_sum_cdf(x, rate, cv=1.0):
    """Of a Poisson number of gamma claims with a mean of 1,000."""
    counts = np.arange(max(1, int(rate - 8 * rate**0.5)), rate + 8 * rate**0.5 + 20)
    given = stats.gamma.cdf(x, counts[:, None] / cv**2, scale=1000 * cv**2)
    return np.exp(-rate) + stats.poisson.pmf(counts, rate) @ given


def cdf(pool, x):
    """With each positive atom taken as the middle of the totals that it stands for."""
    support, probs = np.asarray(pool.support), np.asarray(pool.probs)
    return np.interp(x, support, np.cumsum(probs) - probs / 2 * (support > 0))


def with_giant(rate=5, chance=1e-3, giant=1e9):
    everyday = losses.CompoundPoisson(rate, severity.Gamma(1000, 1))
    return losses.concatenate([everyday, losses.Bernoulli(chance, severity.Fixed(giant))])


def assert_moments(pool, model):
    mean = model.expected_loss().sum()
    np.testing.assert_allclose(pool.probs @ pool.support, mean, rtol=1e-7)
    variance = pool.probs @ (pool.support - mean) ** 2
    np.testing.assert_allclose(variance, model.variance().sum(), rtol=1e-3)


@pytest.mark.parametrize(
    ("rate", "chance", "giant"),
    [(5, 1e-3, 1e9), (0.01, 1e-3, 1e9), (5, 1e-9, 1e15), (500, 1e-3, 1e9), (5, 0.3, 1e9)],
)
def test_a_remote_giant_leaves_the_body_right(rate, chance, giant):
    model = with_giant(rate, chance, giant)
    pool = aggregate(model)
    x = 1000 * np.linspace(max(0.01, rate - 4 * rate**0.5), rate + 6 * rate**0.5 + 3, 60)
    expected = (1 - chance) * gamma_sum_cdf(x, rate)
    np.testing.assert_allclose(cdf(pool, x), expected, atol=2e-4 * min(rate, 1))
    none = pool.probs @ (pool.support == 0)
    np.testing.assert_allclose(none, (1 - chance) * np.exp(-rate), rtol=1e-12, atol=1e-15)
    np.testing.assert_allclose(pool.probs @ (pool.support > giant / 2), chance, rtol=1e-5)
    assert_moments(pool, model)
    assert len(pool.support) < 8192


def test_claims_on_every_scale_are_resolved():
    model = losses.CompoundPoisson([1, 2], severity.Gamma(1000, 20))
    pool, x = aggregate(model), np.geomspace(1e-3, 1e7, 60)
    np.testing.assert_allclose(cdf(pool, x), gamma_sum_cdf(x, 3, cv=20), atol=2e-4)
    np.testing.assert_allclose(pool.probs[0], np.exp(-3), rtol=1e-12)
    assert_moments(pool, model)


@pytest.mark.parametrize(
    "law",
    [
        stats.rv_histogram(
            ([900, 70, 0, 25, 0, 4, 1], [0, 1e3, 5e3, 1e4, 5e4, 2e5, 2.5e5, 1e6]), density=False
        ),
        stats.lomax(1.05, scale=1000),
        stats.lognorm(3, scale=1000),
    ],
    ids=["histogram", "pareto", "lognormal"],
)
def test_the_body_under_a_long_tail_matches_panjer(law):
    edges = 2.0 * np.arange(5000) + 1
    claim = np.diff(law.cdf(edges), prepend=0)
    exact, sized = np.full(len(edges), np.exp(2 * (claim[0] - 1))), 2 * np.arange(5000) * claim
    for k in range(1, len(edges)):
        exact[k] = sized[1 : k + 1] @ exact[k - 1 :: -1][:k] / k
    pool = aggregate(losses.CompoundPoisson([1, 1], law))
    np.testing.assert_allclose(pool.probs @ (pool.support == 0), np.exp(-2), rtol=1e-12)
    np.testing.assert_allclose(cdf(pool, edges)[25:], np.cumsum(exact)[25:], atol=3e-4)


def test_other_counts_and_a_common_factor_keep_the_body():
    """Both counts are geometric, so given a loss the everyday total is exponential."""
    claims, x = severity.Gamma(1000, 1), np.linspace(20, 30_000, 50)
    for everyday in (
        losses.CompoundNegativeBinomial(3, 1, claims),
        losses.CommonMixing(losses.CompoundPoisson(3, claims), severity.Gamma(1, 1)),
    ):
        pool = aggregate(losses.concatenate([everyday, with_giant().take([1])]))
        np.testing.assert_allclose(cdf(pool, x), 0.999 * (1 - 0.75 * np.exp(-x / 4000)), atol=2e-4)
        np.testing.assert_allclose(pool.probs[0], 0.999 / 4, rtol=1e-12)


def test_a_remote_annual_limit_changes_nothing():
    free = losses.CompoundPoisson(2, severity.LogNormal(1000, 3))
    pool, x = aggregate(losses.AnnualLimit(free, 1e10)), np.geomspace(20, 1e5, 40)
    np.testing.assert_allclose(cdf(pool, x), cdf(aggregate(free), x), atol=3e-4)
    assert_moments(pool, free)


def test_a_given_grid_that_loses_the_small_claims_says_so():
    with pytest.warns(UserWarning, match=r"P\(S = 0\) 0.9\d+ in place of 0.00673") as caught:
        pool = aggregate(with_giant(), step=1e5)
    assert pool.support[1] == 1e5
    assert caught[0].filename == __file__


def test_a_cover_of_the_giant_has_its_exact_premium():
    cover = stop_loss(aggregate(with_giant()), retention=8000, limit=4000)
    x = np.linspace(8000, 12_000, 401)
    expected = np.trapezoid(1 - 0.999 * gamma_sum_cdf(x, 5), x)
    np.testing.assert_allclose(cover.premium, expected, rtol=1e-4)


def test_conditional_means_tell_everyday_totals_from_the_giant():
    shares = rules.conditional_mean(with_giant(giant=1e8), [10, 5000, 30_000, 1e8 + 5000])
    expected = [[10, 0], [5000, 0], [30_000, 0], [5000, 1e8]]
    np.testing.assert_allclose(shares, expected, rtol=1e-3, atol=1e-6)
