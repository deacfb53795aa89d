"""One figure to judge a fit by."""

from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from afpo_jax.fitting._result import Fit

_MOST_LAWS, _MOST_POINTS, _MOST_MEMBERS, _LONGEST_LABEL = 8, 200, 3000, 24


def diagnostics(fit: "Fit", figure: "Figure | None") -> "Figure":
    if figure is None:
        try:
            from matplotlib import pyplot
        except ImportError as error:
            raise ImportError(
                'plots need matplotlib: run pip install ".[report]" in the afpo_jax folder'
            ) from error
        figure = pyplot.figure(figsize=(11, 8), layout="constrained")
    panels = (_sizes, _rates, _years, _back_test)
    for k, draw in enumerate(panels, 1):
        draw(fit, figure.add_subplot(2, 2, k))
    return figure


def _sizes(fit: "Fit", ax: "Axes") -> None:
    laws = sorted(fit.sizes.items(), key=lambda item: -len(item[1].claims))
    lines, labels = [], []
    for label, law in laws[:_MOST_LAWS]:
        claims, count = law.claims, len(law.claims)
        # Every one of the largest claims, and an even spread of the rest.
        spread = np.append(
            np.geomspace(1, count, _MOST_POINTS), np.linspace(1, count, _MOST_POINTS)
        )
        ranks = np.unique(spread.round().astype(int))
        amounts = np.geomspace(claims[0] / 1.5, min(2 * claims[-1], law.limit * 0.9999), 300)
        chances = law.survival(amounts)
        lines += ax.plot(amounts, np.where(chances > 0, chances, np.nan), linewidth=1.2)
        colour = lines[-1].get_color()
        ax.plot(claims[-ranks], (ranks - 0.5) / count, ".", color=colour, markersize=4, alpha=0.6)
        name = label if len(label) <= _LONGEST_LABEL else f"{label[:_LONGEST_LABEL]}…"
        labels.append(f"{name or 'All claims'}: {law.family}{' and tail' * bool(law.tail)}")
    shown = f", {_MOST_LAWS} largest classes" * (len(laws) > _MOST_LAWS)
    ax.set(xscale="log", yscale="log", ylim=(0.1 / len(laws[0][1].claims), 1.5))
    ax.set(xlabel="Size of a claim", ylabel="Chance of a larger claim")
    ax.set_title(f"Sizes: fitted (lines) and actual (dots){shown}")
    legend = ax.legend(lines, [""] * len(lines), frameon=False, loc="lower left", fontsize="small")
    for text, label in zip(legend.get_texts(), labels, strict=True):
        # A class's name is text, even with a $ in it or a _ before it.
        text.set(text=label, parse_math=False, usetex=False)


def _rates(fit: "Fit", ax: "Axes") -> None:
    rates, known = fit.credibility, np.flatnonzero(fit.past_exposures)
    known = known[np.argsort(-fit.past_exposures[known])][:: len(known) // _MOST_MEMBERS + 1]
    exposures, size = fit.past_exposures[known], 3 if len(known) > 200 else 7
    own, fitted = rates.own[known] / rates.collective, rates.premiums[known] / rates.collective
    ax.plot(exposures, own, ".", color="0.7", markersize=size, label="Own experience")
    ax.plot(exposures, fitted, ".", markersize=size, label="By credibility")
    ax.axhline(1, color="0.2", linestyle="--", linewidth=1)
    ax.set_xscale("log")
    ax.set_yscale("symlog", linthresh=1)
    top = own.max(initial=1) * 1.2
    ax.set_yticks([0, 0.5, *(k * 10**p for p in range(int(np.log10(top)) + 1) for k in (1, 2, 5))])
    ax.yaxis.set_major_formatter("{x:g}")
    ax.set(xlabel="Past exposure", ylabel="Rate over the collective rate", title="Members' rates")
    ax.set_ylim(-0.05, top)
    ax.legend(frameon=False, fontsize="small", markerscale=2)


def _years(fit: "Fit", ax: "Axes") -> None:
    from matplotlib.ticker import MaxNLocator

    _, cv, factors, errors = fit.variation
    known = np.isfinite(errors)
    years = fit.years[known]
    ax.bar(
        years,
        4 * errors[known],
        0.6,
        1 - 2 * errors[known],
        color="0.88",
        label="Range of chance (95%)",
    )
    ax.plot(years, factors[known], "o", label="Actual")
    ax.axhline(1, color="0.2", linestyle="--", linewidth=1)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.xaxis.set_major_formatter("{x:.0f}")
    ax.set(xlabel="Year", ylabel="Claims over those expected", ylim=(0, None))
    ax.set_title(f"Years: a common factor with cv {cv:.2g}" if cv else "Years: no common factor")
    ax.legend(frameon=False, fontsize="small", loc="lower left")


def _back_test(fit: "Fit", ax: "Axes") -> None:
    if fit.back_test is None:
        ax.text(0.5, 0.5, "Too few years for a back-test", ha="center", transform=ax.transAxes)
        ax.set_axis_off()
        return
    errors = fit.back_test.errors()
    bars = ax.bar(list(errors), list(errors.values()), 0.6, color=["C0", "0.7", "0.7"])
    ax.bar_label(bars, fmt="{:.3g}")
    ax.margins(y=0.1)
    ax.set_ylabel("Root mean square error, in claims")
    ax.set_title(f"Back-test on {fit.back_test.year}")
