"""Time `afpo report` against `afpo solve`, as whole commands, on pools of motor policies.

python -m benchmarks.report_time
"""

import argparse
import resource
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

_CLASSES, _DAYS = 36, 365


def write_policies(path: Path, policies: int) -> None:
    """Rating classes with their own claim rates and sizes, each policy in force for some days."""
    random = np.random.default_rng(0)
    rates, sizes = random.uniform(0.11, 0.22, _CLASSES), random.uniform(1500, 3000, _CLASSES)
    aversions = random.choice([1.5, 2, 3], _CLASSES)
    classes, days = random.integers(_CLASSES, size=policies), random.integers(1, _DAYS, policies)
    with open(path, "w") as file:
        file.write("member,rate,severity,severity_mean,severity_cv,disutility,sigma\n")
        for member, (k, held) in enumerate(zip(classes.tolist(), days.tolist(), strict=True), 1):
            rate = rates[k] * held / _DAYS
            file.write(f"{member},{rate:.6f},gamma,{sizes[k]:.0f},1.8,power,{aversions[k]}\n")


def _cpu_seconds(folder: Path, *arguments: str) -> float:
    command = [sys.executable, "-m", "afpo_jax", *arguments, "--cache-dir", "cache"]
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.report_time", description=__doc__)
    parser.add_argument("--policies", type=int, nargs="+", default=[68_000, 272_000])
    parser.add_argument("--repeats", type=int, default=3, help="of the runs with compiled code")
    options = parser.parse_args()
    print("| policies | compiled code | `solve`, s of CPU | `report` | ratio |")
    print("|---|---|---|---|---|")
    for policies in options.policies:
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            write_policies(folder / "members.csv", policies)
            first, *later = [
                (
                    _cpu_seconds(folder, "solve", "members.csv", "--out", "rule.npz"),
                    _cpu_seconds(folder, "report", "rule.npz", "--out", "report.html"),
                )
                for _ in range(1 + options.repeats)
            ]
        for state, runs in (("first run", [first]), ("cached", later)):
            if runs:
                solve, report = map(statistics.median, zip(*runs, strict=True))
                cells = f"{solve:.1f} | {report:.1f} | {report / solve:.2f}"
                print(f"| {policies:,} | {state} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
