"""Time whole commands, start-up included, with no compiled code on disk."""

import csv
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import afpo_jax as afpo
from afpo_jax.pool import named_years
from benchmarks import cold, measure

_PAPERS = ("--out", "report.html", "--statements", "statements.zip", "--schedule", "schedule.xlsx")
_TURNS = 3


def seeded_members(count: int = 1227) -> list[dict[str, object]]:
    """A pool shaped like Wisconsin's property fund: very uneven members, and heavy claims."""
    rng = np.random.default_rng(0)
    rates = rng.lognormal(0, 1.7, count)
    claims = {"severity": "lognormal", "severity_mean": 9000, "severity_cv": 5, "limit": 250_000}
    return [{"member": i, "rate": x} | claims for i, x in enumerate(rates * 1300 / rates.sum())]


def write_members(path: Path, rows: list[dict[str, object]]) -> tuple[list[str], list[str]]:
    """Write the members with caps, and with budgets unless they state their disutilities.

    Returns the flags of a cover, and of a reserve.
    """

    def write() -> None:
        with open(path, "w", newline="", encoding="utf-8") as file:
            table = csv.DictWriter(file, list(rows[0]))
            table.writeheader()
            table.writerows(rows)

    write()
    model = afpo.read_members(path).model
    if model is None:
        raise ValueError("the table must describe the members' claims, not list scenarios")
    pool = afpo.aggregate(model)
    means, retention = np.asarray(pool.means), named_years(pool, [50]).years[-1].total
    room = means * (retention / means.sum() - 1) * np.random.default_rng(1).uniform(1, 3, len(rows))
    for i, row in enumerate(rows):
        if "disutility" not in row:
            row["budget"] = means[i] + room[i]
        row["cap"] = means[i] + 0.4 * room[i] if i % 3 == 0 else ""
    write()
    limit = retention - means.sum()
    return ["--retention", f"{retention:.0f}", "--loading", "0.3"], [
        "--reserve-limit",
        f"{limit:.0f}",
    ]


def time_commands(trees: list[Path], table: Path | None) -> dict[str, list[dict[str, float]]]:
    """Each command's times under each tree of source, on `table` or else on a seeded pool."""
    measure.configure()
    rows = seeded_members()
    if table:
        with open(table, newline="", encoding="utf-8-sig") as file:
            rows = [dict(row) for row in csv.DictReader(file)]
    with tempfile.TemporaryDirectory() as folder:
        cover, reserve = write_members(Path(folder, "members.csv"), rows)
        solve = "solve", "../members.csv", *cover, "--out"
        attitudes = "budgets" if "budget" in rows[0] else "stated disutilities"
        commands = {
            f"`afpo solve` with a cover, caps and {attitudes}": (*solve, "plain.npz"),
            "… its report, statements and schedule": ("report", "plain.npz", *_PAPERS),
            "`afpo solve` with a reserve too": (*solve, "reserve.npz", *reserve),
            "… its papers": ("report", "reserve.npz", *_PAPERS),
        }
        # Each tree reads back the rules that it saved itself.
        places, found = [(tree, tempfile.mkdtemp(dir=folder)) for tree in trees], {}
        for name, arguments in commands.items():
            turns = [[{name: _timed(*x, arguments)} for x in places] for _ in range(_TURNS)]
            found[name] = [cold.median(each)[name] for each in zip(*turns, strict=True)]
    return found


def _timed(tree: Path, folder: str, arguments: tuple[str, ...]) -> dict[str, float]:
    print("measuring afpo", *arguments, file=sys.stderr)
    environment = os.environ | {"PYTHONPATH": str(tree), "AFPO_CACHE_DIR": "off"}
    command = [sys.executable, "-m", "afpo_jax", *arguments]
    before, start = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter()
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    wall, after = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN)
    if done.returncode:
        raise RuntimeError(f"afpo {' '.join(arguments)} failed: {done.stderr}")
    return {"wall": wall, "cpu": sum(after[:2]) - sum(before[:2])}
