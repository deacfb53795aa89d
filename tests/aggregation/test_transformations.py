"""`aggregate` under jit, vmap and differentiation, against the concrete result."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from afpo_jax import aggregate, losses, severity
from afpo_jax.severity import ClaimGrid


def statistic(pool):
    return pool.probs @ jnp.sqrt(1 + pool.support) + jnp.sin(pool.means).sum()


def differences(function, point, h=1e-5):
    steps = h * np.eye(len(point))
    return np.array([(function(point + e) - function(point - e)) / (2 * h) for e in steps])


def test_jit_and_vmap_give_the_concrete_law_or_nan():
    def pool_of(rate, q):
        return aggregate(losses.CompoundPoisson(rate, severity.NegativeBinomial(2, q)), size=1024)

    rates = np.array([[1, 2], [0, 0], [500, 400], [1, -1], [np.nan, 1], [1e5, 1], [1, 2]])
    q = np.array([[0.4, 0.6]] * 6 + [[1e-3, 0.5]])
    q[2] = 0.7
    pools = jax.jit(jax.vmap(pool_of))(rates, q)
    for k in range(3):
        expected = pool_of(rates[k], q[k])
        found = np.bincount(np.round(pools.support[k]).astype(int), pools.probs[k], 4096)
        np.testing.assert_allclose(
            found[np.asarray(expected.support[:1024], int)], expected.probs[:1024], atol=1e-14
        )
        np.testing.assert_allclose(pools.means[k], expected.means)
    assert np.isnan(pools.probs[3:]).all()


@pytest.mark.parametrize(
    ("options", "message"), [({}, "size= and step="), ({"size": 64}, "needs step=")]
)
def test_a_traced_call_says_what_it_needs(options, message):
    with pytest.raises(ValueError, match=message):
        jax.jit(lambda m: aggregate(m, **options))(losses.CompoundPoisson(1, severity.Gamma(1, 1)))


def test_a_gradient_outside_jit_needs_no_grid():
    def function(t):
        return statistic(aggregate(losses.CompoundPoisson(t[:2], severity.LogNormal(t[2], t[3]))))

    point = np.array([0.5, 1.1, 2.1, 0.6])
    np.testing.assert_allclose(jax.grad(function)(point), differences(function, point), rtol=1e-6)
    with pytest.raises(ValueError, match="member 1"):
        jax.grad(function)(point * np.array([1, -1, 1, 1]))


def test_reverse_mode_passes_through_every_kind_of_model():
    def function(t):
        poisson = losses.CompoundPoisson(t[:2], severity.NegativeBinomial(t[2], t[3]))
        layer = severity.Layer(severity.Pareto(t[4], t[5]), t[6], t[7], t[8])
        parts = [
            losses.CommonMixing(poisson, severity.Gamma(1, t[9])),
            losses.AnnualLimit(losses.CompoundNegativeBinomial(t[10], t[11], layer), t[12]),
        ]
        return statistic(aggregate(losses.concatenate(parts), size=256, step=0.5))

    point = np.array([0.5, 0, 2, 0.6, 1, 3, 0.4, 6.1, 0.9, 0.3, 1.5, 0.4, 9.2])
    value, gradient = jax.jit(jax.value_and_grad(function))(point)
    assert value == pytest.approx(float(function(point)), rel=1e-7)
    # The second rate is 0, so its difference is taken just inside.
    expected = differences(function, point + 1e-6 * np.eye(13)[1], 1e-6)
    np.testing.assert_allclose(gradient, expected, rtol=1e-4, atol=1e-6)


def test_second_derivatives_hold_where_a_members_transform_is_zero():
    def function(t):
        coins = losses.CompoundBinomial([1, 2], t[0], severity.Fixed([1, 3]))
        claims = losses.CompoundPoisson(t[1], severity.Discrete([1, 4], [t[2], 1 - t[2]]))
        return statistic(aggregate(losses.concatenate([coins, claims]), size=64))

    point = np.array([0.5, 0.8, 0.3])
    expected = differences(lambda t: differences(function, t, 1e-3), point, 1e-3)
    np.testing.assert_allclose(
        jax.jit(jax.hessian(function))(point), expected, rtol=1e-4, atol=1e-6
    )


@pytest.mark.parametrize(
    ("build", "point"),
    [
        (severity.Gamma, [2, 1.8]),
        (severity.LogNormal, [2, 1.5]),
        (severity.Weibull, [0.7, 2]),
        (severity.Pareto, [2, 3]),
        (severity.NegativeBinomial, [1.5, 0.4]),
        (lambda d, limit: severity.Layer(stats.gamma(2), d, limit), [0.6, 3.1]),
    ],
)
def test_each_severity_has_first_and_second_derivatives_on_the_grid(build, point):
    def function(t):
        claims = build(*t).discretise(ClaimGrid(0.5, 12))
        return jnp.cos(jnp.arange(12)) @ claims.exceed[:, 0] + claims.far_integral.sum()

    @jax.jit
    def derivatives(t, direction):
        return jax.jvp(jax.value_and_grad(function), (t,), (direction,))

    point, direction = np.array(point, float), np.array([0.6, 0.8])
    (_, gradient), (slope, curvature) = derivatives(point, direction)
    values = differences(lambda t: derivatives(t, direction)[0][0], point)
    gradients = differences(lambda t: derivatives(t, direction)[0][1], point)
    np.testing.assert_allclose([*gradient, slope], [*values, values @ direction], rtol=1e-6)
    np.testing.assert_allclose(curvature, direction @ gradients, rtol=1e-5)


def test_many_traced_members_are_worked_through_in_blocks():
    rng = np.random.default_rng(2)
    parts = [
        losses.CompoundPoisson(
            rng.uniform(0, 0.1, 301), severity.LogNormal(rng.uniform(1, 3, 301), 0.5)
        ),
        losses.Bernoulli(rng.uniform(0, 0.1, 203), severity.Fixed(rng.uniform(1, 3, 203))),
    ]
    model = losses.Reordered(losses.concatenate(parts), rng.permutation(504))
    options = {"size": 2048, "step": 0.125, "method": "rounding"}
    found, expected = jax.jit(lambda m: aggregate(m, **options))(model), aggregate(model, **options)
    np.testing.assert_allclose(found.probs, expected.probs, atol=1e-14)
    np.testing.assert_allclose(found.means, expected.means, rtol=1e-12)


def test_float32_under_jit_keeps_a_heavy_tail():
    def pool_of(rate):
        return aggregate(losses.CompoundPoisson(rate, severity.Pareto(1.5, 10)), size=2**16, step=2)

    expected = pool_of(3.0)
    with jax.enable_x64(False):
        found = jax.jit(pool_of)(3.0)
    assert found.probs.dtype == np.float32
    for power in (0.5, 1):
        moment = np.asarray(found.probs, float) @ np.asarray(found.support, float) ** power
        assert moment == pytest.approx(float(expected.probs @ expected.support**power), rel=5e-4)
