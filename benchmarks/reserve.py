"""Time `reserve.solve` against the one-year solve, with a limit of three standard deviations.

python -m benchmarks.reserve [--members N] [--pools paper heavy]
"""

import argparse
from collections.abc import Callable
from functools import partial

import jax
import numpy as np

import afpo_jax as afpo
from afpo_jax.disutility import Disutility
from benchmarks import measure, pools

_HEADER = """\
| pool | members | one year, ms | reserve, ms | ratio | first call, s | peak GiB | grid error |
|---|---|---|---|---|---|---|---|"""


def _heavy(n: int) -> tuple[afpo.Pool, Disutility]:
    """About 100 lognormal claims a year with a cv of 5, so that a single one can make the year."""
    rng = np.random.default_rng(n)
    claims = afpo.severity.Layer(afpo.severity.LogNormal(1e4, 5.0), limit=2e7)
    model = afpo.losses.CompoundPoisson(rng.exponential(100 / n, n), claims)
    return afpo.aggregate(model), afpo.disutility.Power(rng.uniform(1, 4, n))


_POOLS: dict[str, Callable[[int], tuple[afpo.Pool, Disutility]]] = {
    "paper": partial(pools.solvable, "paper"),
    "heavy": _heavy,
}


def row(kind: str, n: int) -> str:
    """Measure one pool, as a row of the table."""
    measure.configure()
    pool, disutility = _POOLS[kind](n)
    support, probs = np.asarray(pool.support), np.asarray(pool.probs)
    limit = 3 * np.sqrt(probs @ (support - probs @ support) ** 2)
    one_year = partial(jax.jit(afpo.solve), pool, disutility)
    reserve = partial(jax.jit(afpo.reserve.solve), pool, disutility, limit)
    one_year()
    first, rule = measure.once(reserve)
    if not rule.converged:
        raise afpo.ConvergenceError(
            f"{afpo.Status(int(rule.status)).name}, with a grid error of {rule.grid_error:.1e}"
        )
    plain, reserved = measure.warm(one_year, reserve)
    return (
        f"| {kind} | {n:,} | {1e3 * plain:.0f} | {1e3 * reserved:.0f} | {reserved / plain:.0f} | "
        f"{first:.0f} | {measure.peak_gib():.2f} | {rule.grid_error:.0e} |"
    )


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.reserve", description=__doc__)
    parser.add_argument("--members", type=int, default=100_000)
    parser.add_argument("--pools", nargs="+", choices=_POOLS, default=list(_POOLS))
    options = parser.parse_args()
    print(_HEADER, flush=True)
    for kind in options.pools:
        # A fresh process has its own compile time and peak memory.
        print(measure.in_fresh_process(row, kind, options.members), flush=True)


if __name__ == "__main__":
    main()
