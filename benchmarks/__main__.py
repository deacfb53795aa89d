"""Run the benchmarks on whichever device JAX finds, and write tables, JSON and a plot."""

import argparse
import json
import os
import platform
from importlib.metadata import version
from itertools import product
from pathlib import Path

from benchmarks import loops, measure, report
from benchmarks.measure import in_fresh_process

_LARGEST = {
    "paper": 10**7,
    "mixed": 10**6,
    "power": measure.CVXPY_LIMIT,
    "capped": measure.DENSE_LIMIT,
}
_HARD = [
    *product(("capped", "floored"), (10**5, 10**6), ("independent", "mixing")),
    ("paper", 10**6, "mixing"),
    ("paper", 10**6, "heavy"),
]
_LOOPS = [*product(("paper", "capped"), (10**5,), ("independent", "mixing"))]
_PARTS = ("sizes", "hard", "loops")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("--sizes", type=int, nargs="+", help="default: 10, 100, ... for each pool")
    parser.add_argument("--pools", nargs="+", choices=_LARGEST, default=list(_LARGEST))
    parser.add_argument("--parts", nargs="+", choices=_PARTS, help="default: all, unless --sizes")
    parser.add_argument("--out", type=Path, default=Path("build/benchmarks"))
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    parts = options.parts or (["sizes"] if options.sizes else _PARTS)

    machine = {"cores": os.cpu_count(), "python": platform.python_version()}
    machine |= {name: version(name) for name in ("jax", "numpy", "scipy")}
    results: dict[str, object] = {"machine": machine}
    sections: dict[str, str] = {}
    if "sizes" in parts:
        results["pools"] = rows = [
            in_fresh_process(measure.one_pool, kind, n)
            for kind in options.pools
            for n in options.sizes or [10**k for k in range(1, 8) if 10**k <= _LARGEST[kind]]
        ]
        lognormal = in_fresh_process(measure.lognormal_aggregate, 10_000)
        results["lognormal_aggregate"] = lognormal
        sections |= report.by_size(rows, lognormal)
        report.plot(rows, options.out / "scaling.png")
    if "hard" in parts:
        results["hard"] = rows = [in_fresh_process(measure.hard_pool, *case) for case in _HARD]
        sections["Caps, floors and wide laws"] = report.hard_pools(rows)
    if "loops" in parts:
        results["loops"] = rows = [in_fresh_process(loops.count, *case) for case in _LOOPS]
        sections["Loop trips"] = report.loop_trips(rows)

    (options.out / "results.json").write_text(json.dumps(results, indent=1) + "\n")
    tables = "\n\n".join(f"## {title}\n\n{table}" for title, table in sections.items()) + "\n"
    (options.out / "results.md").write_text(tables, encoding="utf-8")
    print(tables)


if __name__ == "__main__":
    main()
