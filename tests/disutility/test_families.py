import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, special

import afpo_jax as afpo
from afpo_jax import disutility as du
from afpo_jax.disutility import _special

X = np.array([[0.01, 0.2, 0.5], [0.7, 1.9, 2.5]])
SIGMA, CAP = np.array([0.5, 1.0, 3.0]), np.array([1.0, 2.0, 3.0])


def cubic(x, p):
    return p["linear"] * x + x**3


FAMILIES = {
    "power": (du.Power(SIGMA), lambda x: x**SIGMA),
    "exponential": (du.Exponential(CAP), lambda x: np.exp(x / CAP) - 1),
    "bounded": (du.Bounded(CAP, SIGMA), lambda x: (x / (CAP - x)) ** SIGMA),
    "hara": (
        du.Hara([-0.5, 0, 2], CAP),
        lambda x: np.stack(
            [(1 - x[..., 0] / 2) ** -2, np.exp(x[..., 1] / 2), np.sqrt(1 + 2 * x[..., 2] / 3)], -1
        ),
    ),
    "capped": (du.Capped(du.Power(SIGMA), CAP), lambda x: x**SIGMA),
    "custom": (du.Custom(cubic, {"linear": CAP}), lambda x: CAP * x + x**3),
    "interleaved": (
        du.Reordered(du.concatenate([du.Power([2, 3]), du.Exponential(4)]), [2, 0, 1]),
        lambda x: np.stack([x[..., 0] ** 3, np.expm1(x[..., 1] / 4), x[..., 2] ** 2], -1),
    ),
}


@pytest.mark.parametrize("name", FAMILIES)
def test_each_function_agrees_with_the_marginal(name):
    family, marginal = FAMILIES[name]

    @jax.jit
    def everything(f):
        values = f.marginal(X), f.inverse_marginal(marginal(X)), f.risk_tolerance(X)
        return *values, f.disutility(X), f.log_disutility(X), f.disutility(np.zeros(3))

    value, inverse, tolerance, v, log_v, at_zero = everything(family)
    np.testing.assert_allclose(value, marginal(X), rtol=1e-13)
    np.testing.assert_allclose(inverse, X, rtol=1e-12)
    np.testing.assert_allclose(tolerance, marginal(X) / (marginal(X + 1e-20j).imag * 1e20))
    area = integrate.quad_vec(lambda r: 2 * r * marginal(r * r * X) * X, 0, 1, epsrel=1e-13)[0]
    np.testing.assert_allclose(v, area, rtol=1e-9)
    np.testing.assert_allclose(log_v, np.log(area), atol=1e-9)
    np.testing.assert_array_equal(at_zero, 0)


def test_log_disutility_is_finite_where_disutility_overflows():
    assert du.Exponential(2).log_disutility(4000) == pytest.approx(2000 + np.log(2))
    assert du.Hara(0, 2).log_disutility(4000) == pytest.approx(2000 + np.log(2))


def test_bounded_disutility_at_the_cap_is_finite_only_below_sigma_one():
    np.testing.assert_allclose(du.Bounded(CAP, SIGMA).disutility(CAP), [np.pi / 2, np.inf, np.inf])


def test_inverse_marginal_stops_at_floors_and_caps():
    np.testing.assert_array_equal(du.Hara(0, 2).inverse_marginal([0, 0.5]), 0)
    assert du.Hara(0, 2, floor=False).inverse_marginal(0.5) == pytest.approx(2 * np.log(0.5))
    np.testing.assert_array_equal(du.Capped(du.Power(1), CAP).inverse_marginal(2.5), [1, 2, 2.5])
    np.testing.assert_array_equal(du.Bounded(CAP, 1).inverse_marginal(np.inf), CAP)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_softplus_keeps_relative_accuracy(dtype):
    t = np.linspace(-80, 80, 20001, dtype=dtype)
    ulps = 6 * np.finfo(dtype).eps
    np.testing.assert_allclose(_special.softplus(t), np.logaddexp(0, t.astype(float)), rtol=ulps)
    slope = jax.vmap(jax.grad(_special.sigmoid))(t)
    exact = special.expit(t.astype(float)) * special.expit(-t.astype(float))
    np.testing.assert_allclose(slope, exact, rtol=ulps)


def test_hara_is_smooth_in_its_slope_at_zero():
    def share(slope):
        return du.Hara(slope, 3.0).share(jnp.array(2.0))

    assert jax.grad(share)(0.0) == pytest.approx(3 * 2**2 / 2)
    assert jax.hessian(share)(0.0) == pytest.approx(3 * 2**3 / 3)


def test_parameters_of_a_mixed_pool_go_by_name_and_member_order():
    mixed = du.Capped(FAMILIES["interleaved"][0], [5, np.inf, 7])
    found = mixed.with_parameters(sigma=[10, 11, 12], cap=9).parameters()
    np.testing.assert_array_equal(found["sigma"], [10, np.nan, 12])
    np.testing.assert_array_equal(found["gamma"], [np.nan, 4, np.nan])
    np.testing.assert_array_equal(found["cap"], [9, np.nan, 9])
    np.testing.assert_allclose(mixed.take([1, 2]).marginal(X[:, 1:]), mixed.marginal(X)[:, 1:])
    with pytest.raises(afpo.MemberError, match=r"member 2 \(got -1\): sigma"):
        mixed.with_parameters(sigma=[1, 1, -1])
    with pytest.raises(ValueError, match="no parameter 'sigm': choose from sigma, gamma, cap"):
        mixed.with_parameters(sigm=1)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: du.Power([1, -2]), r"member 1 \(got -2\): sigma must be positive"),
        (lambda: du.Exponential([np.nan, 1]), "member 0 .*gamma must be positive"),
        (lambda: du.Power(0), "sigma must be positive"),
        (lambda: du.Power("high"), "sigma must be real numbers"),
        (lambda: du.Power([[1, 2]]), "shape"),
        (lambda: du.Bounded([1, 2], [1, 2, 3]), "cap has 2, sigma has 3"),
        (lambda: du.Hara(np.inf, 1), "slope must be finite"),
        (lambda: du.Hara(0, 1, floor=[True, False]), "concatenate"),
        (lambda: du.Capped(du.Power([1, 2]), [1, 2, 3]), "lengths do not match"),
        (lambda: du.Capped(du.Power(1), [1, np.nan]), "member 1 .*cap"),
        (lambda: du.Custom(cubic, {"linear": [1, np.nan]}), "member 1 .*params"),
        (lambda: du.Reordered(du.Power([1, 2]), [0, 0]), "order"),
        (lambda: du.concatenate([]), "at least one"),
    ],
)
def test_bad_parameters_are_refused_by_name(build, message):
    with pytest.raises(ValueError, match=message):
        build()
