"""Each loss model against direct convolution or a closed form."""

from functools import reduce

import jax
import numpy as np
import pytest
from scipy import integrate, optimize, stats

from afpo_jax import aggregate, losses, severity
from afpo_jax.aggregation import member_laws

POINTS = 400
TOTALS, COUNTS = np.arange(POINTS), np.arange(130)
CLAIM = np.array([0.1, 0, 0.5, 0, 0, 0.4])
LAW = severity.Discrete([0, 2, 5], [0.1, 0.5, 0.4])


def convolved(laws):
    return reduce(lambda a, b: np.convolve(a, b)[:POINTS], laws, np.eye(POINTS)[0])


def compound(counts, claim=CLAIM):
    total, power = np.zeros(POINTS), convolved([])
    for chance in counts:
        total, power = total + chance * power, convolved([power, claim])
    return total


def limited(law, limit):
    return np.bincount(np.minimum(TOTALS, limit), law, POINTS)


def poisson(rate):
    return compound(stats.poisson.pmf(COUNTS, rate))


def negative_binomial(rate, dispersion):
    return compound(stats.nbinom.pmf(COUNTS, 1 / dispersion, 1 / (1 + dispersion * rate)))


def on_integers(pool):
    np.testing.assert_allclose(pool.support, np.round(pool.support), atol=1e-9)
    return np.bincount(np.round(pool.support).astype(int), pool.probs, POINTS)[:POINTS]


CHANCES = np.random.default_rng(0).uniform(0, 0.7, 40)
INDEPENDENT = {
    "poisson": (losses.CompoundPoisson([0.5, 0, 2], LAW), [poisson(r) for r in (0.5, 0, 2)]),
    "negative binomial": (
        losses.CompoundNegativeBinomial([1, 2, 1], [0.5, 0.2, 0.5], LAW),
        [negative_binomial(*pair) for pair in ((1, 0.5), (2, 0.2), (1, 0.5))],
    ),
    "many negative binomials": (
        losses.CompoundNegativeBinomial(CHANCES, 0.8, LAW),
        [negative_binomial(rate, 0.8) for rate in CHANCES],
    ),
    "many poissons": (losses.CompoundPoisson(CHANCES, LAW), [poisson(rate) for rate in CHANCES]),
    "binomial": (
        losses.CompoundBinomial([2, 7, 0], [1, 0.3, 0.5], LAW),
        [compound(stats.binom.pmf(range(8), *pair)) for pair in ((2, 1), (7, 0.3), (0, 0.5))],
    ),
    "tontine": (
        losses.Bernoulli(CHANCES, severity.Fixed(np.tile([3, 7], 20))),
        [compound([1 - p, p], np.eye(8)[3 + 4 * (i % 2)]) for i, p in enumerate(CHANCES)],
    ),
    "direct": (
        losses.Direct(severity.Discrete([0, 1], [[0.5, 0.5], [0.2, 0.8]])),
        [convolved([[0.5, 0.5]]), convolved([[0.2, 0.8]])],
    ),
    "annual limit": (
        losses.AnnualLimit(losses.CompoundPoisson([3, 1, 20], LAW), [9, np.inf, 70]),
        [limited(poisson(3), 9), poisson(1), limited(poisson(20), 70)],
    ),
    "different models": (
        losses.Reordered(
            losses.concatenate(
                [
                    losses.CompoundPoisson([1, 2], LAW),
                    losses.AnnualLimit(losses.CompoundNegativeBinomial(1, 0.5, LAW), [4, 6]),
                    losses.Direct(LAW),
                ]
            ),
            [4, 1, 0, 3, 2],
        ),
        [
            limited(negative_binomial(1, 0.5), 4),
            poisson(2),
            compound([0, 1]),
            limited(negative_binomial(1, 0.5), 6),
            poisson(1),
        ],
    ),
}


@pytest.mark.parametrize("name", INDEPENDENT)
def test_the_total_is_the_convolution_of_the_members(name):
    model, laws = INDEPENDENT[name]
    pool, expected = aggregate(model), convolved(laws)
    np.testing.assert_allclose(on_integers(pool), expected, atol=1e-13)
    np.testing.assert_allclose(pool.means, np.array(laws) @ TOTALS, rtol=1e-11)
    assert not on_integers(pool)[expected == 0].any()
    assert model.independent


@pytest.mark.parametrize("name", INDEPENDENT)
def test_each_member_alone_has_the_right_law_and_moments(name):
    model, laws = INDEPENDENT[name]
    laws, found = np.array(laws), np.full((model.size, 12), np.nan)
    for members, probs in member_laws(model, 1, 12):
        found[members] = probs
    np.testing.assert_allclose(found, laws[:, :12], atol=1e-12)
    np.testing.assert_allclose(model.expected_loss(), laws @ TOTALS, rtol=1e-11)
    np.testing.assert_allclose(model.variance(), laws @ TOTALS**2 - (laws @ TOTALS) ** 2, rtol=1e-9)
    np.testing.assert_allclose(
        model.cumulant(0.02), np.log(laws @ np.exp(0.02 * TOTALS)), atol=1e-10
    )
    largest = np.array([np.flatnonzero(law).max() for law in laws])
    np.testing.assert_array_equal(model.largest_loss(), np.where(largest < 300, largest, np.inf))


@pytest.mark.parametrize("name", INDEPENDENT)
def test_take_keeps_the_members_asked_for_in_that_order(name):
    model, laws = INDEPENDENT[name]
    chosen = [-1, 0, 1, 0]
    pool = aggregate(model.take(chosen))
    np.testing.assert_allclose(on_integers(pool), convolved(laws[i] for i in chosen), atol=1e-13)
    np.testing.assert_allclose(pool.means, np.array(laws)[chosen] @ TOTALS, rtol=1e-11)


def test_a_model_of_scalars_is_one_member():
    model = losses.Direct(severity.Layer(LAW, limit=4))
    assert (model.size, model.take([0, 0, 0]).size) == (1, 3)


def test_a_gamma_factor_makes_the_pools_count_negative_binomial():
    model = losses.CommonMixing(losses.CompoundPoisson([1, 2], LAW), severity.Gamma(1.2, 0.5))
    pool = aggregate(model)
    np.testing.assert_allclose(on_integers(pool), negative_binomial(3.6, 0.25), atol=1e-13)
    alone = np.array([negative_binomial(rate, 0.25) for rate in (1.2, 2.4)])
    np.testing.assert_allclose(pool.means, alone @ TOTALS)
    np.testing.assert_allclose(model.variance(), alone @ TOTALS**2 - (alone @ TOTALS) ** 2)
    members, probs = next(member_laws(model, 1, 30))
    np.testing.assert_allclose(probs, alone[members, :30], atol=1e-12)
    assert not model.independent


def test_a_discrete_factor_mixes_the_laws_and_leaves_other_members_alone():
    base = losses.concatenate(
        [losses.CompoundPoisson(1, LAW), losses.CompoundPoisson(2, severity.Fixed(3))]
    )
    mixed = losses.CommonMixing(base, severity.Discrete([0.5, 3], [0.8, 0.2]))
    given = [
        convolved([poisson(level), compound(stats.poisson.pmf(COUNTS, 2 * level), np.eye(4)[3])])
        for level in (0.5, 3)
    ]
    pool = aggregate(losses.concatenate([mixed, losses.CompoundPoisson(0.7, LAW)]))
    expected = convolved([0.8 * given[0] + 0.2 * given[1], poisson(0.7)])
    np.testing.assert_allclose(on_integers(pool), expected, atol=1e-13)


@pytest.mark.parametrize("copies", [1, 12])
def test_a_factor_multiplies_the_mean_and_variance_of_negative_binomial_counts(copies):
    rates = np.append(np.linspace(0.5, 1, copies), [0.5, 0.5]) / copies
    base = losses.concatenate(
        [losses.CompoundNegativeBinomial(rates, 0.8, LAW), losses.CompoundPoisson(0.3, LAW)]
    )
    model = losses.CommonMixing(base, severity.Discrete([0.5, 3], [0.8, 0.2]))
    given = [
        [*(negative_binomial(y * rate, 0.8 / y) for rate in rates), poisson(0.3 * y)]
        for y in (0.5, 3)
    ]
    expected = 0.8 * convolved(given[0]) + 0.2 * convolved(given[1])
    np.testing.assert_allclose(on_integers(aggregate(model)), expected, atol=1e-13)
    assert model.total_variance() == pytest.approx(expected @ (TOTALS - expected @ TOTALS) ** 2)
    alone = np.tensordot([0.8, 0.2], given, 1)
    np.testing.assert_allclose(model.variance(), alone @ TOTALS**2 - (alone @ TOTALS) ** 2)
    for members, probs in member_laws(model, 1, 30):
        np.testing.assert_allclose(probs, alone[members, :30], atol=1e-12)
    if copies == 1:
        traced = jax.jit(lambda model: aggregate(model, size=512).probs)(model)
        np.testing.assert_allclose(traced[:POINTS], expected, atol=1e-13)


def test_a_gamma_factor_lowers_the_bound_of_negative_binomial_counts():
    base = losses.CompoundNegativeBinomial([2, 2], 0.5, severity.Fixed(1))
    model = losses.CommonMixing(base, severity.Gamma(1, 1))
    # Each count has the cumulant -2 log(2 - e^t), and the factor's generating function ends at 1.
    np.testing.assert_allclose(model.tail().exponential, np.log(2 - np.exp(-1 / 2)))
    assert model.total_tail().exponential == pytest.approx(np.log(2 - np.exp(-1 / 4)))


def test_gamma_members_add_up_to_a_gamma_total():
    shapes = np.array([0.5, 2, 400])
    pool = aggregate(losses.Direct(severity.Gamma(3 * shapes, shapes**-0.5)))
    total = stats.gamma(shapes.sum(), scale=3)
    for level in total.ppf([0.01, 0.5, 0.99]):
        premium = integrate.quad(total.sf, level, 3000)[0]
        assert pool.probs @ np.maximum(pool.support - level, 0) == pytest.approx(premium, rel=1e-4)


def test_an_annual_limit_holds_beside_a_member_of_a_far_larger_scale():
    small = losses.AnnualLimit(losses.CompoundPoisson(3, severity.Gamma(2, 1)), 5)
    counts = np.arange(1, 40)
    exact = integrate.quad(
        lambda x: stats.poisson.pmf(counts, 3) @ stats.gamma.sf(x, counts, scale=2), 0, 5
    )[0]
    pool = aggregate(losses.concatenate([small, losses.CompoundPoisson(1, severity.Gamma(1e6, 1))]))
    np.testing.assert_allclose([pool.means[0], small.expected_loss()[0]], exact, rtol=1e-6)


def test_an_annual_limit_tames_an_infinite_mean():
    law = severity.Pareto(0.8, 1)
    once = aggregate(losses.AnnualLimit(losses.Direct(law), 30))
    assert once.means[0] == pytest.approx((31**0.2 - 1) / 0.2, rel=1e-9)
    assert once.probs[once.support == 30].sum() == pytest.approx(31**-0.8, rel=1e-3)


def test_no_total_passes_the_sum_of_limits_that_no_grid_hits():
    limits = np.array([np.pi, np.e])
    pool = aggregate(losses.Direct(severity.Layer(severity.Gamma(3, 1), limit=limits)))
    assert pool.support[pool.probs > 0].max() == limits.sum()
    assert pool.probs @ pool.support == pytest.approx(-3 * np.expm1(-limits / 3).sum(), rel=1e-9)


def test_counts_with_a_geometric_tail_lower_the_exponential_bound():
    claims = severity.Gamma(2, 1)
    # With exponential claims of mean 2, the bound solves odds × 2t / (1 - 2t) = 1.
    model = losses.CompoundNegativeBinomial([3, 0], 0.5, claims)
    np.testing.assert_allclose(model.tail().exponential, [0.5 / 2.5, np.inf])
    assert np.isinf(model.cumulant(0.21)[0]) and np.isfinite(model.cumulant(0.19)).all()
    mixed = losses.CommonMixing(losses.CompoundPoisson([4, 8], claims), severity.Gamma(1, 0.5))
    np.testing.assert_allclose(mixed.tail().exponential, [0.5 / 2, 0.5 / 3])
    assert mixed.total_tail().exponential == pytest.approx(0.5 / 4)


def test_a_law_with_no_closed_form_has_a_numerical_bound_and_cumulant():
    law = stats.weibull_min(2, scale=3)

    def growth(t):
        return law.expect(lambda y: np.expm1(t * y), ub=60)

    model = losses.CompoundNegativeBinomial(2, 0.5, severity.Weibull(2, 3))
    bound = optimize.brentq(lambda t: growth(t) - 1, 0.01, 1)
    assert model.tail().exponential[0] == pytest.approx(bound, rel=1e-4)
    assert model.cumulant(0.1)[0] == pytest.approx(-2 * np.log1p(-growth(0.1)), rel=1e-4)


def test_heavy_claims_set_the_tail_only_of_members_who_claim():
    model = losses.CompoundPoisson([1, 0], severity.Pareto([2.5, 1.5], 1))
    np.testing.assert_array_equal(model.tail(), [[2.5, np.inf], [0, np.inf]])
    assert model.total_tail() == (2.5, 0)


POISSON = losses.CompoundPoisson([1, 2], LAW)
MIXED = losses.CommonMixing(POISSON, severity.Gamma(1, 0.3))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: losses.CompoundPoisson([1, -1], LAW), r"member 1 \(got -1\).*rate"),
        (
            lambda: losses.CompoundPoisson([1, 2], severity.Fixed([1, 2, 3])),
            "rate has 2, severity has 3",
        ),
        (lambda: losses.CompoundNegativeBinomial(1, 0, LAW), "use Poisson"),
        (lambda: losses.CompoundBinomial(2.5, 0.1, LAW), "whole number"),
        (lambda: losses.Bernoulli([0.1, 1.1], LAW), r"member 1.*\[0, 1\]"),
        (lambda: losses.AnnualLimit(POISSON, [1, 2, 3]), "lengths do not match"),
        (lambda: losses.AnnualLimit(POISSON, np.nan), "annual limit"),
        (lambda: losses.AnnualLimit(MIXED, 5), "independent"),
        (lambda: losses.CommonMixing(losses.Direct(LAW), severity.Gamma(1, 1)), "Poisson"),
        (lambda: losses.CommonMixing(POISSON, severity.LogNormal(1, 1)), "Gamma"),
        (lambda: losses.Reordered(POISSON, [1, 1]), "each position"),
        (lambda: losses.concatenate([]), "at least one"),
    ],
)
def test_bad_models_are_refused(build, message):
    with pytest.raises(ValueError, match=message):
        build()


def test_the_wrong_kind_of_object_is_named():
    with pytest.raises(TypeError, match="a severity is"):
        losses.CompoundPoisson(1, 100.0)
    with pytest.raises(TypeError, match="not Discrete"):
        aggregate(LAW)


@pytest.mark.parametrize("one", [1, -2, np.int64(1), np.array(1), [False, True, False]])
def test_take_accepts_one_position(one):
    claims = severity.Discrete([[1, 3], [4, 6], [7, 9]], [0.5, 0.5])
    model = losses.CompoundPoisson([1, 2, 3], claims)
    assert claims.take(one).expected_loss().tolist() == [5]
    assert model.take(one).expected_loss().tolist() == [10]
    assert losses.concatenate([model.take(0), model.take([1, 2])]).take(one).size == 1


@pytest.mark.parametrize(
    ("indices", "error"),
    [(2, IndexError), ([], ValueError), (0.5, ValueError), ([[0]], ValueError)],
)
def test_take_refuses_what_is_no_position(indices, error):
    claims = severity.Gamma([1, 2], 1)
    for subject in (claims, losses.Direct(claims)):
        with pytest.raises(error, match="position"):
            subject.take(indices)
