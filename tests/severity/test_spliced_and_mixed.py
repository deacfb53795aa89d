from itertools import pairwise

import jax
import numpy as np
import pytest
from scipy import integrate, stats

import afpo_jax as afpo
from afpo_jax import losses, severity
from afpo_jax.severity import GeneralizedPareto, Layer, Mixture, Spliced

THRESHOLD = 32435.32
SHAPES = [-1.5, -1, -0.3, -1e-9, 0, 1e-9, 1e-3, 0.3, 0.5, 0.77, 1, 1.4]


def lognormal(mean, cv):
    return stats.lognorm(np.sqrt(np.log1p(cv**2)), scale=mean / np.sqrt(1 + cv**2))


def spliced_survival(body, tail, threshold, chance):
    return lambda x: np.where(
        x < threshold,
        1 - (1 - chance) * body.cdf(x) / body.cdf(threshold),
        chance * tail.sf(x - threshold),
    )


def layer_moments(survival, deductible, limit, kink):
    edges = np.unique([0, np.clip(kink - deductible, 0, limit), limit])
    first, second = (
        sum(
            integrate.quad(
                lambda y, k=k: k * y ** (k - 1) * survival(y + deductible), a, b, epsrel=1e-11
            )[0]
            for a, b in pairwise(edges)
        )
        for k in (1, 2)
    )
    return first, second - first**2


def wisconsin(shape=0.77):
    tail = GeneralizedPareto(shape, 34327)
    return Spliced(severity.LogNormal(5392, 3.42), tail, THRESHOLD, 0.05)


def test_generalized_pareto_is_scipys():
    law, known = GeneralizedPareto(SHAPES, 30), stats.genpareto(SHAPES, 0, 30)
    x = np.array([0, 1e-3, 7, 19.99, 20, 30, 99, 1e3, 1e9, np.inf])[:, None]
    np.testing.assert_allclose(law.survival(x), known.sf(x), rtol=1e-11)
    np.testing.assert_allclose(law.expected_loss(), known.mean())
    np.testing.assert_allclose(
        law.variance(), np.nan_to_num(known.var(), nan=np.inf, posinf=np.inf)
    )
    np.testing.assert_allclose(law.largest_loss(), known.support()[1])
    np.testing.assert_allclose(Layer(law).expected_loss(), law.expected_loss())
    np.testing.assert_allclose(Layer(law).variance(), law.variance())
    tail = GeneralizedPareto([-0.1, 0, 0.25], 2).tail()
    np.testing.assert_array_equal(tail, [[np.inf, np.inf, 4], [np.inf, 0.5, 0]])


@pytest.mark.parametrize("shape", SHAPES)
def test_a_layer_of_generalized_pareto_is_its_integral(shape):
    law, known = Layer(GeneralizedPareto(shape, 30), 5, 200), stats.genpareto(shape, 0, 30)
    expected = layer_moments(known.sf, 5, 200, known.support()[1])
    np.testing.assert_allclose([law.expected_loss(), law.variance()], expected, rtol=1e-9)


@pytest.mark.parametrize(
    ("body", "known", "shape"),
    [
        (severity.LogNormal(5392, 3.42), lognormal(5392, 3.42), 0.77),
        (severity.Gamma(9000, 0.5), stats.gamma(4, scale=2250), -0.2),
        (severity.Weibull(0.7, 4000), stats.weibull_min(0.7, scale=4000), 0),
        (severity.Pareto(0.6, 900), stats.lomax(0.6, scale=900), 1.3),
        (stats.fisk(0.8, scale=900), stats.fisk(0.8, scale=900), 1),
    ],
)
def test_a_splice_has_the_conditional_body_and_the_shifted_tail(body, known, shape):
    law = Spliced(body, GeneralizedPareto(shape, 34327), THRESHOLD, 0.05)
    survival = spliced_survival(known, stats.genpareto(shape, 0, 34327), THRESHOLD, 0.05)
    x = np.array([1e7, 0, 10, 5000, THRESHOLD, 1e5])
    np.testing.assert_allclose(law.survival(x), survival(x), rtol=1e-10)
    layer = Layer(law, 500, 150_000)
    expected = layer_moments(survival, 500, 150_000, THRESHOLD)
    np.testing.assert_allclose([layer.expected_loss(), layer.variance()], expected, rtol=1e-8)
    assert np.isinf(law.expected_loss()) == (shape >= 1)
    assert np.isinf(law.variance()) == (shape >= 0.5)


def test_a_heavy_splice_aggregates_with_its_whole_mean():
    known = lognormal(5392, 3.42)
    body = known.expect(ub=THRESHOLD, conditional=True)
    mean = 0.95 * body + 0.05 * (THRESHOLD + 34327 / 0.23)
    pool = afpo.aggregate(losses.CompoundNegativeBinomial([0.5, 2], 0.8, wisconsin()))
    np.testing.assert_allclose(pool.means, [0.5 * mean, 2 * mean], rtol=1e-7)
    assert pool.probs @ pool.support == pytest.approx(2.5 * mean, rel=1e-7)
    assert pool.probs[0] == pytest.approx((1.4 * 2.6) ** -1.25)
    with pytest.raises(ValueError, match="infinite"):
        afpo.aggregate(losses.CompoundPoisson(1, wisconsin(1.2)))


def test_one_spliced_claim_keeps_its_law_on_the_grid():
    law = Layer(wisconsin(1.2), limit=1e6)
    pool = afpo.aggregate(losses.Direct(law), step=100)
    middles = np.array([5050, 20_050, 40_050, 900_050])
    beyond = (np.asarray(pool.support) > middles[:, None]) @ pool.probs
    np.testing.assert_allclose(beyond, law.survival(middles), rtol=1e-4)


def test_a_part_without_a_chance_leaves_no_trace():
    body, wild = severity.Weibull(1, 2), GeneralizedPareto(2, 1)
    mixed = Mixture([body, wild], [[1, 0], [0.5, 0.5]])
    np.testing.assert_allclose(mixed.variance(), [4, np.inf])
    np.testing.assert_array_equal(mixed.tail(), [[np.inf, 0.5], [0.5, 0]])
    assert losses.Direct(mixed).cumulant(0.25)[0] == pytest.approx(np.log(2), rel=1e-4)
    spliced = Spliced(body, wild, 3, [0, 0.1])
    np.testing.assert_allclose(spliced.expected_loss(), [2 - 3 / np.expm1(1.5), np.inf])
    np.testing.assert_array_equal(spliced.largest_loss(), [3, np.inf])
    np.testing.assert_array_equal(spliced.tail().moments, [np.inf, 0.5])


def test_poisson_claims_from_a_mixture_are_independent_streams():
    parts = [severity.Gamma([3, 5], 0.8), severity.Fixed(20), severity.Empirical([1.3, 2, 9, 2])]
    weights, rate = np.array([[0.7, 0.1, 0.2], [0.5, 0.5, 0]]), np.array([1.0, 2.0])
    model = losses.CompoundPoisson(rate, Mixture(parts, weights))
    streams = losses.concatenate(
        [losses.CompoundPoisson(rate * w, part) for w, part in zip(weights.T, parts, strict=True)]
    )
    mixed, apart = (afpo.aggregate(m, step=0.25, size=2048) for m in (model, streams))
    np.testing.assert_allclose(mixed.probs[:500], apart.probs[:500], atol=1e-13)
    np.testing.assert_allclose(model.variance(), streams.variance().reshape(3, 2).sum(0))
    np.testing.assert_allclose(model.cumulant(0.05), streams.cumulant(0.05).reshape(3, 2).sum(0))
    np.testing.assert_allclose(model.take([1]).expected_loss(), [25])


@pytest.mark.parametrize(
    "law",
    [
        Mixture([severity.Fixed(0.1), severity.Discrete([0.3, 0.7], [0.4, 0.6])], [0.5, 0.5]),
        Spliced(severity.Empirical([0.1] * 5 + [0.3] * 2 + [9]), severity.Fixed(0.4), 0.3, 0.3),
    ],
)
def test_discrete_parts_are_summed_exactly(law):
    same = severity.Discrete([0.1, 0.3, 0.7], [0.5, 0.2, 0.3])
    found, known = (afpo.aggregate(losses.CompoundBinomial(3, 1, claim)) for claim in (law, same))
    np.testing.assert_allclose(found.support[found.probs > 0], known.support[known.probs > 0])
    np.testing.assert_allclose(found.probs[found.probs > 0], known.probs[known.probs > 0])


def test_derivatives_match_differences_through_shapes_of_every_sign():
    def figure(t):
        tail = GeneralizedPareto(t[0] + np.array([-0.4, 0, 0.5, 1]), t[1])
        spliced = Spliced(severity.LogNormal(t[2], 1), tail, t[3], t[4])
        law = Mixture([spliced, GeneralizedPareto(0.2, 1)], [t[5], 1 - t[5]])
        model = losses.CompoundPoisson(0.3, Layer(law, limit=9.1))
        pool = afpo.aggregate(model, step=0.5, size=256)
        return pool.probs @ pool.support**2 + model.variance().sum()

    t = np.array([0, 2, 1.5, 3.2, 0.2, 0.8])
    expected = [(figure(t + h) - figure(t - h)) / 2e-5 for h in 1e-5 * np.eye(6)]
    np.testing.assert_allclose(jax.jit(jax.grad(figure))(t), expected, rtol=1e-6)


def test_they_are_saved_and_compared(tmp_path):
    tail = GeneralizedPareto([0.3, -0.1], 20)
    law = Mixture([Spliced(severity.Gamma(5, 1), tail, 12, 0.1), severity.Fixed(3)], [0.8, 0.2])
    model = losses.CompoundPoisson([0.5, 1], Layer(law, limit=100))
    rule = afpo.solve(afpo.aggregate(model), afpo.disutility.Power([1, 2]))
    afpo.save(tmp_path / "rule.npz", afpo.Agreement(rule, ["a", "b"], model=model))
    loaded = afpo.load(tmp_path / "rule.npz").model
    assert jax.tree.structure(loaded) == jax.tree.structure(model)
    np.testing.assert_array_equal(loaded.variance(), model.variance())
    comparison = afpo.compare(rule, loaded)
    np.testing.assert_allclose(comparison.alone.std**2, model.variance(), rtol=1e-3)
    np.testing.assert_allclose(comparison.afpo.mean, model.expected_loss(), rtol=1e-6)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda law: GeneralizedPareto(np.nan, 1), "shape must be finite"),
        (lambda law: GeneralizedPareto(0, [1, 0]), "member 1.*scale"),
        (lambda law: Spliced(law, law, -1, 0.1), "threshold must be positive"),
        (lambda law: Spliced(law, law, 1, [0.1, 5]), "member 1.*tail_chance"),
        (lambda law: Spliced(law, law, [1, 1e-9], 0.1), "member 1.*below next to all"),
        (lambda law: Spliced(law, law, [1, 2], [0.1] * 3), "lengths do not match"),
        (lambda law: Mixture([law, law], [0.5, 0.6]), "sum to 1"),
        (lambda law: Mixture([law, law], [1.5, -0.5]), "not negative"),
        (lambda law: Mixture([law, law], [1]), "each of the 2 components"),
        (lambda law: Mixture([law, severity.Fixed([1, 2, 3])], np.eye(2)), "lengths do not match"),
    ],
)
def test_bad_parameters_are_refused(build, message):
    with pytest.raises(ValueError, match=message):
        build(severity.Gamma(1, 0.5))


def test_rounding_gives_no_chance_above_one():
    chance, body = np.linspace(0.01, 0.99, 200), severity.Gamma(1, 1)
    weights = np.random.default_rng(0).dirichlet([1, 1, 1], 200)
    for law in (Spliced(body, body, 3 * chance, chance), Mixture([body] * 3, weights)):
        assert law.survival(0).max() == 1
