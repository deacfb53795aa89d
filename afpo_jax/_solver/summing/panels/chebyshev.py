"""Chebyshev interpolation on [0, 1], of a degree that is chosen as the solver runs.

The Lagrange polynomials are in barycentric form, ℓ_m(y) = (b_m / (y - y_m)) / Σ_k b_k / (y - y_k).
It is that of Berrut and Trefethen, as SciPy's manual gives it for `BarycentricInterpolator`.
"""

from functools import cache
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike
from scipy.special import factorial, ive

from afpo_jax._core import add_rows

# A parabola, for the roughest sums. A straight line would give a whole panel one slope.
_LOWEST_DEGREE = 2
# The highest degree is to follow an exponential over this many factors of e.
GROWTH = 4.5
# The error is judged by the last coefficient, and by this part of the one before, since symmetry
# may make every other one 0. Any series that reaches rounding so soon falls faster than that.
_SECOND_LAST = 1 / 16


def most_points(dtype: DTypeLike) -> int:
    """Enough to follow that exponential nearly to this precision."""
    return 16 if jnp.finfo(dtype).bits == 64 else 10


class Interpolant(NamedTuple):
    """Arrays run over `most_points`, and are 0 past the first `size`."""

    size: Array
    points: Array  # The ends are among them, so that no undeclared kink lies outside.
    barycentric: Array
    derivative: Array  # derivative @ basis is the slope of the basis.
    last_terms: Array  # The sizes of values @ last_terms add up to a bound on the error.

    def basis(self, y: Array) -> Array:
        """The Lagrange polynomials at y, shape (points, y.size)."""
        gaps = y - self.points[:, None]
        inverse = 1 / jnp.where(gaps == 0, jnp.finfo(y.dtype).eps ** 2, gaps)
        terms = self.barycentric[:, None] * inverse
        return terms * (1 / add_rows(terms))


def interpolant(fraction: Array, error: Array | float = 0.0) -> Interpolant:
    """The least that does as well on this fraction of an interval as the highest on all of it,
    or that is within a relative `error` there."""
    reach, tables = _tables(fraction.dtype)
    # The first term left out of an exponential's series is about twice (growth / 4)^k / k!.
    k = np.arange(_LOWEST_DEGREE + 1, most_points(fraction.dtype), dtype=fraction.dtype)
    left_out = 2 * (fraction * GROWTH / 4) ** k / factorial(k).astype(k.dtype)
    index = ((fraction > reach[:-1]) & (left_out > error)).sum(dtype=jnp.int32)
    return Interpolant(index + _LOWEST_DEGREE + 1, *(jnp.asarray(table)[index] for table in tables))


@cache
def _tables(dtype: np.dtype) -> tuple[np.ndarray, list[np.ndarray]]:
    size, fractions = most_points(dtype), np.geomspace(1e-6, 1, 400)
    errors, rows = [], []
    for degree in range(_LOWEST_DEGREE, size):
        # The Chebyshev coefficients of an exponential are Bessel functions of half its growth.
        half = fractions * GROWTH / 2
        errors.append(ive(degree, half) + _SECOND_LAST * ive(degree - 1, half))
        angles = np.pi * np.arange(degree + 1) / degree
        points = (1 - np.cos(angles)) / 2
        weights = (-1) ** np.arange(degree + 1) * np.r_[0.5, np.ones(degree - 1), 0.5]
        slopes = weights / weights[:, None] / (points[:, None] - points + np.eye(degree + 1))
        slopes -= np.diag(slopes.sum(1))
        last = np.stack([weights, 2 * _SECOND_LAST * weights * np.cos(angles)], axis=1) / degree
        extra = (0, size - degree - 1)
        padded = (np.pad(x, extra) for x in (points, weights, slopes.T))
        rows.append([*padded, np.pad(last, (extra, (0, 0)))])
    reach = np.array([np.interp(errors[-1][-1], error, fractions) for error in errors], dtype)
    return reach, [np.array(column, dtype) for column in zip(*rows, strict=True)]
