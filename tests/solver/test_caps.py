import jax
import jax.numpy as jnp
import numpy as np
import pytest

import afpo_jax as afpo
from afpo_jax import disutility as du
from tests.solver.pools import REFERENCE, reference, small_pool

OUTCOMES = [[0, 0], [0, 1], [1, 1], [1, 0]]
traced_solve = jax.jit(afpo.solve)


def test_shares_stay_between_zero_and_the_caps_up_to_their_sum():
    pool, disutility = reference("bounded_bernoulli")
    rule, caps = afpo.solve(pool, disutility), np.asarray(disutility.cap)
    totals = np.array([0, 1e-250, 1e-9, 64, 129 - 1e-9, np.nextafter(129, 0), 129])
    shares = np.asarray(rule.shares(totals))
    assert ((shares >= 0) & (shares <= caps)).all()
    np.testing.assert_allclose(shares.sum(1), totals, rtol=1e-13)
    np.testing.assert_array_equal(shares[-1], caps)
    with pytest.raises(ValueError, match="sum of the members' caps, 129"):
        rule.shares(129.001)


def test_a_pool_with_no_interior_solution_gets_its_limit_rule():
    pool = afpo.Pool.from_scenarios(OUTCOMES, [0.5, 0.4, 0.1, 0])
    rule = traced_solve(pool, du.Bounded([1, 1], [1, 2]))
    np.testing.assert_allclose(rule.shares([0, 1, 2]), [[0, 0], [0, 1], [1, 1]], atol=1e-10)


@pytest.mark.parametrize(
    ("caps", "message", "status"),
    [
        ([0.2, 5], r"member 0 \(got 0.2\): the cap is at or below", afpo.Status.INVALID_INPUT),
        ([0.9, 1], r"members 0 .*, 1 .*above the sum .*2 against 1.9", afpo.Status.INVALID_INPUT),
        ([5, 0.7], "member 1: these caps leave no fair rule", afpo.Status.NO_FAIR_RULE),
    ],
)
def test_impossible_caps_name_the_members(caps, message, status):
    pool = afpo.Pool.from_scenarios(OUTCOMES, [0.4, 0.4, 0.1, 0.1])
    disutility = du.Bounded(caps, [1, 2])
    with pytest.raises(afpo.MemberError, match=message):
        afpo.solve(pool, disutility)
    rule = traced_solve(pool, disutility)
    assert rule.status == status
    assert np.isnan(rule.alpha).all()


def test_caps_that_fail_only_as_a_group_name_the_group():
    # The first two could each pay 0.45 alone, but together at most E min(S, 2) = 0.8.
    pool = afpo.Pool([0, 1, 10], [0.5, 0.2, 0.3], [0.45, 0.45, 2.3])
    with pytest.raises(afpo.MemberError, match=r"members 0, 1: .*0\.8 on average.*are 0\.9"):
        afpo.solve(pool, du.Capped(du.Power(1), [1, 1, np.inf]))


def test_custom_marginals_reproduce_the_families_they_spell_out():
    pool, family = reference("cara_layers")
    floored = du.Custom(lambda x, tolerance: jnp.exp(x / tolerance), family.tolerance)
    expected = REFERENCE["cara_layers"]["log_alpha"]
    np.testing.assert_allclose(afpo.solve(pool, floored).log_alpha, expected, atol=1e-9)

    pool, family = reference("bounded_bernoulli")
    params = (family.cap, family.sigma)
    bounded = du.Custom(lambda x, p: (x / (p[0] - x)) ** p[1], params, cap=family.cap)
    expected = REFERENCE["bounded_bernoulli"]["log_alpha"]
    np.testing.assert_allclose(afpo.solve(pool, bounded).log_alpha, expected, atol=1e-9)


def wavy(x, depth):
    return x + depth * jnp.sin(x)


@pytest.mark.parametrize(
    ("disutility", "message"),
    [
        (du.Custom(wavy, [0, 0.5, 2, 0]), "member 2: the marginal"),
        (du.Custom(lambda x, _: 1 / (1 + x)), "members 0, 1, 2, 3: the marginal"),
        (du.Custom(lambda x, _: 1 + 0 * x), "not increasing"),
        (du.concatenate([du.Power([1, 2, 3]), du.Custom(wavy, 2)]), "member 3: the marginal"),
    ],
)
def test_a_custom_marginal_that_does_not_rise_is_refused(disutility, message):
    with pytest.raises(afpo.MemberError, match=message):
        afpo.solve(small_pool(), disutility)


def test_a_custom_marginal_that_overflows_is_an_error_not_a_cap():
    pool = afpo.Pool([1, 5000], [0.5, 0.5], [1250, 1250.5])
    with pytest.raises(afpo.ConvergenceError, match="overflows"):
        afpo.solve(pool, du.Custom(lambda x, gamma: jnp.expm1(x / gamma), [1, 100]))
