"""Thousands of seeded hard pools in both precisions, each checked by independent bisection."""

from collections import Counter

import numpy as np
import pytest

from afpo_jax import Status
from tests.solver.hard_pools import KINKED, SMOOTH, Layout, examine, hard_pool

SIGNED = ("power", "unfloored", "capped")
LAYOUTS = {
    "small, with caps and floors": (Layout(KINKED, 2, 40), 5000),
    "small and smooth": (Layout(SMOOTH, 3, 40), 2400),
    "small, with negative shares": (Layout(SIGNED, 2, 40), 2000),
    "small, with a custom marginal": (Layout(("custom", "capped"), 3, 30), 200),
    "on Gauss rules, smooth": (Layout(SMOOTH, 30, 600), 200),
    "on Gauss rules, with caps and floors": (Layout(KINKED, 10, 500), 160),
    "on panels": (Layout(("power", "capped", "floored", "falling", "layer"), 50, 500), 40),
}


@pytest.mark.parametrize(("dtype", "tol"), [(np.float64, 1e-10), (np.float32, 1e-4)])
@pytest.mark.parametrize("name", LAYOUTS)
def test_no_pool_is_converged_and_wrong(name, dtype, tol):
    layout, count = LAYOUTS[name]
    findings = {s: examine(layout, hard_pool(s, layout).astype(dtype)) for s in range(count)}
    outcomes = Counter(
        found.derivatives if found.status == Status.CONVERGED else found.status.name
        for found in findings.values()
    )
    print(f"\n{count} pools, {name}, {np.dtype(dtype)}: {dict(outcomes)}")

    solved = {s: found for s, found in findings.items() if found.status == Status.CONVERGED}
    assert not [s for s, found in solved.items() if not found.unfairness <= tol]
    assert not [s for s, found in solved.items() if found.derivatives == "differ"]
    assert len(solved) > 0.8 * count
    if dtype == np.float64:  # Rounded to float32, a pool may be left with no fair rule.
        allowed = (Status.CONVERGED, Status.PRECISION)
        assert not [s for s, found in findings.items() if found.status not in allowed]
