"""The evenly spaced grid that claims are moved onto, and the bins that lie beyond it."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from afpo_jax.severity._backend import add_at, constant, namespace

METHODS = ("mean_preserving", "rounding", "upper", "lower")

# Lower edges of the far bins in grid lengths: 19% apart at first, then ever wider up to 2^47.
FAR_BINS = 48
FAR_EDGES = 2.0 ** (np.arange(FAR_BINS) / 4 * (1 + np.arange(FAR_BINS) / 16))

# Past this many evaluations of a law, far claims are put on fewer points (see `Grid.for_laws`).
_EVALUATIONS = 2**23
_LEAST_DENSITY = 128


class Claims(NamedTuple):
    """Claim sizes Y on a grid, with one column for each member, or one for a weighted sum."""

    exceed: Any  # P(Y > k step) after discretisation, shape (size, columns).
    far_survival: Any  # P(Y > edge) at each far edge, shape (FAR_BINS, columns).
    far_integral: Any  # The integral of P(Y > y) over each far bin.

    def mean(self, grid: "Grid") -> Any:
        """The mean of each column after discretisation."""
        return grid.step * self.exceed.sum(axis=0) + self.far_integral.sum(axis=0)

    def far_atoms(self, grid: "Grid", floor: Any = 0.0) -> tuple[Any, Any]:
        """The mean size and the mass of the claims in each far bin.

        The bins past the last edge that is exceeded with more than `floor` count as one.
        """
        xp, edges = namespace(self), grid.far_edges()
        survival = xp.concatenate([self.exceed[-1:], self.far_survival[1:]])
        moment = edges * survival + xp.cumsum(self.far_integral[::-1], axis=0)[::-1]
        mass, moment = (
            -xp.diff(xp.pad(xp.where(survival > floor, above, 0), ((0, 1), (0, 0))), axis=0)
            for above in (survival, moment)
        )
        used = mass > xp.maximum(floor / 1000, 1e-18)
        return xp.where(used, moment / xp.where(used, mass, 1), edges), xp.where(used, mass, 0)


@dataclass(frozen=True)
class Grid:
    """The points 0, step, ..., (size - 1) step. `step` is a scalar, or one for each member."""

    step: Any
    size: int
    method: str = "mean_preserving"
    holds_integers: bool = False  # Whether the step is known to be at most 1, even if traced.
    density: int | None = None
    negligible: float = 1e-24  # Claims this much rarer than any claim need not be evaluated.

    def for_laws(self, count: int) -> "Grid":
        """The grid on which `count` different laws can be evaluated quickly.

        Claims above `density` steps then land only on points whose relative spacing is
        1 / density. Means are kept, and second moments grow by 1 / (6 density²), at most 1e-5.
        """
        if count * self.size <= _EVALUATIONS:
            return self
        density = _LEAST_DENSITY
        while count * 2 * density * (1 + math.log(self.size / density)) <= _EVALUATIONS:
            density *= 2
        return replace(self, density=density) if density < self.size else self

    def knots(self) -> Any:
        """The points that may receive mass, in steps, and then `size`."""
        if self.density is None:
            return np.arange(self.size + 1)
        return _thinned_knots(self.size, self.density)

    def spread(self, cells: Any) -> Any:
        """Turn values between knots into values at every point."""
        if self.density is None:
            return cells
        return cells[np.repeat(np.arange(len(cells)), np.diff(self.knots()))]

    def far_edges(self) -> Any:
        """The lower edges of the far bins in money, shape (FAR_BINS, 1 or members)."""
        return (self.size * FAR_EDGES)[:, None] * self.step

    def tested_at(self, lower: Any, upper: Any) -> Any:
        """The claim size that decides between two neighbouring points, when mass is not split."""
        slack = _slack(lower)  # An atom on a point stays there, whatever the rounding error.
        if self.method == "lower":
            return lower * (1 + slack)
        return (upper if self.method == "upper" else (lower + upper) / 2) * (1 - slack)

    def exceedance(self, values: Any, probs: Any) -> Any:
        """P(Y > k step) for atoms of shape (columns, atoms), as (size, columns)."""
        xp = namespace(values, probs, self.step)
        place = xp.minimum(values / xp.asarray(self.step)[..., None], self.size + 1)
        nearest = xp.round(place)
        place = place + constant(
            xp.where(abs(place - nearest) <= _slack(place) * place, nearest - place, 0)
        )
        if self.method == "rounding":
            place = xp.floor(place * (1 + _slack(place)) + 0.5)
        elif self.method != "mean_preserving":
            place = xp.floor(place) if self.method == "upper" else xp.ceil(place)
        place, probs = xp.broadcast_arrays(xp.atleast_2d(place), xp.atleast_2d(probs))
        below, length = xp.floor(place), self.size + 3
        index = below.astype(int) + length * xp.arange(len(place))[:, None]
        raised = probs * (place - below)
        mass = add_at(
            xp.stack([index, index + 1]), xp.stack([probs - raised, raised]), length * len(place)
        ).reshape(-1, length)
        return xp.cumsum(mass[:, ::-1], axis=1)[:, ::-1][:, 1 : self.size + 1].T

    def mix(self, values: Any, mass: Any) -> Claims:
        """One column of `Claims` for atoms of any shape and any total mass."""
        xp = namespace(values, mass, self.step)
        values, mass = (array.ravel() for array in xp.broadcast_arrays(values, mass))
        edges = self.far_edges()[:, 0]
        passed = xp.searchsorted(edges, values)
        above = xp.cumsum(add_at(passed, mass, FAR_BINS + 1)[::-1])[::-1][1:]
        inside = add_at(passed, mass * (values - edges[passed - 1]), FAR_BINS + 1)[1:]
        integral = inside + xp.pad(xp.diff(edges) * above[1:], (0, 1))
        return Claims(self.exceedance(values, mass), above[:, None], integral[:, None])


@lru_cache(maxsize=8)
def _thinned_knots(size: int, density: int) -> Any:
    far = (density * np.exp(np.arange(0, math.log(size / density), 1 / density))).astype(int)
    return np.unique(np.concatenate([np.arange(min(density, size)), far, [size]]))


def _slack(values: Any) -> float:
    return 8 * float(np.finfo(values.dtype).eps)


def common_step(amounts: Any) -> Any:
    """The largest step that divides every positive, finite amount, or 0 if there is none.

    A step below a millionth of the largest amount counts as none. With no amounts it is 1.
    """
    xp = namespace(amounts)
    amounts = constant(xp.where(xp.isfinite(amounts), amounts, 0))
    top = amounts.max(initial=0)
    amounts = xp.where(amounts > 0, amounts, xp.where(top > 0, top, 1))
    top, step = amounts.max(), amounts.min()
    smallest, rounding = top / 2**20, _slack(amounts) * amounts
    # Euclid's algorithm on all the amounts at once. Each round at least halves the step.
    for _ in range(21):
        step = xp.maximum(step, smallest / 2)
        left = abs(amounts - xp.round(amounts / step) * step)
        left = xp.where(left > xp.maximum(rounding, 1e-10 * top), left, step)
        if xp is np and left.min() == step:
            break
        step = xp.minimum(left.min(), step)
        whole = xp.round(top / step)  # Dividing the top again stops errors from building up.
        step = xp.where(abs(top / step - whole) < 1e-3, top / whole, step)
    step = top / xp.round(top / step)
    divides = abs(amounts - xp.round(amounts / step) * step) <= rounding
    return xp.where(divides.all() & (step >= smallest), step, 0)
