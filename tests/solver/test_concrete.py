"""A small concrete pool is padded and given one way of summing at a time. The rule is the same."""

import jax
import numpy as np
import pytest

import afpo_jax as afpo
from afpo_jax import disutility as du
from afpo_jax._solver.summing import Cells, Panels
from tests.solver.hard_pools import fairness_by_bisection
from tests.solver.pools import large_pool, sigmas

POOL, SIGMA = large_pool(), sigmas()


def first(count):
    """The pool's first members, who bring all of its losses, on a slightly shorter law."""
    support, probs = (np.asarray(x)[: count - 301] for x in (POOL.support, POOL.probs))
    probs, means = probs / probs.sum(), np.asarray(POOL.means)[:count]
    return afpo.Pool(support, probs, means * (probs @ support) / means.sum())


def test_near_sizes_share_one_compilation(caplog):
    def capped(count):
        pool = first(count)
        caps = np.where(np.arange(count) % 2, 1.1 * np.asarray(pool.means), np.inf)
        rule = afpo.solve(pool, du.Capped(du.Power(SIGMA[:count]), caps))
        share = lambda t: np.minimum(np.exp(t / SIGMA[:count]), caps)  # noqa: E731
        assert fairness_by_bisection(pool, share, rule.log_alpha) < 1e-10
        assert rule.shares(350.0).shape == rule.log_alpha.shape == (count,)
        np.testing.assert_allclose(np.sum(np.asarray(rule.shares(350.0))), 350, rtol=1e-14)

    capped(300)
    with jax.log_compiles():
        capped(290), capped(275)
    assert "Compiling" not in caplog.text


def test_a_few_shares_after_a_first_solve_compile_nothing(caplog):
    pool = afpo.Pool([0, 2, 4, 6], np.array([1, 3, 3, 1]) / 8, np.full(17, 3 / 17))
    rule = afpo.solve(pool, du.Power(np.full(17, 2.0)))
    with jax.log_compiles():
        one, few = rule.shares(5.0), rule.shares([[1.0, 2], [3, 4]])
    assert "Compiling" not in caplog.text
    np.testing.assert_allclose(one, 5 / 17)
    np.testing.assert_allclose(few, np.repeat([1, 2, 3, 4], 17).reshape(2, 2, 17) / 17)


def test_a_first_solve_follows_the_settings_of_its_own_thread():
    second = jax.devices()[1]
    with jax.enable_x64(False), jax.default_device(second):
        pool = afpo.Pool([0, 2, 4, 6], np.array([1, 3, 3, 1]) / 8, np.full(17, 3 / 17))
        rule = afpo.solve(pool, du.Power(2.0))
    assert rule.fairness_error.dtype == np.float32 and rule.fairness_error.devices() == {second}
    np.testing.assert_allclose(rule.log_alpha, -np.log(17), rtol=1e-5)


def test_a_smooth_pool_traces_no_other_way(monkeypatch):
    monkeypatch.setattr(Panels, "balance", None)
    monkeypatch.setattr(Cells, "first_nodes", None)
    assert afpo.solve(POOL, du.Exponential(SIGMA)).nodes < 100


class Hidden(du.Power):
    """Caps that are not stated as kinks, in an array that is no parameter."""

    def share(self, t):
        return jax.numpy.minimum(super().share(t), self.bounds()[1])

    def bounds(self):
        return 0.0, np.where(np.arange(300) % 2, 1.1 * np.asarray(POOL.means), np.inf)


def test_a_finer_way_takes_over_and_the_steps_add_up():
    family = Hidden(SIGMA)
    rule = afpo.solve(POOL, family)
    share = lambda t: np.minimum(np.exp(t / SIGMA), family.bounds()[1])  # noqa: E731
    assert rule.nodes == POOL.support.size
    assert fairness_by_bisection(POOL, share, rule.log_alpha) < 1e-10
    with pytest.raises(afpo.ConvergenceError, match="ran out of steps"):
        afpo.solve(POOL, family, max_steps=int(rule.iterations) - 3)
