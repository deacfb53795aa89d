import jax
import jax.numpy as jnp
import numpy as np
import pytest

import afpo_jax as afpo
from afpo_jax import disutility as du
from tests.solver.pools import REFERENCE, large_pool, reference, sigmas, small_pool


def cubic(x, linear):
    return linear * x + x**3


def assert_matches_finite_differences(function, size, step=1e-5):
    """Hold reverse, forward and second derivatives at 0 to central differences, on each axis."""
    both = jax.jit(lambda t, v: jax.jvp(jax.value_and_grad(function), (t,), (v,)))
    for axis in np.eye(size):
        (_, reverse), (forward, second) = both(0 * axis, axis)
        low, high = both(-step * axis, axis)[0], both(step * axis, axis)[0]
        slope = (high[0] - low[0]) / (2 * step)
        assert abs(slope) > 1e-4
        np.testing.assert_allclose([forward, reverse @ axis], slope, rtol=2e-6)
        np.testing.assert_allclose(second, (high[1] - low[1]) / (2 * step), rtol=1e-5, atol=1e-6)


def moved(pool, t):
    """The pool with its probabilities, support and means moved by t[0], t[1] and t[2]."""
    relative = pool.support / pool.means.sum()
    probs = pool.probs * (1 + t[0] * jnp.sin(3 * relative))
    probs, support = probs / probs.sum(), pool.support * (1 + t[1] / (1 + relative))
    means = pool.means * (1 + t[2] * np.cos(np.arange(pool.means.size)))
    return afpo.Pool(support, probs, means * (probs @ support) / means.sum())


@pytest.mark.parametrize(("mode", "method"), [(jax.jacfwd, "fixed_point"), (jax.jacrev, "auto")])
def test_the_reference_jacobian(mode, method):
    pool, disutility = reference("paper_sensitivity_table")
    found = mode(lambda s: afpo.solve(pool, du.Power(s), method=method).alpha)(disutility.sigma)
    expected = REFERENCE["paper_sensitivity_table"]["d_alpha_d_sigma"]
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-7)


def test_every_kind_of_parameter_and_input_on_the_grid():
    pool = small_pool()
    pool = afpo.Pool(pool.support, pool.probs, np.array([1, 2, 3, 1, 2, 1]) / 10 * pool.means.sum())

    def function(t):
        parts = [
            du.Exponential(2 + t[3]),
            du.Bounded(30 + 10 * t[4], 1.5 + t[5]),
            du.Hara(t[6], 2 + t[7]),
            du.Capped(du.Power(2 + t[8]), 1.2 + t[9]),
            du.Custom(cubic, 1 + t[10]),
            du.Power(1.0),
        ]
        rule = afpo.solve(moved(pool, t), du.concatenate(parts))
        shares = rule.shares(9 + t[11])
        return rule.log_alpha[0] + rule.alpha[3] + shares @ jnp.arange(6.0)

    assert_matches_finite_differences(function, 12)


def test_every_kind_of_input_on_few_nodes():
    pool, sigma = large_pool(), sigmas()

    def function(t):
        rule = afpo.solve(moved(pool, t), du.Power(sigma + t[3] * np.cos(np.arange(300))))
        return rule.log_alpha[0] + rule.shares(400)[1]

    assert_matches_finite_differences(function, 4, step=1e-4)


def test_derivatives_along_unlikely_atoms_are_those_of_the_whole_grid():
    pool, sigma = large_pool(), sigmas()

    def derivatives(method):
        def by_sigma(probs):
            def share(sigma):
                law = afpo.Pool(pool.support, probs, pool.means)
                return afpo.solve(law, du.Power(sigma), method=method).log_alpha[0]

            value, gradient = jax.value_and_grad(share)(sigma)
            return jnp.stack([value, gradient[0]])

        return jax.jit(jax.jacrev(by_sigma))(pool.probs)

    np.testing.assert_allclose(derivatives("auto"), derivatives("fixed_point"), atol=1e-8)


@pytest.mark.parametrize("law_moves", [False, True])
def test_nodes_that_follow_the_law_are_traced_only_if_it_moves(law_moves):
    def weight(pool, sigma):
        return afpo.solve(pool, du.Power(sigma)).log_alpha[0]

    gradient = jax.grad(weight, argnums=0 if law_moves else 1)
    # Only their Chebyshev points take a cosine.
    assert ("cosine" in jax.jit(gradient).lower(large_pool(), sigmas()).as_text()) == law_moves


def test_claim_rates_and_severities_through_aggregate():
    def function(t):
        claims = afpo.severity.NegativeBinomial(jnp.array([1.0, 4]) + t[1], 0.47 + t[2])
        model = afpo.losses.CompoundPoisson(jnp.array([0.3, 0.2]) + t[0], claims)
        return afpo.solve(afpo.aggregate(model, size=256), du.Power([1, 3])).log_alpha[1]

    assert_matches_finite_differences(function, 3)


def test_second_derivatives_survive_a_scan():
    pool, _ = reference("two_members_closed_form")

    def weight(sigma):
        return afpo.solve(pool, du.Power(jnp.stack([1, sigma]))).alpha[0]

    scanned = jax.value_and_grad(lambda sigma: jax.lax.map(weight, sigma[None])[0])
    both = jax.jit(lambda sigma: jax.jvp(scanned, (sigma,), (1.0,)))
    expected = np.subtract(both(2 + 1e-5)[0], both(2 - 1e-5)[0]) / 2e-5
    np.testing.assert_allclose(both(2.0)[1], expected, rtol=1e-6)


@jax.jit
def gradients(pool, disutility, totals):
    def scalar(pool, disutility, totals):
        rule = afpo.solve(pool, disutility)
        return rule.alpha[0] + rule.shares(totals)[:, 0].sum()

    return jax.grad(scalar, (0, 1, 2))(pool, disutility, totals)


def boundary_pool():
    """Zero and Σ caps as totals, atoms of zero probability, and a member with no loss."""
    return afpo.Pool([0, 1, 2, 3, 5, 9], [0.3, 0.3, 0, 0.3, 0.1, 0], [0.7, 1.0, 0])


def test_no_gradient_is_nan_at_the_boundaries():
    found = gradients(boundary_pool(), du.Bounded([2, 3, 1], [0.5, 2, 1]), np.array([0, 1, 5.0]))
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(found))
    # The member with the larger σ takes both the first unit and the last.
    np.testing.assert_allclose(found[2][::2], 0, atol=1e-9)


def test_scaling_all_the_means_has_no_effect():
    pool = boundary_pool()
    by_pool = gradients(pool, du.Bounded([2, 3, 1], [0.5, 2, 1]), np.array([0, 1, 5.0]))[0]
    assert abs(by_pool.means[0]) > 0.1
    assert by_pool.means @ pool.means == pytest.approx(0, abs=1e-12)
    assert by_pool.probs @ pool.probs == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("caps", [[0.5, 9, 1], [0.75, 9, 1]], ids=["invalid", "no fair rule"])
def test_a_failed_solve_has_no_finite_gradient(caps):
    found = gradients(boundary_pool(), du.Bounded(caps, [0.5, 2, 1]), np.array([0, 1, 5.0]))
    assert all(np.isnan(leaf).all() for leaf in jax.tree.leaves(found))


def test_the_marginal_share_is_each_members_part_of_the_risk_tolerance():
    rule = afpo.solve(*reference("paper_sensitivity_table"))
    tolerance = rule.disutility.risk_tolerance(rule.shares(7.5))
    np.testing.assert_allclose(rule.marginal_shares(7.5), tolerance / tolerance.sum(), 1e-12)
    np.testing.assert_allclose(jax.jacrev(rule.shares)(7.5), tolerance / tolerance.sum(), 1e-12)
    np.testing.assert_allclose(rule.marginal_shares(0), [0, 0, 0, 1], atol=1e-12)
    layered = afpo.solve(*reference("cara_layers"))
    np.testing.assert_allclose(
        layered.marginal_shares([0, 1]), [[1, 0, 0, 0], [1 / 3, 2 / 3, 0, 0]]
    )


def test_gradients_under_vmap_follow_each_pools_own_nodes():
    sigma = sigmas()
    pools = [large_pool(shape=shape) for shape in (2, 6000)]

    def slope(pool, t):
        return afpo.solve(pool, du.Power(sigma + t * np.cos(np.arange(300)))).log_alpha[0]

    batch = jax.tree.map(lambda *leaves: jnp.stack(leaves), *pools)
    both = jax.jit(jax.vmap(jax.value_and_grad(slope, 1), (0, None)))
    expected = (both(batch, 1e-4)[0] - both(batch, -1e-4)[0]) / 2e-4
    np.testing.assert_allclose(both(batch, 0.0)[1], expected, rtol=1e-6)
