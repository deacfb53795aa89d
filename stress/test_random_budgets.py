"""Random pools and budgets: a rule keeps every promise, and a refusal's retention gives a rule."""

import re

import jax
import numpy as np
import pytest

import afpo_jax as afpo

MEMBERS, YEARS, LOADING = 12, 400, 0.2


@pytest.fixture(autouse=True)
def float64():
    with jax.enable_x64(True):
        yield


def draw(seed):
    """One shape throughout, so that the solver is compiled once."""
    rng = np.random.default_rng(seed)
    totals = np.sort(rng.lognormal(rng.uniform(-3, 16), rng.choice([0.05, 0.4, 1, 2]), YEARS))
    totals[: rng.choice([0, 0, 40, 300])] = 0
    means = rng.dirichlet(np.full(MEMBERS, rng.choice([0.3, 3]))) * totals.mean()
    room = means * rng.lognormal(0, rng.choice([0.1, 0.6, 2]), MEMBERS)
    room *= (totals[-3] - means.sum()) / room.sum() * rng.choice([0.6, 1.001, 1.3, 5])
    budgets = np.where(rng.random(MEMBERS) < rng.choice([0, 0.3]), np.nan, means + room)
    return afpo.Pool(totals, np.full(YEARS, 1 / YEARS), means), budgets


@pytest.mark.parametrize("seed", range(120))
def test_budgets_are_met_or_a_cover_that_meets_them_is_named(seed):
    pool, budgets = draw(seed)
    premiums = 0
    try:
        found = afpo.solve_budgets(pool, budgets, loading=LOADING)
    except ValueError as refusal:
        assert "fall short by" in str(refusal)
        named = re.search(r"retention of ([\d.]+),", str(refusal))
        if named is None:
            assert "no stop-loss retention closes the gap" in str(refusal)
            return
        cover = afpo.stop_loss(pool, float(named[1]), loading=LOADING)
        found, pool, premiums = afpo.solve_budgets(cover, budgets), cover.pool, cover.premiums
    shares = np.asarray(found.rule.shares(pool.support))
    np.testing.assert_allclose(pool.probs @ shares, pool.means, rtol=1e-8)
    assert shares.min() >= 0
    bad_year = shares[np.argmin(abs(pool.support - found.total))] + premiums
    assert not (bad_year > budgets * (1 + 1e-8)).any()
