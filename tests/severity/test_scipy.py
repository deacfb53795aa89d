"""SciPy laws of every kind, against moments in closed form."""

import jax
import numpy as np
import pytest
from scipy import special, stats

from afpo_jax import MemberError, aggregate, losses, severity

INF = np.inf


def own(a=0, b=INF, base=stats.rv_continuous, **formulas):
    """A user's law that defines only these of SciPy's methods."""

    def method(formula):
        return lambda self, x: formula(x)

    methods = {f"_{name}": method(formula) for name, formula in formulas.items()}
    return type("Own", (base,), methods)(a=a, b=b)


def lomax_cdf(shape):
    return lambda x: 1 - (1 + x / 1000) ** -shape


def fisk_moment(shape, order):
    return 1000**order * (order * np.pi / shape) / np.sin(order * np.pi / shape)


def moments(law):
    law = losses.Direct(law)
    return np.asarray(law.expected_loss()), np.asarray(law.variance())


Gamma = stats.make_distribution(stats.gamma)
HISTOGRAM = stats.rv_histogram(([900, 70, 0, 30], [0, 1e3, 5e3, 1e4, 1e6]), density=False)
ZETA = special.zeta([3.5, 2.5, 1.5])
MIXTURE = stats.Mixture([Gamma(a=2), stats.Uniform(a=1e6, b=1e6 + 6)], weights=[0.999, 0.001])
EXACT = {
    "fisk 1.05": (stats.fisk(1.05, scale=1000), fisk_moment(1.05, 1), INF),
    "fisk 2.05": (
        stats.fisk(2.05, scale=1000),
        fisk_moment(2.05, 1),
        fisk_moment(2.05, 2) - fisk_moment(2.05, 1) ** 2,
    ),
    "lomax": (stats.lomax(1.0123456789), 1 / 0.0123456789, INF),
    "no mean": (stats.fisk(1), INF, INF),
    "histogram": (HISTOGRAM, HISTOGRAM.mean(), HISTOGRAM.var()),
    "rounded support": (stats.truncnorm(-7 / 0.3, INF, loc=7, scale=0.3), 7, 0.09),
    "pdf only": (own(pdf=lambda x: x * np.exp(-x / 500) / 500**2), 1000, 5e5),
    "pdf only, heavy": (own(pdf=lambda x: 1.05 * (1 + x) ** -2.05), 20, INF),
    "pdf only, a pole": (own(pdf=lambda x: stats.gamma.pdf(x, 0.1)), 0.1, 0.1),
    "pdf only, far away": (own(pdf=lambda x: stats.norm.pdf(x, 1e6, 2e4)), 1e6, 4e8),
    "pdf only, steps": (own(pdf=lambda x: 0.1 * ((x > 3) & (x < 13))), 8, 100 / 12),
    "cdf only, light": (own(cdf=lambda x: 1 - np.exp(-x / 50)), 50, 2500),
    "cdf only, an atom": (own(cdf=lambda x: np.where(x < 3, x / 6, 1)), 2.25, 6 - 2.25**2),
    "SciPy's cdf fails": (stats.geninvgauss(2.3, 1.5), *stats.geninvgauss.stats(2.3, 1.5)),
    "pdf underflows early": (
        stats.ncf(27, 27, 0.4, scale=7e6),
        *stats.ncf.stats(27, 27, 0.4, 0, 7e6),
    ),
    "sf only": (own(sf=lambda x: (1 + x) ** -1.05), 20, INF),
    "poisson(0)": (stats.poisson(0), 0, 0),
    "poisson_binom": (stats.poisson_binom([0.1, 0.5, 0.9]), 1.5, 0.43),
    "poisson_binoms": (
        stats.poisson_binom([[0.1, 0.5, 0.9], [1, 1, 0.5]]),
        [1.5, 2.5],
        [0.43, 0.25],
    ),
    "zipf": (stats.zipf(3.5), ZETA[1] / ZETA[0], ZETA[2] / ZETA[0] - (ZETA[1] / ZETA[0]) ** 2),
    "discrete cdf only": (own(base=stats.rv_discrete, cdf=lambda k: 1 - 0.5 ** (k + 1)), 1, 2),
    "Normal": (stats.Normal(mu=1000, sigma=50), 1000, 2500),
    "made": (Gamma(a=[2, 0.5]), [2, 0.5], [2, 0.5]),
    "made, heavy": (1000 * stats.make_distribution(stats.fisk)(c=1.05), fisk_moment(1.05, 1), INF),
    "made, poles": (stats.make_distribution(stats.beta)(a=0.5, b=0.5), 0.5, 0.125),
    "made, discrete": (stats.make_distribution(stats.poisson)(mu=3), 3, 3),
    "truncated": (stats.truncate(stats.Normal(), lb=0), (2 / np.pi) ** 0.5, 1 - 2 / np.pi),
    "folded": (abs(stats.Normal()), (2 / np.pi) ** 0.5, 1 - 2 / np.pi),
    "exp": (stats.exp(stats.Normal()), np.e**0.5, np.e**2 - np.e),
    "scaled": (100 * Gamma(a=3) + 5, 305, 3e4),
    "mixture": (MIXTURE, MIXTURE.mean(), MIXTURE.variance()),
    "Binomial": (stats.Binomial(n=10, p=0.3), 3, 2.1),
}


@pytest.mark.parametrize("name", EXACT)
def test_moments_are_right(name):
    law, *expected = EXACT[name]
    for found, value in zip(moments(law), expected, strict=True):
        np.testing.assert_allclose(found, value, rtol=1e-9)


@pytest.mark.parametrize(
    ("shape", "variance"), [(1.05, INF), (1.7321, INF), (2, INF), (2.5, 20e6 / 9)]
)
def test_a_pareto_tail_is_found_from_the_cdf_alone(shape, variance):
    law = severity.FromScipy(own(cdf=lomax_cdf(shape)))
    np.testing.assert_allclose(law.expected_loss(), 1000 / (shape - 1), rtol=1e-5)
    np.testing.assert_allclose(law.variance(), variance, rtol=1e-5)
    np.testing.assert_allclose(law.tail(), [shape, 0], rtol=1e-5)
    np.testing.assert_allclose(law.survival(1e30), 1e27**-shape, rtol=1e-3)


@pytest.mark.parametrize(
    ("law", "message"),
    [
        (own(cdf=lambda x: x * np.exp(1 - x)), "cdf falls"),
        (own(cdf=lambda x: 1 - np.exp(-x) - 0.2 * (abs(x - 1.2) < 0.1)), "cdf falls near 1.1"),
        (own(cdf=lambda x: 0.9 * (1 - np.exp(-x))), r"never reaches 1.*0\.9"),
        (own(b=1, cdf=lambda x: x / 2), r"never reaches 1.*0\.5"),
        (own(cdf=lambda x: x / 3), r"cdf is 1\.3"),
        (own(cdf=lambda x: np.sqrt(x - 1) / np.sqrt(x)), "cdf is nan"),
        (own(pdf=lambda x: 2 * np.exp(-x)), "integrates to 2,"),
        (own(pdf=lambda x: 1 / (1 + x)), "integrates to"),
        (own(b=1, pdf=lambda x: 4 - 6 * x), "pdf is negative"),
        (own(), "neither a cdf nor a density"),
        (own(cdf=lambda x: stats.lognorm.cdf(x, 4)), "too far out"),
        (own(cdf=lambda x: np.where(x < 1e15, lomax_cdf(1.05)(x), 1)), "too far out"),
        (own(base=stats.rv_discrete, pmf=lambda k: 0.5**k), "sums to 2,"),
        (own(base=stats.rv_discrete, cdf=lambda k: 0.5 - 0.5 ** (k + 2)), "never reaches 1"),
        (own(base=stats.rv_discrete, cdf=lambda k: 1 - (k + 2) ** -1.5), "define _pmf"),
        (stats.poisson(1e7), "reaches past"),
        (stats.Normal(), "cannot be negative.*truncate"),
        (stats.uniform(-1e-6, 1), "cannot be negative"),
    ],
)
def test_what_is_no_law_is_refused_by_name(law, message):
    with pytest.raises(ValueError, match=message):
        losses.Direct(law)


def test_a_bad_law_among_many_names_its_member():
    class Scaled(stats.rv_continuous):
        def _pdf(self, x, mass):
            return mass * np.exp(-x)

    with pytest.raises(MemberError, match=r"member 1: .*integrates to 3"):
        severity.FromScipy(Scaled(a=0)([1, 3]))


@pytest.mark.parametrize(
    ("law", "expected"),
    [
        (stats.poisson(0), [1]),
        (stats.poisson_binom([0.5, 0.2]), [0.4, 0.5, 0.1]),
        (stats.Binomial(n=2, p=0.3), [0.49, 0.42, 0.09]),
    ],
)
def test_discrete_laws_aggregate_exactly(law, expected):
    pool = aggregate(losses.Direct(law))
    np.testing.assert_allclose(pool.support, np.arange(len(expected)))
    np.testing.assert_allclose(pool.probs, expected)


@pytest.mark.parametrize("law", [Gamma(a=1), own(cdf=lambda x: 1 - np.exp(-x))])
def test_a_layer_has_derivatives_under_jit(law):
    def paid(deductible):
        return severity.Layer(law, deductible).expected_loss()

    np.testing.assert_allclose(jax.jit(jax.hessian(paid))(1.5), np.exp(-1.5), rtol=1e-9)


def test_a_law_that_barely_has_a_mean_keeps_it_and_its_years_without_a_claim():
    pool = aggregate(losses.CompoundPoisson(1, stats.fisk(1.05, scale=1000)))
    assert pool.support[0] == 0
    assert pool.probs[0] == pytest.approx(np.exp(-1), rel=1e-12)
    assert pool.probs @ pool.support == pytest.approx(fisk_moment(1.05, 1), rel=1e-8)


def test_a_law_with_one_value_has_no_variance():
    assert severity.FromScipy(stats.make_distribution(stats.geom)(p=1)).variance() == 0
