import jax
import numpy as np
import pytest

import afpo_jax as afpo
from afpo_jax import disutility as du
from tests.solver.pools import small_pool

SIGMA = np.array([1.0, 2, 3, 4])


def four_atoms(support, probs, fractions):
    return afpo.Pool(support, probs, np.dot(support, probs) * np.array(fractions))


@pytest.mark.parametrize("method", ["auto", "fixed_point"])
def test_a_member_with_no_loss_pays_nothing_and_changes_nothing(method):
    support, probs = [0, 2, 4, 6], [0.125, 0.375, 0.375, 0.125]
    alone = afpo.solve(afpo.Pool(support, probs, [2, 1]), du.Power([1, 2]))
    padded = afpo.Pool(support + [1] * 196, probs + [0] * 196, [2, 0, 1, 0])
    rule = afpo.solve(padded, du.Power([1, 0.1, 2, 9]), method=method)
    np.testing.assert_allclose(rule.alpha[::2], alone.alpha, rtol=1e-11)
    np.testing.assert_array_equal(rule.alpha[1::2], 0)
    np.testing.assert_allclose(rule.shares(5)[::2], alone.shares(5), rtol=1e-11)
    np.testing.assert_array_equal(rule.shares(5)[1::2], 0)


def test_one_member_pays_everything():
    rule = afpo.solve(afpo.Pool([3], [1], [3]), du.Exponential(2))
    assert rule.alpha == 1
    np.testing.assert_allclose(rule.shares([0, 3, 1e6])[:, 0], [0, 3, 1e6], rtol=1e-14)


def test_a_constant_total_is_split_by_the_means():
    rule = afpo.solve(four_atoms([6, 6, 6, 6], [0.25] * 4, [1 / 3, 2 / 3]), du.Power([1, 2]))
    np.testing.assert_allclose(rule.shares(6), [2, 4], rtol=1e-13)


def test_repeats_order_and_zero_probabilities_do_not_matter():
    disutility = du.Power([1, 2])
    plain = afpo.solve(four_atoms([1, 5, 1e9, 0], [0.5, 0.5, 0, 0], [0.3, 0.7]), disutility)
    mixed = afpo.solve(four_atoms([5, 1, 5, 1], [0.1, 0.2, 0.4, 0.3], [0.3, 0.7]), disutility)
    np.testing.assert_allclose(mixed.log_alpha, plain.log_alpha, atol=1e-12)


def test_rounded_means_are_reconciled():
    pool = small_pool()
    rounded = afpo.Pool(pool.support, pool.probs * (1 - 5e-7), pool.means * (1 + 5e-7))
    found = [afpo.solve(p, du.Power(SIGMA)).log_alpha for p in (pool, rounded)]
    np.testing.assert_allclose(*found, atol=1e-12)


def test_an_exact_start_takes_no_step_and_a_wild_one_still_converges():
    pool, disutility = small_pool(), du.Power(SIGMA)
    rule = afpo.solve(pool, disutility)
    for init in (rule, 7 * rule.alpha):
        assert afpo.solve(pool, disutility, init=init).iterations == 0
    for init in ([1e-200, 1, 1e100, 0], [1, 1e-30, 1e-30, 1e30]):
        np.testing.assert_allclose(afpo.solve(pool, disutility, init=init).alpha, rule.alpha, 1e-10)


def test_running_out_of_steps_raises_or_gives_nan():
    pool, disutility = small_pool(), du.Power(SIGMA)
    with pytest.raises(afpo.ConvergenceError, match="raise max_steps"):
        afpo.solve(pool, disutility, max_steps=1)
    rule = afpo.solve(pool, disutility, max_steps=1, throw=False)
    assert not rule.converged
    assert rule.status == afpo.Status.MAX_STEPS
    assert rule.fairness_error > 1e-10
    assert np.isnan(rule.alpha).all()
    assert np.isnan(rule.shares([0, 1])).all()


def test_throw_and_tol_can_be_passed_through_jit():
    rule = jax.jit(afpo.solve)(small_pool(), du.Power(SIGMA), tol=1e-20, throw=True)
    assert rule.status == afpo.Status.PRECISION


def test_a_tolerance_below_rounding_is_reported_as_such():
    with pytest.raises(afpo.ConvergenceError, match="rounding error is larger than tol"):
        afpo.solve(small_pool(), du.Power(SIGMA), tol=1e-20)


def test_bad_input_under_a_trace_spoils_only_its_own_rule():
    pool = small_pool()
    batch = np.array([SIGMA, -SIGMA, SIGMA * np.nan])
    rules = jax.jit(jax.vmap(lambda sigma: afpo.solve(pool, du.Power(sigma))))(batch)
    assert list(rules.status) == [afpo.Status.CONVERGED] + [afpo.Status.INVALID_INPUT] * 2
    np.testing.assert_allclose(rules.alpha[0], afpo.solve(pool, du.Power(SIGMA)).alpha, 1e-12)
    assert np.isnan(rules.alpha[1:]).all()
    assert np.isnan(rules.shares(0)[1:]).all()


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"disutility": du.Power([1, 2])}, "disutility has 2 members, the pool has 4"),
        ({"method": "newton"}, "method must be"),
        ({"tol": -1}, "tol must be"),
        ({"max_steps": 1.5}, "max_steps must be"),
        ({"init": [1, 2]}, "init has shape"),
        ({"init": [1, 2, -3, 4]}, "member 2 .*init"),
        ({"pool": afpo.Pool([0], [1], [0, 0, 0, 0])}, "no loss to share"),
    ],
)
def test_bad_arguments_are_refused(keywords, message):
    with pytest.raises(ValueError, match=message):
        afpo.solve(**{"pool": small_pool(), "disutility": du.Power(SIGMA)} | keywords)


def test_a_bad_total_raises_or_gives_nan():
    rule = afpo.solve(small_pool(), du.Power(SIGMA))
    with pytest.raises(ValueError, match=r"not negative \(got -1 at index 1\)"):
        rule.shares([1, -1])
    shares = jax.jit(rule.shares)(np.array([1, -1, np.inf]))
    assert shares[0].sum() == pytest.approx(1)
    assert np.isnan(shares[1:]).all()
