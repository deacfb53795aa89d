import itertools

import numpy as np
import pytest

from afpo_jax.settlement._rounding import apportion


@pytest.mark.parametrize("seed", range(20))
def test_no_other_whole_split_is_closer(seed):
    rng = np.random.default_rng(seed)
    shares = rng.dirichlet(np.ones(4)) * 11
    upper = np.where(rng.random(4) < 0.4, np.floor(shares), np.inf)
    upper[0] = np.inf
    splits = [s for s in itertools.product(range(12), repeat=4) if sum(s) == 11 and all(s <= upper)]
    units = apportion(shares, 11, np.zeros(4), upper)
    assert tuple(units) == min(splits, key=lambda s: ((s - shares) ** 2).sum())


def test_ties_go_to_the_earlier_member_whatever_the_last_bit():
    shares = np.array([100 / 3, np.nextafter(100 / 3, 99), np.nextafter(100 / 3, 0)])
    assert apportion(shares, 100, np.zeros(3), np.full(3, np.inf)).tolist() == [34, 33, 33]


@pytest.mark.parametrize(("total", "expected"), [(1007, [3, 0, 1004]), (998, [0, 0, 998])])
def test_a_gap_wider_than_the_pool_is_closed_within_the_bounds(total, expected):
    units = apportion(np.array([1.0, 0, 1000]), total, np.zeros(3), np.array([3, 0, np.inf]))
    assert units.tolist() == expected


def test_bounds_with_no_room_do_not_hang():
    with pytest.raises(ValueError, match="no room"):
        apportion(np.array([1.5, 1.5]), 3, np.zeros(2), np.ones(2))
