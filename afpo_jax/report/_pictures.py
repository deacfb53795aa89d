"""The page's plots, as images that need no other file."""

import base64
import io
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from afpo_jax import plots
from afpo_jax._solver import Rule

_CURVES = 8
_STYLE: Any = {
    "axes.spines.right": False,
    "axes.spines.top": False,
    "font.sans-serif": ["DejaVu Sans", "Arial", "Helvetica"],
    "legend.fontsize": 9,
    "svg.fonttype": "none",  # The browser sets the text, so names in any script come out right.
    "svg.hashsalt": "afpo",
}


def draw(rule: Rule, names: Sequence[str], years: np.ndarray, shares: np.ndarray) -> dict[str, str]:
    """Data URIs by name. `shares` are those in `years`, of which the last is the bad one."""
    means = np.asarray(rule.pool.means, float)
    present = np.flatnonzero(means > 0)
    by_steepness = present[np.argsort(shares[-1, present] / means[present])]
    spread = by_steepness[np.linspace(len(present) - 1, 0, _CURVES).round().astype(int)]
    varied = None if means.size <= _CURVES else list(dict.fromkeys(spread.tolist()))

    def marked(ax: Any) -> None:
        if years[-1] == 0:  # A logarithmic axis has no place for it.
            return
        ax.axvline(years[-1], color="#a33", linestyle=":", linewidth=1.2)
        place = ax.get_xaxis_transform()
        ax.text(years[-1], 1.01, "1 in 200", transform=place, ha="center", color="#a33", size=9)

    return {
        "total": _image(lambda ax: marked(plots.total_loss(rule.pool, ax=ax)), 9, 3.2),
        "shares": _image(lambda ax: marked(plots.shares(rule, names=names, ax=ax)), 4.7, 3.9),
        "relative": _image(
            lambda ax: marked(
                plots.shares(rule, members=varied, names=names, relative=True, ax=ax)
            ),
            4.7,
            3.9,
        ),
    }


def _image(paint: Callable[[Any], None], width: float, height: float) -> str:
    from matplotlib import style
    from matplotlib.figure import Figure

    buffer = io.BytesIO()
    with style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
        figure = Figure(figsize=(width, height), layout="constrained")
        paint(figure.subplots())
        figure.savefig(buffer, format="svg", metadata={"Date": None, "Creator": None})
    return "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()
