"""A function as one polynomial on each of many cells, which makes its integrals cheap and exact."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.polynomial import chebyshev

Curve: TypeAlias = Callable[[np.ndarray], np.ndarray]

_NODES = 17
_TOLERANCE = 1e-13
_EPS = float(np.finfo(float).eps)
# Enough to halve an octave down to one float.
_ROUNDS = 60
# Halving isolates a kink, but only doubles the cells that hold noise. So while more than a crowd
# of cells is open and growing, the tolerance is eased.
_CROWD, _MOST_OPEN = 1024, 2**16


class Pieces(NamedTuple):
    """Values at the Chebyshev points of each cell, both ends included."""

    edges: np.ndarray  # Shape (cells + 1,).
    values: np.ndarray  # Shape (nodes, cells).

    @classmethod
    def fit(cls, curve: Curve, edges: np.ndarray, noise: float) -> "Pieces":
        """Halve the cells until each is resolved, relative to its own values or to `noise`."""
        lower, upper, tolerance = edges[:-1], edges[1:], _TOLERANCE
        starts, columns = [], []
        for remaining in reversed(range(_ROUNDS)):
            values = curve(_points(lower, upper, _NODES))
            error = abs(_to_series(_NODES)[-2:] @ values).max(axis=0)
            # The points are rounded too, which matters where a cell is narrow and steep.
            jitter = 8 * _EPS * upper / (upper - lower) * np.ptp(values, axis=0)
            allowed = tolerance * (abs(values).max(axis=0) + noise / _TOLERANCE) + jitter
            split = (error > allowed) & (remaining > 0) & (len(lower) < _MOST_OPEN)
            starts.append(lower[~split])
            columns.append(values[:, ~split])
            if not split.any():
                break
            if split.sum() > max(_CROWD / 2, 0.75 * len(lower)):
                tolerance *= 16
            middle = (lower[split] + upper[split]) / 2
            lower, upper = np.append(lower[split], middle), np.append(middle, upper[split])
        lower = np.concatenate(starts)
        order = np.argsort(lower)
        return cls(np.append(lower[order], edges[-1]), np.hstack(columns)[:, order])

    def points(self) -> np.ndarray:
        return _points(self.edges[:-1], self.edges[1:], len(self.values))

    def then(self, later: "Pieces") -> "Pieces":
        return Pieces(
            np.append(self.edges[:-1], later.edges), np.hstack([self.values, later.values])
        )

    def cell(self, x: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.edges[1:-1], x, side="right")

    def at(self, x: np.ndarray) -> np.ndarray:
        """The function, for x within the edges."""
        return self._sum(_to_series(len(self.values)), x)

    def slope(self, x: np.ndarray) -> np.ndarray:
        series = chebyshev.chebder(_to_series(len(self.values)))
        return self._sum(series, x) / self._half_widths()[self.cell(x)]

    def to_cell_end(self, x: np.ndarray) -> np.ndarray:
        """The integral from x to the end of its cell."""
        return self._sum(_to_integral(len(self.values)), x) * self._half_widths()[self.cell(x)]

    def integrals(self) -> np.ndarray:
        """The integral from each point to the end of its cell. Row 0 holds whole cells."""
        nodes = len(self.values)
        weights = chebyshev.chebvander(chebyshev.chebpts2(nodes), nodes) @ _to_integral(nodes)
        weights[-1] = 0
        return weights @ self.values * self._half_widths()

    def _half_widths(self) -> np.ndarray:
        return np.diff(self.edges) / 2

    def _sum(self, to_series: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Clenshaw's recurrence, with each x taking the coefficients of its own cell."""
        cell = self.cell(x)
        t = 2 * (x - self.edges[cell]) / (self.edges[cell + 1] - self.edges[cell]) - 1
        series = to_series @ self.values[:, : cell.max(initial=0) + 1]
        last = before = np.zeros_like(t)
        for row in series[:0:-1]:
            last, before = row[cell] + 2 * t * last - before, last
        return series[0][cell] + t * last - before


def _points(lower: np.ndarray, upper: np.ndarray, nodes: int) -> np.ndarray:
    points = lower + (upper - lower) * (chebyshev.chebpts2(nodes)[:, None] + 1) / 2
    points[-1] = upper
    return points


@cache
def _to_series(nodes: int) -> np.ndarray:
    """The matrix from values to Chebyshev coefficients."""
    return np.linalg.inv(chebyshev.chebvander(chebyshev.chebpts2(nodes), nodes - 1))


@cache
def _to_integral(nodes: int) -> np.ndarray:
    """The matrix from values to the coefficients of the integral from t to 1."""
    return -chebyshev.chebint(_to_series(nodes), lbnd=1)
