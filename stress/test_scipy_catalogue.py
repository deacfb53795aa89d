"""SciPy's catalogue of laws on [0, inf), against the moments that SciPy has in closed form.

Each law is tried frozen, at two scales, and as a distribution object.
"""

import jax
import numpy as np
import pytest
from scipy import stats

from afpo_jax import aggregate, losses, severity

CONTINUOUS = {
    "arcsine": [()], "argus": [(1,)], "beta": [(2.3, 0.6), (0.1, 0.2), (2, 5000)],
    "betaprime": [(5, 6), (0.5, 1.1), (2, 2.1)], "bradford": [(0.3,)],
    "burr": [(10.5, 4.3), (1.1, 2), (2.1, 0.5)], "burr12": [(10, 4), (0.3, 8), (1.5, 0.7)],
    "chi": [(78,), (0.5,)], "chi2": [(55,), (1,)], "erlang": [(10,)], "expon": [()],
    "exponpow": [(2.7,)], "exponweib": [(2.9, 1.95)], "f": [(29, 18), (3, 2.2), (1, 4.2)],
    "fatiguelife": [(29,), (0.1,)], "fisk": [(3.1,), (1.01,), (2.01,), (40,), (0.5,)],
    "foldcauchy": [(4.7,)], "foldnorm": [(1.95,)], "gamma": [(2,), (0.01,), (1e4,)],
    "gausshyper": [(13.8, 3.1, 2.5, 5.2)], "genexpon": [(9.1, 16.2, 3.3)],
    "gengamma": [(4.4, 3.1), (4.4, -3.1), (2, 0.2)], "genhalflogistic": [(0.77,)],
    "geninvgauss": [(2.3, 1.5)], "genpareto": [(0.1,), (0.95,), (0.49,), (-0.3,), (-2,), (0,)],
    "gibrat": [()], "gompertz": [(0.95,)], "halfcauchy": [()], "halfgennorm": [(0.67,)],
    "halflogistic": [()], "halfnorm": [()], "invgamma": [(4.1,), (1.05,)],
    "invgauss": [(0.15,), (20,)], "invweibull": [(10.6,), (1.05,), (2.05,)],
    "irwinhall": [(10,)], "johnsonsb": [(4.3, 3.2)], "kappa3": [(3,)], "kstwobign": [()],
    "levy": [()], "loglaplace": [(3.25,), (1.05,)], "lognorm": [(0.95,), (0.01,), (4,)],
    "loguniform": [(0.01, 1.25), (1, 1e9)], "lomax": [(1.88,), (0.05,), (2,), (300,)],
    "maxwell": [()], "mielke": [(10.4, 4.6), (2, 1.05)], "nakagami": [(5,), (0.2,)],
    "ncf": [(27, 27, 0.42)], "ncx2": [(21, 1.06)], "pareto": [(2.6,), (1.001,), (1,)],
    "powerlaw": [(1.66,), (0.05,)], "powerlognorm": [(2.14, 0.45)], "rayleigh": [()],
    "recipinvgauss": [(0.63,)], "rel_breitwigner": [(36.5,)], "rice": [(0.77,)],
    "trapezoid": [(0.2, 0.8)], "triang": [(0.16,)], "truncexpon": [(4.7,)],
    "truncnorm": [(0.1, 2), (5, np.inf)], "truncpareto": [(1.8, 5.3), (1.1, 1e9)],
    "truncweibull_min": [(2.5, 0.25, 1.75)], "uniform": [()], "wald": [()],
    "weibull_min": [(1.8,), (0.15,), (50,)], "wrapcauchy": [(0.03,)],
}  # fmt: skip
DISCRETE = {
    "bernoulli": [(0.3,), (0,), (1,)], "betabinom": [(5, 2.3, 0.63)], "betanbinom": [(5, 9.3, 1)],
    "binom": [(5, 0.4), (100_000, 0.5)], "boltzmann": [(1.4, 19)], "geom": [(0.5,), (1e-4,), (1,)],
    "hypergeom": [(30, 12, 6)], "logser": [(0.6,), (0.999,)], "nbinom": [(5, 0.5), (0.1, 0.001)],
    "nchypergeom_fisher": [(140, 80, 60, 0.5)], "nchypergeom_wallenius": [(140, 80, 60, 0.5)],
    "nhypergeom": [(20, 7, 1)], "planck": [(0.51,)], "poisson": [(0.6,), (0,), (1e4,)],
    "poisson_binom": [([0.1, 0.6, 0.7, 0.8],)], "randint": [(7, 31)],
    "yulesimon": [(11,), (2.5,)], "zipf": [(6.6,), (3.1,), (2.1,)], "zipfian": [(0.75, 15)],
}  # fmt: skip
CASES = [(name, shapes) for name, each in (CONTINUOUS | DISCRETE).items() for shapes in each]


def assert_moments(law, reference):
    with jax.enable_x64(True):
        law = severity.FromScipy(law)
        mean, variance = float(law.expected_loss()), float(law.variance())
    # SciPy reports an infinite moment as inf or NaN, and in a few formulas as a negative number.
    expected = [x if x >= 0 else np.inf for x in map(float, reference.stats("mv"))]
    np.testing.assert_allclose(mean, expected[0], rtol=1e-7)
    np.testing.assert_allclose(variance, expected[1] if mean < np.inf else np.inf, rtol=1e-6)


@pytest.mark.parametrize(("name", "shapes"), CASES, ids=str)
def test_a_frozen_law_has_its_moments(name, shapes):
    for options in [{"scale": 1e-3}, {"scale": 7e6}] if name in CONTINUOUS else [{}, {"loc": 3}]:
        law = getattr(stats, name)(*shapes, **options)
        assert_moments(law, law)


@pytest.mark.parametrize(("name", "shapes"), CASES, ids=str)
def test_a_distribution_object_has_its_moments(name, shapes):
    family = getattr(stats, name)
    try:
        made = stats.make_distribution(family)
    except NotImplementedError:
        pytest.skip("SciPy has no object for this law")
    law = made(**dict(zip((family.shapes or "").replace(",", " ").split(), shapes, strict=True)))
    if np.isnan(law.support()[0]):
        pytest.skip("the object has a narrower range of parameters")
    assert_moments(law, family(*shapes))


@pytest.mark.parametrize("name", CONTINUOUS | DISCRETE)
def test_a_limited_claim_aggregates_to_its_mean(name):
    law = getattr(stats, name)(*(CONTINUOUS | DISCRETE)[name][0])
    limit = np.ceil(law.ppf(0.9))
    with jax.enable_x64(True):
        pool = aggregate(losses.CompoundPoisson(2, severity.Layer(law, limit=limit)))
        mean = float(pool.probs @ pool.support)
    below = law.expect(lambda y: limit - y, ub=min(limit, law.support()[1]))
    np.testing.assert_allclose(mean, 2 * (limit - below), rtol=1e-6)
