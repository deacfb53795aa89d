"""JAX's strict settings, and serialised exports."""

from contextlib import contextmanager

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import afpo_jax as afpo
from afpo_jax import disutility as du

SUPPORT, PROBS, MEANS = [0, 2, 4, 6], [1 / 8, 3 / 8, 3 / 8, 1 / 8], [1, 0.5, 0.5, 0.5, 0.5, 0]
SIGMA = np.array([1, 2, 3, 1.5, 1, 2])
STEP = 1e-5


def sinh(x, scale):
    return jnp.sinh(x / scale)


def every_family(theta):
    return du.concatenate(
        [
            du.Capped(du.Power(theta[0:1]), 1.9),
            du.Exponential(theta[1:2]),
            du.Bounded(4, theta[2:3]),
            du.Hara(0.5, theta[3:4]),
            du.Custom(sinh, theta[4:]),
        ]
    )


@contextmanager
def strictest():
    with (
        jax.numpy_dtype_promotion("strict"),
        jax.numpy_rank_promotion("raise"),
        jax.transfer_guard("disallow"),
        jax.debug_nans(True),
    ):
        yield


def test_a_solve_and_its_rule_raise_nothing_under_the_strictest_settings():
    with strictest():
        pool = afpo.Pool(SUPPORT, PROBS, MEANS)
        rule = afpo.solve(pool, du.Power(SIGMA.astype(np.float32)), tol=1e-10)
        shares, slopes = rule.shares(SUPPORT), rule.marginal_shares(3)
        assert rule.converged
        assert rule.log_multiplier(0).item() == -np.inf
        fixed = afpo.psi(pool, rule.disutility, rule.alpha)
    np.testing.assert_allclose(np.array(PROBS) @ shares, MEANS)
    np.testing.assert_allclose(fixed, rule.alpha)
    assert slopes.sum() == pytest.approx(1)


def test_the_gradient_of_every_family_raises_nothing_either():
    pool = afpo.Pool(SUPPORT, PROBS, MEANS)
    disutility, total = every_family(SIGMA), jnp.asarray(5.0)

    @jax.jit
    def share(pool, disutility, total):
        return afpo.solve(pool, disutility).shares(total)[1]

    with strictest():  # Outside a jit, all that is kept for the backward pass is checked too.
        value, pull_back = jax.vjp(share, pool, disutility, total)
        found = pull_back(value)[1].parts[1].gamma[0:1]
    up, down = (share(pool, every_family(SIGMA + h * np.eye(6)[1]), total) for h in (STEP, -STEP))
    np.testing.assert_allclose(found, value * (up - down) / (2 * STEP), rtol=1e-5)


def test_unused_history_is_nan_but_does_not_trip_debug_nans():
    pool = afpo.Pool(SUPPORT, PROBS, MEANS)
    with strictest():
        rule = jax.jit(afpo.solve, static_argnames="method")(
            pool, du.Power(SIGMA), method="fixed_point"
        )
        history = rule.history
    steps = int(rule.iterations)
    assert (history.hilbert[:steps] > 0).all()
    assert np.isnan(history.hilbert[steps:]).all()


def round_trip(function, *arguments):
    data = jax.export.export(jax.jit(function))(*arguments).serialize()
    return jax.export.deserialize(data).call


def test_a_serialised_export_takes_a_pool_and_returns_a_rule():
    pool = afpo.Pool(SUPPORT, PROBS, MEANS)
    call = round_trip(lambda *x: afpo.solve(*x, method="fixed_point"), pool, du.Power(SIGMA))
    rule = call(pool, du.Power(SIGMA[::-1]))
    assert isinstance(rule, afpo.Rule)
    assert rule.history.hilbert[0] > 0
    np.testing.assert_allclose(np.array(PROBS) @ rule.shares(SUPPORT), MEANS)


def test_a_serialised_export_can_be_differentiated():
    pool = afpo.Pool(SUPPORT, PROBS, MEANS)
    share = jax.jit(lambda sigma: afpo.solve(pool, du.Power(sigma)).shares(5.0)[1])
    call = jax.export.deserialize(jax.export.export(share)(SIGMA).serialize(vjp_order=1)).call
    up, down = (call(SIGMA + h * np.eye(6)[2]) for h in (STEP, -STEP))
    assert jax.grad(call)(SIGMA)[2] == pytest.approx((up - down).item() / (2 * STEP), rel=1e-5)


@pytest.mark.parametrize("marginal", [sinh, lambda x, scale: jnp.sinh(x / scale)])
def test_an_export_keeps_what_is_static(marginal):
    def mixed(floor=False, marginal=marginal):
        return du.concatenate([du.Hara(1, 2, floor), du.Custom(marginal, 2)])

    call = round_trip(lambda d: (d, d.marginal(1.0)), mixed())
    returned, values = call(mixed())
    assert jax.tree.structure(returned) == jax.tree.structure(mixed())
    np.testing.assert_allclose(values, [1.5, np.sinh(0.5)])
    for other in (mixed(floor=True), mixed(marginal=lambda x, scale: x)):
        with pytest.raises(ValueError, match="pytree structure"):
            call(other)


def test_an_export_names_a_marginal_that_is_missing(monkeypatch):
    data = jax.export.export(jax.jit(lambda d: d.params))(du.Custom(sinh, 2)).serialize()
    monkeypatch.delitem(globals(), "sinh")
    with pytest.raises(ValueError, match=r"sinh, which is not in this process"):
        jax.export.deserialize(data)
