"""Each severity against SciPy, or against a sum over its atoms."""

import inspect

import jax
import numpy as np
import pytest
from scipy import integrate, stats

from afpo_jax import MemberError, aggregate, losses, severity

LOGNORMAL = stats.lognorm(np.sqrt(np.log(5)), scale=3 / np.sqrt(5))
CONTINUOUS = {
    "gamma": (severity.Gamma(3, 0.5), stats.gamma(4, scale=0.75)),
    "steep gamma": (severity.Gamma(3, 2), stats.gamma(0.25, scale=12)),
    "lognormal": (severity.LogNormal(3, 2), LOGNORMAL),
    "pareto": (severity.Pareto(3.5, 6), stats.lomax(3.5, scale=6)),
    "weibull": (severity.Weibull(0.7, 2), stats.weibull_min(0.7, scale=2)),
    "burr": (severity.FromScipy(stats.burr12(2, 3, scale=5)), stats.burr12(2, 3, scale=5)),
    "uniform": (severity.FromScipy(stats.uniform(1, 3)), stats.uniform(1, 3)),
}
DISCRETE = {
    "negative binomial": (severity.NegativeBinomial(2.5, 0.4), stats.nbinom(2.5, 0.4)),
    "scipy poisson": (severity.FromScipy(stats.poisson(4)), stats.poisson(4)),
    "pmf": (severity.Discrete([2, 0, 1], [0.09, 0.49, 0.42]), stats.binom(2, 0.3)),
    "claims data": (severity.Empirical([3, 1, 2, 4]), stats.randint(1, 5)),
}
LAWS = CONTINUOUS | DISCRETE


@pytest.mark.parametrize("name", LAWS)
def test_moments_and_survival_match_scipy(name):
    law, reference = LAWS[name]
    amounts = np.array([-1, 0, 0.3, 1, 2.5, 9, 40, np.inf])
    np.testing.assert_allclose(law.expected_loss(), reference.mean(), rtol=1e-12)
    np.testing.assert_allclose(law.variance(), reference.var(), rtol=1e-11)
    np.testing.assert_allclose(law.survival(amounts), reference.sf(amounts), rtol=1e-11, atol=1e-20)
    assert law.largest_loss() == reference.support()[1]


@pytest.mark.parametrize("name", CONTINUOUS)
def test_the_default_discretisation_splits_each_claim_between_its_neighbours(name):
    law, reference = CONTINUOUS[name]
    probs = aggregate(losses.Direct(law), step=0.25, size=4096).probs
    above = [
        integrate.quad(reference.sf, k / 4, (k + 1) / 4, epsabs=1e-13)[0] * 4 for k in range(30)
    ]
    np.testing.assert_allclose(probs[:30], -np.diff(above, prepend=1), atol=1e-10)


@pytest.mark.parametrize(("method", "offset"), [("upper", 1), ("rounding", 0.5), ("lower", 0)])
def test_the_other_discretisations_are_differences_of_the_cdf(method, offset):
    law, reference = CONTINUOUS["gamma"]
    pool = aggregate(losses.Direct(law), step=0.5, size=128, method=method)
    points = 0.5 * np.arange(128)
    expected = np.diff(reference.cdf(points + 0.5 * offset), prepend=0)
    np.testing.assert_allclose(pool.probs[:128], expected, atol=1e-14)
    np.testing.assert_allclose(pool.means, [expected @ points], rtol=1e-12)


@pytest.mark.parametrize(
    ("method", "expected"),
    [
        ("upper", [0, 0.5, 0, 0.5, 0]),
        ("lower", [0, 0, 0.5, 0.5, 0]),
        ("rounding", [0, 0, 0.5, 0.5, 0]),
        ("mean_preserving", [0, 0.15, 0.35, 0.5, 0]),
    ],
)
def test_an_atom_on_a_grid_point_stays_there(method, expected):
    law = severity.Discrete([0.17, 0.3], [0.5, 0.5])
    pool = aggregate(losses.CompoundPoisson(1e-9, law), step=0.1, size=16, method=method)
    np.testing.assert_allclose(pool.probs[1:5] / 1e-9, expected[1:], atol=1e-8)


@pytest.mark.parametrize("name", CONTINUOUS)
@pytest.mark.parametrize("limit", [2.5, np.inf])
def test_a_layer_has_the_moments_of_its_payment(name, limit):
    law, reference = CONTINUOUS[name]
    layer = severity.Layer(law, deductible=1.2, limit=limit, coinsurance=0.8)
    top = min(1.2 + limit, reference.support()[1])
    mean = 0.8 * integrate.quad(reference.sf, 1.2, top)[0]
    second = 0.64 * integrate.quad(lambda y: 2 * (y - 1.2) * reference.sf(y), 1.2, top)[0]
    np.testing.assert_allclose(layer.expected_loss(), mean, rtol=1e-8)
    np.testing.assert_allclose(layer.variance(), second - mean**2, rtol=1e-7)
    np.testing.assert_allclose(layer.largest_loss(), 0.8 * (top - 1.2))


@pytest.mark.parametrize("name", DISCRETE)
def test_a_layer_of_a_discrete_law_is_exact(name):
    law, reference = DISCRETE[name]
    claims = np.arange(200)
    expected = np.bincount(np.clip(claims - 1, 0, 3), reference.pmf(claims))
    pool = aggregate(losses.Direct(severity.Layer(law, 1, 3, 0.5)))
    found = np.bincount(np.round(2 * np.asarray(pool.support)).astype(int), pool.probs, 4)
    np.testing.assert_allclose(found, expected, atol=1e-14)


@pytest.mark.parametrize("shape", [0.6, 1, 2])
def test_a_limit_gives_any_pareto_law_finite_moments(shape):
    layer = severity.Layer(severity.Pareto(shape, 2), limit=50)
    reference = stats.lomax(shape, scale=2)
    mean = integrate.quad(reference.sf, 0, 50)[0]
    second = integrate.quad(lambda y: 2 * y * reference.sf(y), 0, 50)[0]
    np.testing.assert_allclose([layer.expected_loss(), layer.variance()], [mean, second - mean**2])


def test_each_member_can_have_their_own_terms_and_data():
    data = severity.Empirical([[1, 5], [2, 4, 9]], weights=[[3, 1], [1, 1, 1]])
    layer = severity.Layer(data, deductible=[0, 3], limit=[4, np.inf])
    np.testing.assert_allclose(layer.expected_loss(), [(3 + 4) / 4, (1 + 6) / 3])
    np.testing.assert_allclose(layer.take([1]).largest_loss(), [6])
    shared = severity.Layer(severity.Empirical([1, 5]), deductible=[0, 2, 6])
    np.testing.assert_allclose(shared.expected_loss(), [3, 1.5, 0])


def test_scipy_laws_are_accepted_in_every_form():
    each = stats.gamma([2, 3, 2], scale=10)
    listed = stats.rv_discrete(values=([1, 4], [0.5, 0.5]))
    histogram = stats.rv_histogram(([1, 3], [0, 1, 2]), density=False)
    for law in (each, listed, listed(loc=2), histogram):
        np.testing.assert_allclose(losses.Direct(law).expected_loss(), law.mean(), rtol=1e-10)


@pytest.mark.parametrize(
    ("law", "moments", "exponential"),
    [
        (severity.Gamma(3, 0.5), np.inf, 4 / 3),
        (severity.LogNormal(3, 2), np.inf, 0),
        (severity.Pareto(2.5, 1), 2.5, 0),
        (severity.Weibull([0.5, 1, 2], 4), np.inf, [0, 0.25, np.inf]),
        (severity.NegativeBinomial(2, 0.25), np.inf, np.log(4 / 3)),
        (severity.Layer(severity.Pareto(2, 1), limit=[5, np.inf]), [np.inf, 2], [np.inf, 0]),
        (severity.Layer(severity.Gamma(1, 1), coinsurance=0.5), np.inf, 2),
        (severity.FromScipy(stats.burr12(2, 3)), 6, 0),
        (severity.FromScipy(stats.lognorm(2)), np.inf, 0),
        (severity.FromScipy(stats.gamma(0.3, scale=5)), np.inf, 0.2),
        (severity.FromScipy(stats.halfnorm()), np.inf, np.inf),
    ],
)
def test_tails_say_which_expectations_are_finite(law, moments, exponential):
    np.testing.assert_allclose(law.tail().moments, moments)
    np.testing.assert_allclose(law.tail().exponential, exponential)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: severity.Gamma([1, -2], 1), r"member 1 \(got -2\).*mean must be positive"),
        (lambda: severity.LogNormal(1, np.nan), "cv must be finite and not negative"),
        (lambda: severity.Gamma(1, [0, -1]), "member 1.*cv must be finite and not negative"),
        (lambda: severity.Pareto([1, 2], [1, 2, 3]), "shape has 2, scale has 3"),
        (lambda: severity.NegativeBinomial(1, 1.5), "q must be above 0 and at most 1"),
        (lambda: severity.Weibull([[1, 2]], 1), "one value for each member"),
        (lambda: severity.Fixed([]), "empty"),
        (lambda: severity.Discrete([1, 2], [0.5, 0.4]), "must sum to 1"),
        (lambda: severity.Discrete([1, 2], [1]), "one probability for each value"),
        (lambda: severity.Discrete([[1, 2], [1, -2]], [0.5, 0.5]), "member 1"),
        (lambda: severity.Empirical([[1], []]), "member 1.*at least one claim"),
        (lambda: severity.Layer(severity.Fixed(1), coinsurance=80), "at most 1"),
        (lambda: severity.Layer(severity.Fixed(1), deductible=-1), "deductible"),
        (lambda: severity.FromScipy(stats.norm()), "cannot be negative"),
        (lambda: severity.FromScipy(stats.gamma(-1)), "SciPy refuses"),
        (lambda: jax.grad(lambda a: severity.FromScipy(stats.gamma(a)))(2.0), "cannot trace"),
    ],
)
def test_bad_parameters_are_named(build, message):
    with pytest.raises(ValueError, match=message):
        build()


def test_an_infinite_mean_is_refused_by_member():
    for law in (severity.Pareto([2, 1, 0.5], 1), stats.lomax([2, 1, 0.5])):
        with pytest.raises(MemberError, match=r"infinite.*limit") as caught:
            aggregate(losses.CompoundPoisson([1, 1, 0], law))
        assert caught.value.members == [1]


def test_families_are_rebuilt_from_their_named_scalars():
    assert {"gamma", "lognormal", "pareto", "negative_binomial"} <= set(severity.families())
    for family in severity.families().values():
        arguments = dict.fromkeys(inspect.signature(family).parameters, 0.5)
        assert {name: getattr(family(**arguments), name) for name in arguments} == arguments


def test_a_lognormal_given_by_its_logarithm_is_shown_the_conversion():
    with pytest.raises(TypeError, match="give mean=") as caught:
        severity.LogNormal(mu=7, sigma=0.8)
    mean, cv = str(caught.value).partition("give mean=")[2].split(" and cv=")
    names = {"mu": 7, "sigma": 0.8, "exp": np.exp, "sqrt": np.sqrt}
    law = severity.LogNormal(eval(mean, names), eval(cv, names))
    np.testing.assert_allclose(law.survival(900), stats.lognorm.sf(900, 0.8, scale=np.exp(7)))
