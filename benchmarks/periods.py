"""The memory and time that the command takes on a large catastrophe model's table of periods.

python -m benchmarks.periods
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

_HEADER = (
    "Period,PeriodWeight,EventId,Year,Month,Day,Hour,Minute,SummaryId,SampleId,Loss,"
    "ImpactedExposure"
)
_STEPS = (
    "solve members.csv --scenarios splt.csv --out rule.npz",
    "settle rule.npz --total 1000000",
    "report rule.npz --out report.html",
)


def write_tables(folder: Path, periods: int, members: int, rows: int) -> np.ndarray:
    """Write the members and a sample table, and return the means that the table implies."""
    random = np.random.default_rng(0)
    sigmas = random.uniform(1, 3, members)
    with open(folder / "members.csv", "w") as file:
        file.write("member,disutility,sigma\n")
        file.writelines(f"{k},power,{sigma:.3f}\n" for k, sigma in enumerate(sigmas, 1))
    when, who = np.sort(random.integers(periods, size=rows)), random.integers(members, size=rows)
    values = random.lognormal(13, 1, members)
    storms = random.lognormal(-5, 1, periods)
    losses = (values[who] * np.minimum(storms[when] * random.lognormal(0, 1, rows), 1)).round(2)
    with open(folder / "splt.csv", "w") as file:
        file.write(f"{_HEADER}\n")
        cells = zip((when + 1).tolist(), (who + 1).tolist(), losses, values[who], strict=True)
        file.writelines(
            f"{p},{1 / periods:f},{p},{p},1,1,0,0,{m},1,{loss:.2f},{value:.2f}\n"
            for p, m, loss, value in cells
        )
    return np.bincount(who, losses, members) / periods


def _run(line: str, folder: Path) -> tuple[float, float]:
    """The CPU seconds and the peak GiB of one command, whose table goes to a file named for it."""
    words = line.split()
    with open(folder / f"{words[0]}.csv", "w") as printed:
        command = [sys.executable, "-m", "afpo_jax", *words, "--cache-dir", "off"]
        process = subprocess.Popen(command, cwd=folder, stdout=printed)
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"afpo {line} failed")
    unit = 1 if sys.platform == "darwin" else 1024
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss * unit / 2**30


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.periods", description=__doc__)
    parser.add_argument("--periods", type=int, default=10**5)
    parser.add_argument("--members", type=int, default=10**4)
    parser.add_argument("--rows", type=int, default=10**6)
    options = parser.parse_args()
    print(f"{options.periods:,} periods, {options.members:,} members, {options.rows:,} rows")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        means = write_tables(folder, **vars(options))
        for line in _STEPS:
            seconds, peak = _run(line, folder)
            print(f"{line.split()[0]}: {seconds:.1f} s of CPU, peak {peak:.2f} GiB", flush=True)
        found = np.loadtxt(folder / "solve.csv", delimiter=",", skiprows=1, usecols=1)
    print(f"largest error in a mean: {abs(found - means).max() / means.max():.1e} of the largest")


if __name__ == "__main__":
    main()
