"""Laws of a claim's size with finitely many values."""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from types import ModuleType
from typing import Any

import jax
import numpy as np
from jax import Array

from afpo_jax._core import Check, Numbers, floats, namespace, non_negative, own_settings
from afpo_jax.pool import rounding_allowance
from afpo_jax.severity._base import Severity, Tail


class _Atoms(Severity):
    @abstractmethod
    def finite_atoms(self) -> tuple[Any, Any]: ...

    def is_discrete(self) -> bool:
        return True

    def _expect(self, function: Callable[[Any], Any]) -> Any:
        values, probs = self.finite_atoms()
        return (probs * function(values)).sum(axis=-1)

    def _by_row(self, function: Callable[..., Any], *points: Any) -> Any:
        """E function(Y, *row) for each row in turn, as all rows at once may not fit in memory."""

        def expect(row: tuple[Any, ...]) -> Any:
            return self._expect(lambda values: function(values, *(x[:, None] for x in row)))

        if namespace(self, points) is np:
            return np.stack([expect(row) for row in zip(*points, strict=True)])
        return jax.lax.map(expect, points)

    def moment(self, order: int) -> Any:
        return self._expect(lambda values: values**order)

    def mean_and_variance(self) -> tuple[Any, Any]:
        mean = self.moment(1)
        return mean, self._expect(lambda values: (values - mean[..., None]) ** 2)

    def survival_at(self, x: Any) -> Any:
        return self._by_row(lambda values, x: values > x, x)

    def cell_moments(self, x: Any, order: int = 1) -> tuple[Any, Any]:
        xp = namespace(self, x)

        def growth(values: Any, lower: Any, upper: Any) -> Any:
            capped = xp.where(values < upper, values, upper)
            return xp.where(values < lower, lower, capped) ** order - lower**order

        return self.survival_at(x), self._by_row(growth, x[:-1], x[1:])

    def _possible(self) -> Any:
        values, probs = self.finite_atoms()
        return namespace(self).where(probs > 0, values, 0)

    def upper_bound(self) -> Any:
        return self._possible().max(axis=-1)

    def grid_amounts(self) -> Any:
        return self.finite_atoms()[0].ravel()

    def tail_bounds(self) -> Tail:
        return Tail(np.inf, np.full(np.shape(self.upper_bound()), np.inf))

    def mgf_less_one(self) -> Callable[[Any], Any]:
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

    def finite_atoms(self) -> tuple[Any, Any]:
        return self.amount[..., None], namespace(self).ones(1)


class Discrete(_Atoms):
    """Claims that take `values` with probabilities `probs`.

    Each has shape (m,) if all members share it, or (n, m). Values may repeat, in any order.
    """

    _own_axes = 1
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
        for name, array in (("values", self.values), ("probs", self.probs)):
            check = non_negative(array, f"each of the severity's {name}")
            yield check._replace(per_member=array.ndim > 1)
        mass = self.probs.sum(axis=-1)
        yield Check(
            abs(mass - 1) <= rounding_allowance(mass.dtype),
            "the severity's probs must sum to 1: divide them by their sum",
            mass,
        )

    def finite_atoms(self) -> tuple[Any, Any]:
        return self.values, self.probs / self.probs.sum(axis=-1, keepdims=True)


class Empirical(_Atoms):
    """Claims drawn from past ones, each as likely as any other unless `weights` say otherwise.

    `claims` has shape (m,) if all members share the data. Otherwise it holds one sequence for
    each member, and their lengths may differ. `weights` is laid out alike, on any scale.
    """

    _own_axes = 1
    claims: Array
    weights: Array

    def __init__(self, claims: Any, weights: Any = None) -> None:
        if isinstance(claims, list | tuple) and claims and all(np.ndim(r) == 1 for r in claims):
            weights = [np.ones(len(row)) for row in claims] if weights is None else weights
            if [np.shape(row) for row in weights] != [np.shape(row) for row in claims]:
                raise ValueError("lengths do not match: give one weight for each claim")
            claims, weights = _padded(claims), _padded(weights)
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

    def finite_atoms(self) -> tuple[Any, Any]:
        return self.claims, self.weights / self.weights.sum(axis=-1, keepdims=True)


def _rows(values: Numbers, name: str) -> Array:
    array = floats(values, name)
    if array.ndim not in (1, 2) or array.size == 0:
        raise ValueError(
            f"{name} has shape {array.shape}: give one row that all members share, or one row "
            "for each member, with at least one number in it"
        )
    return array


@own_settings()
def _padded(rows: Any) -> Any:
    xp, width = namespace(rows), max(len(row) for row in rows)
    return xp.stack([xp.pad(xp.asarray(row), (0, width - len(row))) for row in rows])
