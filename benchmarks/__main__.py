"""Run the benchmarks on whichever device JAX finds, and write a table, JSON and a plot."""

import argparse
import json
import multiprocessing
import os
import platform
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from importlib.metadata import version
from pathlib import Path
from typing import Any

from benchmarks import measure, report

_LARGEST = {"paper": 10**7, "mixed": 10**6, "power": measure.CVXPY_LIMIT}


def _in_fresh_process(function: Callable[..., Any], *arguments: Any) -> Any:
    print("measuring", function.__name__, *arguments, file=sys.stderr)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as executor:
        return executor.submit(function, *arguments).result()


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("--sizes", type=int, nargs="+", help="default: 10, 100, ... for each pool")
    parser.add_argument("--pools", nargs="+", choices=_LARGEST, default=list(_LARGEST))
    parser.add_argument("--out", type=Path, default=Path("build/benchmarks"))
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)

    rows = [
        _in_fresh_process(measure.one_pool, kind, n)
        for kind in options.pools
        for n in options.sizes or [10**k for k in range(1, 8) if 10**k <= _LARGEST[kind]]
    ]
    lognormal = _in_fresh_process(measure.lognormal_aggregate, 10_000)
    machine = {"cores": os.cpu_count(), "python": platform.python_version()}
    machine |= {name: version(name) for name in ("jax", "numpy", "scipy")}
    results = {"machine": machine, "pools": rows, "lognormal_aggregate": lognormal}
    (options.out / "results.json").write_text(json.dumps(results, indent=1) + "\n")
    tables = report.tables(rows, lognormal)
    (options.out / "results.md").write_text(tables, encoding="utf-8")
    report.plot(rows, options.out / "scaling.png")
    print(tables)


if __name__ == "__main__":
    main()
