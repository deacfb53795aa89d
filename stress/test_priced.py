"""The priced rule on the solver's hard pools, from both starts, checked by plain bisection."""

from collections import Counter
from functools import partial

import jax
import numpy as np
import pytest
from scipy import special

import afpo_jax as afpo
from afpo_jax import Status
from tests.solver.hard_pools import (
    FAMILIES,
    KINKED,
    SMOOTH,
    Layout,
    hard_pool,
    shares_by_bisection,
)

LAYOUTS = {
    "small and smooth": (Layout(SMOOTH, 3, 40), 320),
    "small, with caps and floors": (Layout(KINKED, 2, 40), 320),
    "small, with negative shares": (Layout(("power", "unfloored", "capped"), 2, 40), 160),
    "on Chebyshev points": (Layout(SMOOTH, 250, 600), 16),
}


@partial(jax.jit, static_argnums=0)
def solved(layout, pool, losses):
    return afpo.solve_priced(afpo.Pool(*pool[:3]), layout.disutility(*pool[3:]), losses=losses)


def starts(pool, seed, alone):
    """Losses with the pool's totals and means. Alone, some members' fall in bad years."""
    rng = np.random.default_rng(seed)
    rank = np.argsort(np.argsort(pool.support)) / pool.support.size
    noise = rng.normal(size=(rank.size, pool.means.size))
    losses = np.exp(alone * (np.outer(rank, rng.normal(0, 2, pool.means.size)) + noise))
    for _ in range(300):
        losses *= pool.means / np.maximum(pool.probs @ losses, 1e-300)
        losses *= (pool.support / np.maximum(losses.sum(1), 1e-300))[:, None]
    return losses


def mispricing(layout, pool, losses, rule):
    """The largest relative gap between the worth of a share and of a start, and in a bill."""
    pool, present = pool.astype(float), pool.means > 0
    kinds = np.repeat(layout.kinds, layout.each)[present]
    groups = [(FAMILIES[kind][1], kinds == kind) for kind in dict.fromkeys(kinds)]
    groups = [(g, mine, [x[present][mine] for x in pool[3:]]) for g, mine in groups]

    def share(t):
        return np.concatenate([g(t[:, mine], *own) for g, mine, own in groups], axis=1)

    a = np.asarray(rule.log_alpha, float)[present]
    low, high = np.full((2, pool.support.size), [[-40.0], [40.0]])
    with np.errstate(all="ignore"):
        for _ in range(60):
            middle = (low + high) / 2
            over = share(np.sinh(middle)[:, None] - a + np.median(a)).sum(1) > pool.support
            low, high = np.where(over, low, middle), np.where(over, middle, high)
        prices = special.softmax(np.log(pool.probs) + np.sinh(low))
    shares, worth = shares_by_bisection(share, a, pool.support), prices @ losses[:, present]
    bills = abs(pool.probs @ shares - np.asarray(rule.expected_bills)[present])
    scale = pool.probs @ abs(shares) + worth
    return abs(prices @ shares / worth - 1).max(), (bills / scale).max()


@pytest.mark.parametrize(("dtype", "tol"), [(np.float64, 1e-10), (np.float32, 1e-4)])
@pytest.mark.parametrize("name", LAYOUTS)
def test_no_pool_is_converged_and_wrong(name, dtype, tol):
    layout, count = LAYOUTS[name]
    outcomes, steps, wrong = Counter(), [], {}
    for seed in range(count):
        pool = hard_pool(seed, layout)
        losses = starts(pool, seed, alone=seed // 8 % 2).astype(dtype)
        pool = pool.astype(dtype)
        rule = solved(layout, pool, losses)
        outcomes[Status(int(rule.status)).name] += 1
        if rule.converged:
            steps.append(int(rule.iterations))
            errors = mispricing(layout, pool, losses.astype(float), rule)
            # Bisection has its own rounding, which a high price of risk magnifies.
            if not max(errors) <= 2 * tol:
                wrong[seed] = errors
    print(f"\n{count} pools, {name}, {np.dtype(dtype)}: {dict(outcomes)}")
    print(f"steps: median {np.median(steps):.0f}, most {max(steps)}")
    assert not wrong
    assert outcomes["MAX_STEPS"] + outcomes["NOT_FINITE"] <= 0.02 * count
    assert outcomes["CONVERGED"] > 0.3 * count


@pytest.mark.filterwarnings("ignore::afpo_jax.priced.StartBreaksCap")
def test_a_concrete_pool_that_starts_with_panels_ends_as_a_traced_one_does():
    layout, outcomes = Layout(KINKED, 50, 600), Counter()
    for seed in range(16):
        pool = hard_pool(seed, layout)
        traced, given = solved(layout, pool, None), afpo.Pool(*pool[:3])
        try:
            rule = afpo.solve_priced(given, layout.disutility(*pool[3:]), throw=False)
        except ValueError:
            assert not traced.converged
            continue
        outcomes[Status(int(traced.status)).name, Status(int(rule.status)).name] += 1
        assert rule.converged or not traced.converged
        if rule.converged:
            losses = np.outer(pool.support, pool.means / pool.means.sum())
            assert max(mispricing(layout, pool, losses, rule)) <= 2e-10
    print(f"\ntraced and concrete: {dict(outcomes)}")
    assert outcomes["CONVERGED", "CONVERGED"]
