"""The solver on two devices, held to its answers on one."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.sharding import NamedSharding
from jax.sharding import PartitionSpec as P

import afpo_jax as afpo
from afpo_jax import disutility as du

MESH = jax.make_mesh((2,), ("x",))
POOL = afpo.Pool([0, 2, 4, 6], [1 / 8, 3 / 8, 3 / 8, 1 / 8], [1, 1, 0.5, 0.5])
SIGMAS = np.array([[1, 2, 3, 1.5], [0.5, 3, 2, 1]])


def split(values):
    return jax.device_put(values, NamedSharding(MESH, P("x")))


def spread(sigma, pool):
    return (afpo.solve(pool, du.Power(sigma)).shares(5.0) ** 2).sum()


slopes = jax.grad(spread, (0, 1))


def assert_close(found, expected):
    for x, y in zip(jax.tree.leaves(found), jax.tree.leaves(expected), strict=True):
        np.testing.assert_allclose(x, y, rtol=1e-8, atol=1e-10)


@pytest.fixture(scope="module")
def expected():
    """The gradients along sigma and the pool, for each row of SIGMAS."""
    return jax.tree.map(np.asarray, jax.jit(jax.vmap(slopes, (0, None)))(SIGMAS, POOL))


def test_members_on_an_explicit_axis_stay_there():
    pool = afpo.Pool(POOL.support, POOL.probs, split(POOL.means))
    disutility = du.Capped(du.Power(split(SIGMAS[0])), cap=split(np.full(4, 1.9)))
    shares = afpo.solve(pool, disutility).shares([0.0, 2, 4, 6])
    assert jax.typeof(shares).sharding.spec == P(None, "x")
    assert_close(np.asarray(POOL.probs) @ np.asarray(shares), POOL.means)
    assert np.asarray(shares).max() == 1.9


def test_an_eager_gradient_under_set_mesh(expected):
    with jax.set_mesh(MESH):
        found = slopes(split(SIGMAS[0]), POOL)
    assert jax.typeof(found[0]).sharding.spec == P("x")
    assert_close(found, jax.tree.map(lambda x: x[0], expected))


def test_a_batch_on_an_explicit_axis(expected):
    found = jax.jit(jax.vmap(slopes, (0, None)))(split(SIGMAS), POOL)
    assert jax.typeof(found[0]).sharding.spec == P("x", None)
    assert_close(found, expected)


def test_gradients_inside_shard_map(expected):
    pools = jax.tree.map(lambda x: split(jnp.stack([x, x])), POOL)
    mapped = jax.shard_map(jax.vmap(slopes), mesh=MESH, in_specs=P("x"), out_specs=P("x"))
    assert_close(jax.jit(mapped)(split(SIGMAS), pools), expected)


def test_a_gradient_through_shard_map_sums_over_devices_for_a_shared_pool(expected):
    @jax.shard_map(mesh=MESH, in_specs=(P("x"), P()), out_specs=P())
    def total(sigmas, pool):
        return jax.lax.psum(spread(sigmas[0], pool), "x")

    with jax.set_mesh(MESH):
        found = jax.jit(jax.grad(total, (0, 1)))(split(SIGMAS), jax.device_put(POOL, P()))
    assert_close(found, (expected[0], jax.tree.map(lambda x: x.sum(0), expected[1])))


def test_a_failure_on_one_device_leaves_the_other_alone():
    @jax.shard_map(mesh=MESH, in_specs=P("x"), out_specs=P("x"))
    @jax.vmap
    def rules(sigma):
        return afpo.solve(POOL, du.Power(sigma), method="fixed_point")

    found = jax.tree.map(np.asarray, jax.jit(rules)(split(np.array([[2.0] * 4, [-1.0] * 4]))))
    assert found.status.tolist() == [afpo.Status.CONVERGED, afpo.Status.INVALID_INPUT]
    assert_close(np.asarray(found.shares(6.0))[0], 2 * POOL.means)  # Equal σ: in proportion.
    assert np.isnan(found.log_alpha[1]).all()
