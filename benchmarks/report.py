"""Turn measurements into Markdown tables and a plot."""

from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

Row = dict[str, Any]
PEERS = ("dense NumPy", "fixed_point", "SciPy root", "CVXPY")


def _time(seconds: float) -> str:
    return f"{seconds * 1e3:.3g} ms" if seconds < 0.9995 else f"{seconds:.3g} s"


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *rows))


def _ours(row: Row) -> list[str]:
    return [
        row["pool"],
        f"{row['n']:,}",
        f"{row['nodes']:,} / {row['atoms']:,}",
        *(_time(row[key]) for key in ("aggregate", "first_call", "solve", "gradient")),
        f"{row['peak_gib']:.2f} / {row['gradient_peak_gib']:.2f}",
        f"{row['error']:.0e}",
        f"{_time(row['float32_solve'])}, {row['float32_error']:.0e}",
    ]


def _peer(found: Row | None) -> str:
    if found is None:
        return ""
    return found.get("failed") or f"{_time(found['seconds'])}, {found['error']:.0e}"


def _targets(rows: list[Row], lognormal: Row) -> Iterable[list[str]]:
    paper = {row["n"]: row for row in rows if row["pool"] == "paper"}

    def speed_up(row: Row) -> str:
        return f"{row['peers']['dense NumPy']['seconds'] / row['solve']:,.0f}×"

    def growth(key: str) -> Callable[[Row], str]:
        return lambda row: f"{row[key] / paper[10**6][key]:.1f}×" if 10**6 in paper else ""

    targets: list[tuple[int, str, Callable[[Row], str], str, str]] = [
        (10**3, "against dense NumPy", speed_up, "50×", "300×"),
        (10**3, "first call", lambda r: _time(r["first_call"]), "5 s", "2 s"),
        (10**4, "against dense NumPy", speed_up, "250×", "2,000×"),
        (
            10**5,
            "value and gradient, in solves",
            lambda r: f"{r['gradient'] / r['solve']:.2f}",
            "2.5",
            "",
        ),
        (10**6, "solve, in units", lambda r: f"{r['solve'] / r['unit']:.2f}", "5", "1"),
        (10**6, "peak memory with `aggregate`", lambda r: f"{r['peak_gib']:.2f} GiB", "2 GiB", ""),
        (10**6, "`aggregate`, first call", lambda r: _time(r["first_aggregate"]), "3 s", "0.5 s"),
        (10**7, "solve, over that of 1,000,000", growth("solve"), "12×", ""),
        (10**7, "`aggregate`, over that of 1,000,000", growth("aggregate"), "12×", ""),
        (10**7, "memory, over that of 1,000,000", growth("peak_gib"), "12×", ""),
    ]
    for n, what, measured, must, aim in targets:
        if n in paper:
            yield [f"{n:,}", what, measured(paper[n]), must, aim]
    found = f"{_time(lognormal['seconds'])}, {lognormal['peak_gib']:.2f} GiB"
    yield [f"{lognormal['n']:,}", "`aggregate`, all-different lognormals", found, "10 s, 2 GiB", ""]


def tables(rows: list[Row], lognormal: Row) -> str:
    ours = ("pool", "n", "nodes / totals", "aggregate", "first call", "solve", "gradient")
    beside = (
        [
            row["pool"],
            f"{row['n']:,}",
            _time(row["solve"]),
            *(_peer(row["peers"].get(p)) for p in PEERS),
        ]
        for row in rows
        if row["peers"]
    )
    sections = {
        "Targets": _table(("n", "what", "measured", "must", "aim"), _targets(rows, lognormal)),
        "By pool size": _table((*ours, "peak GiB", "error", "float32"), map(_ours, rows)),
        "Beside other solvers": _table(("pool", "n", "solve", *PEERS), beside),
    }
    return "\n\n".join(f"## {title}\n\n{table}" for title, table in sections.items()) + "\n"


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
