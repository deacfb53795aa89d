"""Families that users define, and picking members out."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import afpo_jax as afpo
from afpo_jax import disutility as du


def with_bounds(lower, upper):
    class Own(du.Power):
        _in_tables = False

        def bounds(self):
            return lower, upper

    return Own(np.float32([1, 2]))


@pytest.mark.parametrize("zero", [0, -0.0, np.int64(0), np.float32(0), np.array(0), np.zeros(2)])
@pytest.mark.parametrize("infinity", [np.float32("inf"), np.array(np.inf), np.full(2, np.inf)])
def test_the_usual_bounds_may_be_any_kind_of_number(zero, infinity):
    family = with_bounds(zero, infinity)
    assert not family.can_be_negative
    assert not family.has_cap
    assert not du.concatenate([family, du.Power(1)]).can_be_negative


def test_other_bounds_still_count():
    family = with_bounds(np.array([0, -1]), 7)
    assert family.can_be_negative
    assert family.has_cap
    assert family.bounds()[0].dtype == np.float32


def test_whole_number_bounds_solve_like_a_cap_and_keep_float32():
    class Clipped(du.Power):
        _in_tables = False

        def share(self, t):
            return jnp.minimum(super().share(t), 4)

        def bounds(self):
            return 0, 4

    pool = afpo.Pool(*map(np.float32, ([0, 2, 4, 6], [1 / 8, 3 / 8, 3 / 8, 1 / 8], [2, 1])))
    rule = afpo.solve(pool, Clipped(np.float32([1, 2])))
    assert rule.alpha.dtype == np.float32
    np.testing.assert_allclose(rule.shares([0, 6]), [[0, 0], [4, 2]], rtol=1e-4)
    assert rule.log_multiplier(0) == -np.inf


def test_a_class_of_the_same_name_does_not_replace_a_built_in():
    own = type("Power", (du.Disutility,), {"__module__": __name__})
    assert du.families()["power"] is du.Power is not own


POWER = du.Power([1, 2, 3])
MIXED = du.concatenate([du.Power([1, 2]), du.Exponential(3)])


@pytest.mark.parametrize(
    "family",
    [
        POWER,
        MIXED,
        du.Capped(POWER, [4, 5, 6]),
        du.Capped(MIXED, [4, 5, 6]),
        du.Reordered(MIXED, [2, 0, 1]),
        du.Custom(lambda x, p: p[0] * x ** p[1], np.array([[1.0, 2], [3, 4], [5, 6]])),
    ],
)
def test_take_accepts_one_position_and_refuses_one_out_of_range(family):
    for position in (0, np.int64(1), -1, jnp.asarray(2)):
        one = family.take(position)
        assert one.size in (None, 1)
        np.testing.assert_allclose(one.marginal(1.5), family.marginal(1.5)[position])
    with pytest.raises(IndexError, match="from 0 to 2"):
        family.take([0, 3])


def test_take_accepts_a_traced_position():
    assert jax.jit(lambda i: POWER.take(i).sigma)(1) == 2
