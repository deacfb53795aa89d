"""Laws of a claim's size with finitely many values."""

from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from types import ModuleType

import jax
import numpy as np
from jax import Array

from afpo_jax._core import Check, Numbers, Values, floats, namespace, non_negative, own_settings
from afpo_jax.pool import rounding_allowance
from afpo_jax.severity._base import Bounds, Severity, Tail

_MANY_ROWS = 128


class _Atoms(Severity):
    @abstractmethod
    def finite_atoms(self) -> tuple[Values, Values]: ...

    def is_discrete(self) -> bool:
        return True

    def _expect(self, function: Callable[[Values], Values]) -> Values:
        values, probs = self.finite_atoms()
        return (probs * function(values)).sum(axis=-1)

    def _by_row(self, function: Callable[..., Values], *points: Values) -> Values:
        """E function(Y, *row) for each row in turn, as all rows at once may not fit in memory."""

        def expect(row: tuple[Values, ...]) -> Values:
            return self._expect(lambda values: function(values, *(x[:, None] for x in row)))

        if namespace(self, points) is np:
            return np.stack([expect(row) for row in zip(*points, strict=True)])
        return jax.lax.map(expect, points)

    def moment(self, order: int) -> Values:
        return self._expect(lambda values: values**order)

    def mean_and_variance(self) -> tuple[Values, Values]:
        mean = self.moment(1)
        return mean, self._expect(lambda values: (values - mean[..., None]) ** 2)

    def upper_tail(self, x: Values, order: int) -> tuple[Values, Values]:
        """For concrete laws. A search among the sorted values suits a grid of many points."""
        values, probs = np.broadcast_arrays(*map(np.atleast_2d, self.finite_atoms()))
        x = np.broadcast_to(x, (len(x), max(len(values), x.shape[1])))
        result = np.empty((2, *x.shape))
        for j, (own, chances) in enumerate(zip(values, probs, strict=True)):
            falling = np.argsort(-own)
            own, chances = own[falling], chances[falling]
            sums = np.pad(np.cumsum([chances, chances * own**order], axis=1), ((0, 0), (1, 0)))
            column = j if len(values) > 1 else slice(None)
            result[:, :, column] = sums[:, np.searchsorted(-own, -x[:, column])]
        return result[0], result[1]

    def _searches(self, x: Values) -> bool:
        """Whether a loop over members beats one over rows, as on the grid of a `Mixture`."""
        return namespace(self, x) is np and len(x) > max(_MANY_ROWS, self.size or 1)

    def survival_at(self, x: Values) -> Values:
        if self._searches(x):
            return self.upper_tail(x, 1)[0]
        return self._by_row(lambda values, x: values > x, x)

    def cell_moments(self, x: Values, order: int = 1) -> tuple[Values, Values]:
        if self._searches(x):
            return super().cell_moments(x, order)
        xp = namespace(self, x)

        def growth(values: Values, lower: Values, upper: Values) -> Values:
            capped = xp.where(values < upper, values, upper)
            return xp.where(values < lower, lower, capped) ** order - lower**order

        survival = self.survival_at(x)
        return survival, self._by_row(growth, x[:-1], x[1:]) if len(x) > 1 else survival[:0]

    def _possible(self) -> Values:
        values, probs = self.finite_atoms()
        return namespace(self).where(probs > 0, values, 0)

    def upper_bound(self) -> Values:
        return self._possible().max(axis=-1)

    def grid_amounts(self) -> Values:
        return self.finite_atoms()[0].ravel()

    def tail_bounds(self) -> Bounds:
        return Tail(np.inf, np.full(np.shape(self.upper_bound()), np.inf))

    def mgf_less_one(self) -> Callable[[Values], Values]:
        xp, values = namespace(self), self.finite_atoms()[0]
        values = self._possible() if xp is np else values  # Else 0 x inf could spoil the sum.
        return lambda t: self._expect(lambda _: xp.expm1(t[..., None] * values))


class Fixed(_Atoms):
    """Every claim costs `amount`, as a sum insured on a life does."""

    table_name = "fixed"
    amount: Array

    def __init__(self, amount: Numbers) -> None:
        self.set_parameters(amount=amount)

    def checks(self, xp: ModuleType) -> Iterator[Check]:
        yield non_negative(self.amount, "the severity's amount")

    def finite_atoms(self) -> tuple[Values, Values]:
        return self.amount[..., None], namespace(self).ones(1)


class Discrete(_Atoms):
    """Claims that take `values` with probabilities `probs`.

    Each has shape (m,) if all members share it, or (n, m). Values may repeat, in any order.
    """

    own_axes = 1
    values: Array
    probs: Array

    def __init__(self, values: Numbers, probs: Numbers) -> None:
        values, probs = _rows(values, "values"), _rows(probs, "probs")
        if values.shape[-1] != probs.shape[-1]:
            raise ValueError(
                f"lengths do not match (values has shape {values.shape}, probs has shape "
                f"{probs.shape}): give one probability for each value"
            )
        self.set_parameters(values=values, probs=probs)

    def checks(self, xp: ModuleType) -> Iterator[Check]:
        check = non_negative(self.values, "each of the severity's values")
        yield check._replace(per_member=self.values.ndim > 1)
        yield from chance_checks(self.probs, "probs")

    def finite_atoms(self) -> tuple[Values, Values]:
        return self.values, self.probs / self.probs.sum(axis=-1, keepdims=True)


class Empirical(_Atoms):
    """Claims drawn from past ones, each as likely as any other unless `weights` say otherwise.

    `claims` has shape (m,) if all members share the data. Otherwise it holds one sequence for
    each member, and their lengths may differ. `weights` is laid out alike, on any scale.
    """

    own_axes = 1
    claims: Array
    weights: Array

    def __init__(self, claims: Numbers, weights: Numbers | None = None) -> None:
        if isinstance(claims, list | tuple) and claims and all(np.ndim(r) == 1 for r in claims):
            shapes = [np.shape(row) for row in claims]
            weights = [np.ones(shape) for shape in shapes] if weights is None else weights
            rows = list(weights) if isinstance(weights, Iterable) else []
            if [np.shape(row) for row in rows] != shapes:
                raise ValueError("lengths do not match: give one weight for each claim")
            claims, weights = _padded(claims), _padded(rows)
        claims = _rows(claims, "claims")
        weights = np.ones(claims.shape[-1], claims.dtype) if weights is None else weights
        weights = _rows(weights, "weights")
        if weights.shape[-1] != claims.shape[-1]:
            raise ValueError("lengths do not match: give one weight for each claim")
        self.set_parameters(claims=claims, weights=weights)

    def checks(self, xp: ModuleType) -> Iterator[Check]:
        for name, array in (("claim", self.claims), ("claim's weight", self.weights)):
            yield non_negative(array, f"each {name}")._replace(per_member=array.ndim > 1)
        yield Check(self.weights.sum(axis=-1) > 0, "give at least one claim, with a weight above 0")

    def finite_atoms(self) -> tuple[Values, Values]:
        return self.claims, self.weights / self.weights.sum(axis=-1, keepdims=True)


def chance_checks(chances: Values, name: str) -> Iterator[Check]:
    """The conditions on chances that run along the last axis."""
    check = non_negative(chances, f"each of the severity's {name}")
    yield check._replace(per_member=chances.ndim > 1)
    mass = chances.sum(axis=-1)
    problem = f"the severity's {name} must sum to 1: divide them by their sum"
    yield Check(abs(mass - 1) <= rounding_allowance(mass.dtype), problem, mass)


def _rows(values: Numbers, name: str) -> Array:
    array = floats(values, name)
    if array.ndim not in (1, 2) or array.size == 0:
        raise ValueError(
            f"{name} has shape {array.shape}: give one row that all members share, or one row "
            "for each member, with at least one number in it"
        )
    return array


@own_settings()
def _padded(rows: Sequence[Values]) -> Values:
    xp, width = namespace(rows), max(len(row) for row in rows)
    return xp.stack([xp.pad(xp.asarray(row), (0, width - len(row))) for row in rows])
