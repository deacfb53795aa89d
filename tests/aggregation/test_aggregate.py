"""The FFT and its choice of grid, against recursions, closed forms and published figures."""

import jax
import numpy as np
import pytest
from scipy import integrate, special, stats

from afpo_jax import aggregate, losses, severity


def panjer(rate, claim, points):
    """The compound Poisson law, rescaled as it goes so that it starts however large the rate."""
    law, sized = np.eye(1, points)[0], rate * np.arange(len(claim)) * claim
    for k in range(1, points):
        reach = min(k, len(claim) - 1)
        law[k] = sized[1 : reach + 1] @ law[k - reach : k][::-1] / k
        law /= max(law[k], 1)
    return law


def paper_pool(count):
    rng = np.random.default_rng(count)
    rate, r, q = (
        rng.exponential(0.1, count),
        rng.integers(1, 7, count),
        rng.uniform(0.4, 0.5, count),
    )
    claim = stats.nbinom.pmf(np.arange(130)[:, None], r, q) @ rate / rate.sum()
    return losses.CompoundPoisson(rate, severity.NegativeBinomial(r, q)), rate.sum(), claim


def premium(pool, level):
    return float(pool.probs @ np.maximum(pool.support - level, 0))


@pytest.mark.parametrize("count", [4, 1000, 12_000])
def test_the_papers_pool_matches_panjer(count):
    model, rate, claim = paper_pool(count)
    pool = aggregate(model)
    expected = panjer(rate, claim, 9000)
    expected = expected[np.asarray(pool.support).astype(int)] / expected.sum()
    np.testing.assert_allclose(pool.probs, expected, atol=2e-15, rtol=1e-11)
    assert expected.sum() == pytest.approx(1, abs=1e-13)
    assert pool.probs @ pool.support == pytest.approx(float(pool.means.sum()), rel=1e-12)


def test_actuars_published_example():
    pool = aggregate(losses.CompoundPoisson(10, severity.Gamma(2, 0.5**0.5)), step=0.5)
    np.testing.assert_allclose(pool.probs[:3], [6.293e-5, 8.934e-5, 1.767e-4], rtol=2e-4)
    places = np.searchsorted(np.cumsum(pool.probs), [0.25, 0.5, 0.75, 0.9, 0.95, 0.99, 0.999])
    np.testing.assert_array_equal(pool.support[places], [14.5, 19.5, 25, 30.5, 34, 41, 49.5])


def test_a_million_claims_get_a_window_around_their_mean():
    pool = aggregate(losses.CompoundPoisson(1e6, severity.Fixed(0.01)))
    counts = np.round(np.asarray(pool.support) * 100)
    np.testing.assert_allclose(pool.probs, stats.poisson.pmf(counts, 1e6), atol=1e-16, rtol=1e-7)
    assert len(counts) < 20_000


def test_negative_binomial_claims_whose_first_terms_underflow():
    r = np.linspace(2000, 2100, 20)
    pool = aggregate(losses.CompoundPoisson(np.full(20, 1e-11), severity.NegativeBinomial(r, 0.5)))
    totals = np.asarray(pool.support)[1:]
    expected = 1e-11 * stats.nbinom.pmf(totals[:, None], r, 0.5).sum(axis=1)
    np.testing.assert_allclose(pool.probs[1:], expected, atol=1e-20)


@pytest.mark.parametrize("rate", [1e-10, 0.3, 2000])
@pytest.mark.parametrize("unit", [0.01, 3e7])
def test_the_chosen_grid_gives_the_premiums_of_a_compound_gamma_law(rate, unit):
    pool = aggregate(losses.CompoundPoisson(rate, severity.Gamma(unit, 1.8)))
    counts = np.arange(1, 3000)
    shapes, scale = counts / 1.8**2, unit * 1.8**2
    for level in unit * (rate + np.array([0, 3]) * np.sqrt(4.24 * max(rate, 1))):
        given = unit * counts * special.gammaincc(shapes + 1, level / scale)
        given -= level * special.gammaincc(shapes, level / scale)
        assert premium(pool, level) == pytest.approx(
            stats.poisson.pmf(counts, rate) @ given, rel=2e-4
        )
    assert len(pool.support) < 6000 and (np.diff(pool.support) > 0).all()


def test_a_heavy_tail_is_exact_on_the_grid_and_keeps_its_mean_beyond():
    pool = aggregate(losses.CompoundPoisson(2, severity.Pareto(1.8, 1)), step=0.25, size=4096)
    above = -np.diff((1 + np.arange(4098) / 4) ** -0.8) / 0.8 * 4
    claim = -np.diff(above, prepend=1)
    expected = panjer(2, claim, 4096)
    expected *= np.exp(-2 * above[0]) / expected[0]
    np.testing.assert_allclose(pool.probs[:4096], expected, atol=1e-13)
    assert pool.probs @ pool.support == pytest.approx(2 / 0.8, rel=1e-12)
    # So far out, one large claim makes the total, to first order.
    assert premium(pool, 1e6) == pytest.approx(2 * 1e6**-0.8 / 0.8, rel=0.03)


@pytest.mark.parametrize("law", [severity.Pareto(1.1, 5), severity.LogNormal(5, 16)])
def test_a_very_heavy_tail_leaves_the_body_resolved(law):
    pool = aggregate(losses.CompoundPoisson(40, law))
    # E exp(-t S) = exp(-rate × t ∫ exp(-t y) P(Y > y) dy) weighs the usual totals.
    sizes = np.geomspace(1e-9, 1e4, 20_001)
    exponent = integrate.simpson(
        np.exp(-0.01 * sizes) * law.survival(sizes) * sizes, x=np.log(sizes)
    )
    assert pool.probs @ np.exp(-0.01 * pool.support) == pytest.approx(
        np.exp(-0.4 * exponent), rel=5e-3
    )
    assert pool.probs @ pool.support == pytest.approx(40 * float(law.expected_loss()), rel=1e-9)
    assert len(pool.support) < 7000 and (np.diff(pool.support) > 0).all()


def test_many_different_lognormal_members_keep_their_moments():
    rng = np.random.default_rng(1)
    rate, mean, cv = rng.exponential(0.1, 3000), rng.uniform(1, 9, 3000), rng.uniform(0.3, 1, 3000)
    pool = aggregate(losses.CompoundPoisson(rate, severity.LogNormal(mean, cv)))
    np.testing.assert_allclose(pool.means, rate * mean)
    for order in (2, 3):
        cumulant = rate @ (mean**order * (1 + cv**2) ** special.comb(order, 2))
        central = pool.probs @ (pool.support - rate @ mean) ** order
        assert central == pytest.approx(cumulant, rel=1e-4)


def test_upper_and_lower_discretisations_bound_the_cdf():
    model, counts = losses.CompoundPoisson(3, severity.Gamma(2, 1)), np.arange(1, 60)
    upper, lower = (aggregate(model, step=0.25, size=512, method=m) for m in ("upper", "lower"))
    given = stats.gamma.cdf(np.arange(1, 100)[:, None] / 4, counts, scale=2)
    exact = np.exp(-3) + given @ stats.poisson.pmf(counts, 3)
    assert (np.cumsum(lower.probs)[1:100] < exact).all()
    assert (np.cumsum(upper.probs)[1:100] > exact).all()
    np.testing.assert_allclose(
        [upper.means[0], lower.means[0]], 0.75 / np.expm1(0.125) + np.array([0, 0.75])
    )


@pytest.mark.parametrize(
    ("model", "total"),
    [
        (losses.CompoundPoisson([0, 0], severity.Gamma(1, 1)), 0),
        (losses.CompoundPoisson(3, severity.NegativeBinomial(2, 1)), 0),
        (losses.Direct(severity.Fixed([5, 7])), 12),
        (losses.Direct(severity.Fixed([np.pi, np.e])), np.pi + np.e),
        (losses.AnnualLimit(losses.Direct(severity.Discrete([1.6, 2.3], [0.4, 0.6])), 1.3), 1.3),
    ],
)
def test_a_certain_total_is_found(model, total):
    pool = aggregate(model)
    np.testing.assert_allclose(pool.support[pool.probs > 0], total)
    assert pool.means.sum() == pytest.approx(total)


def test_a_sure_claim_beside_a_rare_one_gives_a_sorted_support():
    rare = losses.CompoundPoisson(1e-3, severity.Pareto(4, 50))
    pool = aggregate(losses.concatenate([rare, losses.Direct(severity.Fixed(813.7))]))
    assert (np.diff(pool.support) >= 0).all() and pool.support[0] > 813


MODEL = losses.CompoundPoisson(10, severity.Gamma(2, 0.7))


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (MODEL, {"size": 64, "step": 0.5}, "too short.*raise size"),
        (MODEL, {"size": 16}, "too short"),
        (MODEL, {"step": 1e-7}, "larger step"),
        (paper_pool(1000)[0], {"size": 256}, "too short"),
        (losses.CompoundPoisson(1e-8, severity.Gamma(9, 1)), {"size": 16, "step": 1}, "too short"),
        (losses.CompoundPoisson(9, severity.Fixed(15)), {"size": 15, "step": 1}, "too short"),
        (losses.CompoundPoisson(1e13, severity.Gamma(1, 1)), {}, "no grid"),
        (MODEL, {"size": 2.5}, "whole number"),
        (MODEL, {"size": 2**30}, "whole number"),
        (MODEL, {"step": -1}, "positive"),
        (MODEL, {"method": "nearest"}, "'rounding'"),
    ],
)
def test_a_grid_that_cannot_hold_the_law_is_refused(model, options, message):
    with pytest.raises(ValueError, match=message):
        aggregate(model, **options)


def test_a_coarse_step_is_warned_of():
    with pytest.warns(UserWarning, match="too coarse"):
        aggregate(MODEL, step=5)


def test_float32_parameters_keep_their_lattice():
    with jax.enable_x64(False):
        pool = aggregate(losses.Bernoulli(0.5, severity.Fixed([0.2, 0.3])))
    assert pool.probs.dtype == np.float32
    np.testing.assert_array_equal(pool.probs, [0.25, 0, 0.25, 0.25, 0, 0.25])


def test_a_coarse_step_keeps_the_mean_of_a_law_near_its_largest_total():
    model = losses.Direct(severity.Empirical([[0.4], [1, 2]]))
    with pytest.warns(UserWarning, match="too coarse"):
        pool = aggregate(model, step=0.5, size=256)
    np.testing.assert_allclose(pool.probs @ pool.support, 1.9, rtol=1e-12)
    assert pool.support[pool.probs > 0].max() <= 2.4


def test_a_loop_over_claim_rates_compiles_nothing(caplog):
    def atoms(rate):
        return aggregate(losses.CompoundPoisson([rate, 1], severity.Gamma(900, 1))).support.size

    atoms(1)
    with jax.log_compiles():
        lengths = {atoms(rate) for rate in (1.1, 1.2, 1.3)}
        jax.jit(lambda x: x + 1)(1.0)  # The log does show a compilation.
    assert len(lengths) > 1
    assert caplog.text.count("Compiling") == 1


def test_a_model_does_not_follow_later_changes_to_its_input():
    for n in range(5000, 5020):  # JAX shares only memory that happens to be aligned.
        rates = np.ones(n, np.float32)
        model = losses.CompoundPoisson(rates, severity.Fixed(1))
        rates[:] = 2
        assert np.asarray(model.rate).max() == 1
