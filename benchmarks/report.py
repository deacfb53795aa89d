"""Turn measurements into Markdown tables and a plot."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

Row = dict[str, Any]
PEERS = ("dense NumPy", "fixed_point", "SciPy root", "CVXPY")
_UNITS_FROM = 100_000  # In a smaller pool, a unit is mostly the cost of a call.


def _time(seconds: float) -> str:
    return f"{seconds * 1e3:.3g} ms" if seconds < 0.9995 else f"{seconds:.3g} s"


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *rows))


def _units(row: Row) -> str:
    return f"{row['solve'] / row['unit']:.3g}"


def _memory(row: Row) -> str:
    return f"{row['peak_gib']:.2f} / {row['gradient_peak_gib']:.2f}"


def _ours(row: Row) -> list[str]:
    return [
        row["pool"],
        f"{row['n']:,}",
        f"{row['nodes']:,} / {row['atoms']:,}",
        *(_time(row[key]) for key in ("aggregate", "first_call", "solve")),
        _units(row) if row["n"] >= _UNITS_FROM else "",
        _time(row["gradient"]),
        _memory(row),
        f"{row['error']:.0e}",
        f"{_time(row['float32_solve'])}, {row['float32_error']:.0e}",
    ]


def _peer(found: Row | None) -> str:
    if found is None:
        return ""
    return found.get("failed") or f"{_time(found['seconds'])}, {found['error']:.0e}"


def _speed_up(row: Row) -> str:
    """Against the fastest peer that reached the answer."""
    times = [peer["seconds"] for peer in row["peers"].values() if peer.get("error", 1) < 1e-4]
    if not times:
        return ""
    ratio = min(times) / row["solve"]
    return f"{ratio:,.0f}×" if ratio >= 10 else f"{ratio:.1f}×"


def by_size(rows: list[Row], lognormal: Row) -> dict[str, str]:
    ours = ("pool", "n", "nodes / totals", "aggregate", "first call", "solve", "units", "gradient")
    beside = (
        [
            row["pool"],
            f"{row['n']:,}",
            *(_peer(row["peers"].get(p)) for p in PEERS),
            _speed_up(row),
        ]
        for row in rows
        if row["peers"]
    )
    note = (
        f"`aggregate` takes {_time(lognormal['seconds'])} and {lognormal['peak_gib']:.2f} GiB for "
        f"{lognormal['n']:,} members whose lognormal claims all differ."
    )
    table = _table((*ours, "peak GiB", "error", "float32"), map(_ours, rows))
    return {
        "By pool size": f"{table}\n\n{note}",
        "Beside other solvers": _table(("pool", "n", *PEERS, "speed-up"), beside),
    }


def hard_pools(rows: list[Row]) -> str:
    header = ("pool", "losses", "n", "steps", "first call", "solve", "units", "gradient, in solves")
    cells = (
        [
            *(row["pool"], row["law"], f"{row['n']:,}", str(row["steps"])),
            *(_time(row["first_call"]), _time(row["solve"]), _units(row)),
            *(f"{row['gradient'] / row['solve']:.1f}", _memory(row)),
            f"{row['fairness_error']:.0e}",
        ]
        for row in rows
    )
    return _table((*header, "peak GiB", "fairness error"), cells)


def loop_trips(rows: list[Row]) -> str:
    cells = (
        [
            row["pool"],
            row["law"],
            *(f"{row[key]:,}" for key in ("n", "cpu", "accelerator")),
            f"{row['difference']:.0e}",
        ]
        for row in rows
    )
    return _table(("pool", "losses", "n", "CPU", "accelerator", "log α differs by"), cells)


def plot(rows: list[Row], path: Path) -> None:
    from matplotlib.figure import Figure

    kinds = list(dict.fromkeys(row["pool"] for row in rows))
    figure = Figure(figsize=(3.7 * len(kinds), 3.6), layout="constrained")
    panels = figure.subplots(1, len(kinds), sharey=True, squeeze=False)[0]
    for axes, kind in zip(panels, kinds, strict=True):
        own = [row for row in rows if row["pool"] == kind]
        for colour, name in enumerate(("solve", "gradient", *PEERS)):
            times = {r["n"]: r.get(name) or r["peers"].get(name, {}).get("seconds") for r in own}
            points = [(n, seconds) for n, seconds in times.items() if seconds]
            if points:
                style = "o--" if name in PEERS else "o-"
                axes.loglog(*zip(*points, strict=True), style, color=f"C{colour}", label=name, ms=4)
        axes.set(title=f"{kind} pool", xlabel="members")
        axes.grid(alpha=0.3)
        axes.legend(fontsize="small")
    panels[0].set_ylabel("seconds, warm")
    figure.savefig(path, dpi=100)
