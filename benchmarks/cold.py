"""First calls, each in a fresh process after its imports. Any release can run these."""

import time
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np

import afpo_jax as afpo
from benchmarks import measure, pools

Times = dict[str, dict[str, float]]
_CLOCKS = {"wall": time.perf_counter, "cpu": time.process_time}


def _timed(*calls: Callable[[], Any]) -> dict[str, float]:
    start = {name: clock() for name, clock in _CLOCKS.items()}
    for call in calls:
        jax.block_until_ready(call())
    return {name: clock() - start[name] for name, clock in _CLOCKS.items()}


def _both(first: dict[str, float], second: dict[str, float]) -> dict[str, float]:
    return {name: first[name] + second[name] for name in first}


def concrete(kind: str, n: int, repeated: bool) -> Times:
    """A plain `solve` and `shares`. If `repeated`, then 99 more solves, and three near sizes."""
    measure.configure()
    inputs = [pools.solvable(kind, round(n * (1 + 0.03 * k))) for k in range(4 if repeated else 1)]

    def answer(pool: afpo.Pool, disutility: afpo.disutility.Disutility) -> jax.Array:
        return afpo.solve(pool, disutility).shares(1.1 * np.asarray(pool.means).sum())

    first = _timed(lambda: answer(*inputs[0]))
    found = {"`solve` and `shares`": first}
    if repeated:
        loop = _timed(*[lambda: afpo.solve(*inputs[0])] * 99)
        near = _timed(lambda: [answer(*each) for each in inputs[1:]])
        found["… for four sizes within 10%"] = _both(first, near)
        found["… and a loop of 99 more solves"] = _both(first, loop)
    return found


def own_jit(kind: str, n: int) -> Times:
    """The first call of a caller's `jit` of a solve, and then that of its gradient."""
    measure.configure()
    inputs = pools.solvable(kind, n)
    return {
        "your own `jit` of `solve`": _timed(lambda: jax.jit(afpo.solve)(*inputs)),
        "… and then of its gradient": _timed(lambda: jax.jit(measure.gradient)(*inputs)),
    }


def median(runs: Sequence[Times]) -> Times:
    """For each piece of work, over the runs that timed it."""

    def middle(work: str, clock: str) -> float:
        return float(np.median([run[work][clock] for run in runs if work in run]))

    return {work: {clock: middle(work, clock) for clock in _CLOCKS} for run in runs for work in run}
