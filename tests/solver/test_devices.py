"""What can be shown without a GPU: lowering for CUDA, and float32."""

import re

import jax
import numpy as np

import afpo_jax as afpo
from afpo_jax import disutility as du
from tests.solver.hard_pools import fairness_by_bisection
from tests.solver.pools import large_pool, sigmas


def share(pool, sigma):
    return afpo.solve(pool, du.Power(sigma)).shares(350.0)[0]


def test_solve_and_gradient_lower_for_cuda_with_no_host_callback():
    def flat(support, probs, means, sigma):
        return share(afpo.Pool(support, probs, means), sigma)

    function = jax.jit(jax.value_and_grad(flat, (0, 1, 2, 3)))
    arguments = (*jax.tree.leaves(large_pool()), sigmas())
    exported = jax.export.export(function, platforms=["cuda"])(*arguments)
    assert exported.platforms == ("cuda",)
    calls = set(re.findall(r"custom_call @(\w+)", exported.mlir_module()))
    assert calls
    assert all(name.startswith("cu") for name in calls), calls


def test_float32_stays_float32_and_is_close_to_float64():
    pool, sigma = large_pool(), sigmas()
    single = jax.tree.map(lambda x: x.astype(np.float32), (pool, sigma))

    def solved(pool, sigma):
        rule = afpo.solve(pool, du.Power(sigma))
        return rule.shares(np.float32(350))[0], rule

    with jax.numpy_dtype_promotion("strict"):
        gradient, rule = jax.jit(jax.grad(solved, 1, has_aux=True))(*single)
    assert rule.converged
    assert rule.log_alpha.dtype == gradient.dtype == np.float32
    assert fairness_by_bisection(pool, lambda t: np.exp(t / sigma), rule.log_alpha) < 1e-4
    step = 1e-5 * np.eye(300)[0]
    exact = (share(pool, sigma + step) - share(pool, sigma - step)) / 2e-5
    np.testing.assert_allclose(gradient[0], exact, rtol=1e-3)
