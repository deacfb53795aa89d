"""What every law of a claim's size provides, derived from a few formulas of its own."""

import operator
from collections.abc import Callable
from dataclasses import replace
from typing import Any, ClassVar, NamedTuple, Self

import jax
import numpy as np
from jax import Array

from afpo_jax._checks import on_host
from afpo_jax._pytree import Numbers, floats
from afpo_jax.severity._backend import constant, evaluate, namespace, widened
from afpo_jax.severity._grid import FAR_BINS, Claims, Grid
from afpo_jax.severity._members import PerMember, fold, named_subclasses


class Tail(NamedTuple):
    """Which expectations of a loss X are finite.

    E X^k is finite for k < `moments`, and E exp(t X) for t < `exponential`, which is in units of
    1 / money and is 0 for a heavy tail. Each is infinite beyond its bound.
    """

    moments: Any
    exponential: Any


class Severity(PerMember):
    """The law of the size Y of one claim, in money. Parameters are scalars or of shape (n,).

    A new continuous family sets `_table_name`, and writes `__init__`, `_checks`, `_moment`,
    `_partial` and `_tail` with the array library that `namespace` picks. `Gamma` is a model.
    """

    _continuous: ClassVar[bool] = True

    @property
    def size(self) -> int | None:
        """The number of members, or None if they all share one law."""
        return self._length()

    def take(self, indices: Any) -> Self:
        """The laws of the members at these positions."""
        return self._take(np.asarray(indices) if on_host(indices) else indices)

    def expected_loss(self) -> Array:
        """E Y, which may be infinite."""
        return evaluate(lambda law: law._moment(1), self)

    def variance(self) -> Array:
        """Var Y, which may be infinite."""
        return evaluate(lambda law: law._mean_and_variance()[1], self)

    def largest_loss(self) -> Array:
        """The least upper bound of Y."""
        return evaluate(lambda law: law._largest(), self)

    def survival(self, amount: Numbers) -> Array:
        """P(Y > amount), where the last axis of `amount` broadcasts against the members."""

        def survive(law: Severity, x: Any) -> Any:
            xp = namespace(law, x)
            shape = np.broadcast_shapes(x.shape, () if law.size is None else (law.size,))
            points = xp.broadcast_to(xp.maximum(x, 0), shape).reshape(-1, law.size or 1)
            inside = law._survival(points).reshape(shape)
            return xp.where(x < 0, 1, xp.where(xp.isnan(x), xp.nan, inside))

        return evaluate(survive, self, floats(amount, "amount"))

    def tail(self) -> Tail:
        """Which moments and exponential moments of Y are finite."""
        with np.errstate(all="ignore"):
            return Tail(*np.broadcast_arrays(*widened(self)._tail()))

    # What a family writes.

    def _moment(self, order: int) -> Any:
        """E Y^order, for order 1 or 2."""
        raise NotImplementedError

    def _partial(self, x: Any, order: int) -> Any:
        """E[Y^order; Y > x], for order 0, 1 or 2 and 0 < x < inf, of shape (points, members)."""
        raise NotImplementedError

    def _tail(self) -> Tail:
        raise NotImplementedError

    def _largest(self) -> Any:
        return np.full(np.shape(self._moment(1)), np.inf)

    def _amounts(self) -> Any:
        """Amounts that a grid should hit. They generate the support if the law is discrete."""
        return np.zeros(0)

    def _discrete(self) -> bool:
        return not self._continuous

    def _atoms(self) -> tuple[Any, Any] | None:
        """Values and probabilities along a last axis, if there are finitely many."""
        return None

    # What follows from it.

    def _mean_and_variance(self) -> tuple[Any, Any]:
        xp, mean, second = namespace(self), self._moment(1), self._moment(2)
        return mean, xp.where(xp.isinf(mean), xp.inf, xp.maximum(second - mean**2, 0))

    def _above(self, x: Any, order: int) -> Any:
        """E[Y^order; Y > x] for 0 <= x <= inf, with no NaN in a derivative at either end."""
        xp = namespace(self, x)
        start = (x <= 0) & self._continuous
        inside = self._partial(xp.where(start | xp.isinf(x), 1.0, x), order)
        whole = self._moment(order) if order else 1.0
        return xp.where(start, whole, xp.where(xp.isinf(x), 0.0, inside))

    def _survival(self, x: Any) -> Any:
        return self._above(x, 0)

    def _integrals(self, x: Any, order: int) -> Any:
        """The growth of E min(Y, x)^order from each row of x to the next, for order 1 or 2."""
        xp = namespace(self, x)
        survival, powers = self._survival(x), xp.where(xp.isinf(x), 0, x) ** order
        # Differences of upper tails keep their relative accuracy far out, where it matters.
        rest = self._above(x, order) - powers * survival
        integrals, widths = rest[:-1] - rest[1:], xp.diff(powers, axis=0)
        # Where the law is flat, its height at the two ends is more precise than that difference.
        bounded = xp.clip(integrals, survival[1:] * widths, survival[:-1] * widths)
        return integrals + constant(xp.where(xp.isinf(x[1:]), 0, bounded - integrals))

    def _cells(self, grid: Grid) -> Any:
        """P(Y > x) after discretisation, between each knot of the grid and the next."""
        xp, knots = namespace(self, grid.step), grid.knots()
        cells = len(knots) - 1
        if xp is np:
            ends = np.unique(np.append(0, np.geomspace(1, cells, 24).round().astype(int)))
            probed = self._survival(knots[ends][:, None] * grid.step * 1.0)
            needed = np.count_nonzero((probed > grid.negligible * probed[0]).any(axis=1))
            knots = knots[: ends[min(needed, len(ends) - 1)] + 2]
        x = xp.asarray(knots[:, None], float) * grid.step
        if grid.method == "mean_preserving":
            exceed = self._integrals(x, 1) / (np.diff(knots)[:, None] * grid.step)
        else:
            exceed = self._survival(grid.tested_at(x[:-1], x[1:]))
        return xp.pad(exceed, ((0, cells - len(exceed)), (0, 0)))

    def _far(self, grid: Grid, last: Any) -> tuple[Any, Any]:
        """The far part of `Claims`, given the chance `last` of a claim beyond the grid."""
        xp, edges = namespace(self, grid.step), grid.far_edges()
        if xp is np and not last.any():
            return (np.zeros((FAR_BINS, len(last))),) * 2
        ends = xp.concatenate([edges, xp.full_like(edges[:1], xp.inf)])
        return self._survival(edges), self._integrals(ends, 1)

    def _discretise(self, grid: Grid) -> Claims:
        """Each member's claims on the grid."""
        atoms = self._atoms()
        exceed = grid.spread(self._cells(grid)) if atoms is None else grid.exceedance(*atoms)
        return Claims(exceed, *self._far(grid, exceed[-1]))

    def _mix(self, weights: Any, grid: Grid) -> Claims:
        """The sum of the members' claims on the grid, each times its weight."""
        xp, sample = namespace(self, weights, grid.step), self._take(slice(1))._atoms()
        grid = grid if sample is None else replace(grid, density=None)

        def visit(total: Claims, index: Any, real: Any) -> tuple[Claims, None]:
            law, weight = self._take(index), weights[index] * real
            if (atoms := law._atoms()) is not None:
                summed = grid.mix(atoms[0], atoms[1] * weight[:, None])
            else:
                cells = law._cells(grid)
                parts = (cells, *law._far(grid, cells[-1]))
                summed = Claims(*((part * weight).sum(axis=1, keepdims=True) for part in parts))
            return jax.tree.map(operator.add, total, summed), None

        cells = len(grid.knots()) - 1
        empty = Claims(*(xp.zeros((rows, 1)) for rows in (cells, FAR_BINS, FAR_BINS)))
        width = cells if sample is None else sample[0].shape[-1]
        total, _ = fold(xp, visit, empty, len(weights), width)
        return total._replace(exceed=grid.spread(total.exceed))

    def _mgf(self) -> Callable[[Any], Any]:
        """The function t -> E exp(t Y) - 1, for 0 <= t < the exponential bound of `_tail`.

        Without a closed form it is t ∫ exp(t y) P(Y > y) dy over 2,048 cells.
        """
        mean = np.atleast_1d(self._moment(1))
        probes = 2.0 ** np.arange(-1, 64, 0.5)[:, None] * np.where(mean > 0, mean, 1)
        ends = np.count_nonzero(self._survival(probes) > 1e-250, axis=0)
        top = np.take_along_axis(probes, np.minimum(ends, len(probes) - 1)[None], axis=0)
        x = np.append(0, np.geomspace(1e-6, 1, 2048))[:, None] * np.minimum(top, self._largest())
        weights = np.maximum(self._integrals(x, 1), 0)
        centres = np.nan_to_num(self._integrals(x, 2) / (2 * weights)).clip(x[:-1], x[1:])
        log_weights = np.log(weights)
        return lambda t: t * np.exp(t * centres + log_weights).sum(axis=0)


def families() -> dict[str, type[Severity]]:
    """The severities that a members table can name. Each takes only scalar parameters."""
    return named_subclasses(Severity)
