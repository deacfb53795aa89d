"""Run the benchmarks on whichever device JAX finds, and write tables, JSON and a plot."""

import argparse
import json
import os
import platform
import shutil
import sys
import tempfile
import traceback
from importlib.metadata import version
from itertools import product
from pathlib import Path
from typing import Any

from benchmarks import cold, commands, loops, measure, multiples, release, report
from benchmarks.measure import in_fresh_process

_SIZES = {
    "paper": [10, 1000, 10**4, 10**5, 10**6],
    "mixed": [1000],
    "power": [measure.CVXPY_LIMIT],
    "capped": [1000, 10**4],
}
_HARD = [
    ("capped", 10**5, "independent"),
    ("floored", 10**5, "mixing"),
    ("capped", 10**6, "independent"),
    ("floored", 10**6, "independent"),
    ("paper", 10**6, "mixing"),
]
# On a shared machine, one timing of a first call can be off by a third. A full compilation fills
# both cores for seconds, and varies most.
_TURNS, _OWN_JIT_TURNS = 5, 9
_PARTS = ("sizes", "hard", "cold", "commands", "multiples", "aggregate", "loops")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    add = parser.add_argument
    add("--parts", nargs="+", choices=_PARTS, help="default: all, unless --sizes")
    add("--sizes", type=int, nargs="+", help="numbers of members, in place of the usual ones")
    add("--pools", nargs="+", choices=_SIZES, default=list(_SIZES))
    add("--table", type=Path, nargs="+", help="members tables in CSV, in place of a seeded one")
    add("--no-release", action="store_true", help=f"do not time {release.RELEASE} as well")
    add("--out", type=Path, default=Path("build/benchmarks"))
    add("--docs", type=Path, metavar="PAGE.md", help="also put the tables in this page")
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)

    machine = {"cores": os.cpu_count(), "python": platform.python_version()}
    machine |= {name: version(name) for name in ("jax", "numpy", "scipy")}
    results: dict[str, Any] = {"machine": machine | in_fresh_process(measure.device)}
    failed = []
    with tempfile.TemporaryDirectory() as folder:
        old = None if options.no_release else release.unpack(Path(folder))
        for part in options.parts or (["sizes"] if options.sizes else _PARTS):
            try:
                results[part] = _measure(part, options, old)
            except Exception:  # The other parts are still worth having.
                traceback.print_exc()
                failed.append(part)
            _write(results, options)  # After each part, so that a run cut short leaves them.
    print((options.out / "results.md").read_text(encoding="utf-8"))
    if failed:
        raise SystemExit(f"these parts failed: {', '.join(failed)}")


def _measure(part: str, options: argparse.Namespace, old: Path | None) -> list[dict[str, Any]]:
    trees = [release.HERE, old] if old else [release.HERE]
    if part == "sizes":
        cases = [(kind, n) for kind in options.pools for n in options.sizes or _SIZES[kind]]
        return [in_fresh_process(measure.one_pool, *case, old) for case in cases]
    if part == "hard":
        return [in_fresh_process(measure.hard_pool, *case, old) for case in _HARD]
    if part == "multiples":
        return [in_fresh_process(multiples.row, kind, 10**5) for kind in ("paper", "rare claims")]
    if part == "aggregate":
        return [in_fresh_process(measure.lognormal_aggregate, 10_000)]
    if part == "loops":
        return [in_fresh_process(loops.count, "capped", 10**5, "mixing")]
    if part == "commands":
        found = [
            in_fresh_process(commands.time_commands, trees, x) for x in options.table or [None]
        ]
        return [{"work": work, "times": times} for each in found for work, times in each.items()]
    rows = []
    for kind, n in product(("paper", "capped"), (1000, 10**4)):
        print("measuring first calls", kind, n, file=sys.stderr)
        # The loop and the near sizes take the release up to a minute, so they get one turn.
        calls: list[tuple[Any, ...]]
        calls = [(cold.concrete, kind, n, n == 1000 and turn == 0) for turn in range(_TURNS)]
        calls += [(cold.own_jit, kind, n)] * (_OWN_JIT_TURNS if n == 1000 else 0)
        turns = [[release.run(tree, *call) for tree in trees] for call in calls]
        medians = [cold.median(each) for each in zip(*turns, strict=True)]
        rows += [
            {"work": work, "pool": kind, "n": n, "times": [each[work] for each in medians]}
            for work in medians[0]
        ]
        print(turns, file=sys.stderr)
    return rows


def _write(results: dict[str, Any], options: argparse.Namespace) -> None:
    tables, plot = report.tables(results), options.out / "scaling.png"
    (options.out / "results.json").write_text(json.dumps(results, indent=1) + "\n")
    text = "".join(f"## {title}\n\n{table}\n\n" for title, table in tables.items())
    (options.out / "results.md").write_text(text, encoding="utf-8")
    if "sizes" in results:
        report.plot(results["sizes"], plot)
    if options.docs:
        page = report.with_tables(options.docs.read_text(encoding="utf-8"), tables)
        options.docs.write_text(page, encoding="utf-8")
        if "sizes" in results:
            shutil.copy(plot, options.docs.parent)


if __name__ == "__main__":
    main()
