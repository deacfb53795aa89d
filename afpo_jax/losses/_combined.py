"""Models that are made from other models."""

import operator
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from types import ModuleType

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from afpo_jax._core import (
    Check,
    Numbers,
    Values,
    namespace,
    on_host,
    own_settings,
    require,
    unchecked,
)
from afpo_jax.losses._counts import ONCE, NegativeBinomialCount, PoissonCount
from afpo_jax.losses._model import LossModel, as_model, groups_of
from afpo_jax.losses._own_law import LimitedTotal
from afpo_jax.losses._parts import Group, Part, all_parts
from afpo_jax.severity import Discrete, Gamma, Severity


class _OfParts(LossModel):
    parts: tuple[LossModel, ...]

    def __init__(self, parts: Sequence[LossModel]) -> None:
        self._set(parts=tuple(as_model(part) for part in parts))
        if not self.parts:
            raise ValueError("there is nothing to combine: give at least one loss model")
        self.member_count()

    def checks(self, xp: ModuleType) -> Iterator[Check]:
        for part in self.parts:
            yield from part.checks(xp)


class Concatenated(_OfParts):
    """The members of each of `parts` in turn. The parts are independent of each other."""

    def member_count(self) -> int:
        return sum(part.size for part in self.parts)

    def _starts(self) -> np.ndarray:
        return np.cumsum([0, *(part.size for part in self.parts)])

    @own_settings()
    def groups(self) -> list[Group]:
        shifts = [partial(operator.add, int(start)) for start in self._starts()[:-1]]
        return [group for moved in map(_moved, self.parts, shifts) for group in moved]

    def subset(self, index: Values) -> LossModel:  # type: ignore[override]
        starts = self._starts()
        owner = np.searchsorted(starts, index, side="right") - 1
        parts = [self.parts[k].take(index[owner == k] - starts[k]) for k in np.unique(owner)]
        if len(parts) == 1:
            return parts[0]
        return Reordered(Concatenated(parts), np.argsort(owner, kind="stable"))


def concatenate(parts: Sequence[LossModel]) -> Concatenated:
    """Put different models in one pool, in member order. They are independent of each other."""
    return Concatenated(parts)


class Sum(_OfParts):
    """The same members under each of `parts`, whose losses are independent and add up."""

    def member_count(self) -> int:
        sizes = [part.size for part in self.parts]
        if len(set(sizes)) > 1:
            raise ValueError(
                f"the models to add have {' and '.join(map(str, sizes))} members: give each the "
                "same members in the same order, or use concatenate for different ones"
            )
        return sizes[0]

    def groups(self) -> list[Group]:
        return [group for model in self.parts for group in groups_of(model)]

    def subset(self, index: Values) -> "Sum":  # type: ignore[override]
        return Sum([part.take(index) for part in self.parts])


def add(parts: Sequence[LossModel]) -> Sum:
    """Give the same members several independent kinds of loss, such as claims and storms."""
    return Sum(parts)


class Reordered(LossModel):
    """Member j of `base` is member `order[j]` of the pool."""

    base: LossModel
    order: Array

    def __init__(self, base: LossModel, order: Numbers) -> None:
        with jax.ensure_compile_time_eval():
            self._set(base=as_model(base), order=jnp.asarray(order))
        if self.order.shape != (base.size,) or not jnp.issubdtype(self.order.dtype, jnp.integer):
            raise ValueError(f"order must hold {base.size} whole numbers, one for each member")
        require(self)

    def member_count(self) -> int:
        return self.base.size

    def checks(self, xp: ModuleType) -> Iterator[Check]:
        complete = (xp.sort(self.order) == xp.arange(len(self.order))).all()
        yield Check(complete, "order must hold each position from 0 to n - 1 once")
        yield from self.base.checks(xp)

    def groups(self) -> list[Group]:
        order = np.asarray(self.order) if on_host(self.order) else self.order
        return _moved(self.base, lambda members: namespace(order, members).asarray(order)[members])

    def subset(self, index: Values) -> LossModel:  # type: ignore[override]
        return self.base.take(np.argsort(np.asarray(self.order))[index])


class AnnualLimit(LossModel):
    """The pool pays at most `limit` for each member of `base` in a year: min(X_i, limit_i).

    The members must be independent. A limit of inf is no limit.
    """

    base: LossModel
    limit: Array

    def __init__(self, base: LossModel, limit: Numbers) -> None:
        if not as_model(base).independent:
            raise ValueError(
                "an annual limit needs independent members: for limits under a common factor or "
                "shared events, simulate the losses and use Pool.from_scenarios"
            )
        _require_one_part_each(base, "an annual limit")
        self.set_parameters(base=base, limit=limit)

    def checks(self, xp: ModuleType) -> Iterator[Check]:
        yield Check(
            self.limit >= 0, "the annual limit must be 0 or more (inf for none)", self.limit
        )
        yield from self.base.checks(xp)

    def groups(self) -> list[Group]:
        base = self.base if self.base.member_count() else self.base.take(np.zeros(self.size, int))
        return [Group(self._limit(part)) for part in all_parts(groups_of(base))]

    def _limit(self, part: Part) -> list[Part]:
        def limited(some: Part) -> Part:
            xp = namespace(self.limit, some.members)
            limit = xp.asarray(self.limit)[some.members] if self.limit.ndim else self.limit
            total = unchecked(LimitedTotal, count=some.count, severity=some.severity, limit=limit)
            return Part(some.members, ONCE, total)

        if not on_host((self.limit, part.members)):
            return [limited(part)]
        free = np.isinf(np.broadcast_to(self.limit, self.size)[part.members])
        if free.all() or not free.any():
            return [part if free.all() else limited(part)]
        return [part.select(np.flatnonzero(free)), limited(part.select(np.flatnonzero(~free)))]


class CommonMixing(LossModel):
    """One random `factor` multiplies the claim rates of all the members of `base` for the year.

    `base` has Poisson or negative binomial counts. The factor acts like a longer or shorter year:
    it multiplies a count's mean and variance alike. It is `severity.Gamma(mean, cv)` or
    `severity.Discrete`, with mean 1 to leave the expected losses as they are. Given the factor,
    members are independent.
    """

    base: LossModel
    factor: Severity

    def __init__(self, base: LossModel, factor: Severity) -> None:
        if not isinstance(factor, Gamma | Discrete) or factor.size is not None:
            raise ValueError(
                "the factor must be one law for the whole pool: severity.Gamma(1, cv) or "
                "severity.Discrete(values, probs), with no axis for members"
            )
        counts = [part.count for part in all_parts(groups_of(as_model(base)))]
        divisible = all(isinstance(each, PoissonCount | NegativeBinomialCount) for each in counts)
        if not (divisible and base.independent):
            raise ValueError(
                "a common factor needs independent Poisson or negative binomial counts and no "
                "annual limit: put other members beside it with concatenate, other losses with "
                "add, or use Pool.from_scenarios"
            )
        _require_one_part_each(base, "a common factor")
        self._set(base=base, factor=factor)

    def checks(self, xp: ModuleType) -> Iterator[Check]:
        yield from self.base.checks(xp)
        yield from self.factor.checks(xp)

    def groups(self) -> list[Group]:
        parts = all_parts(groups_of(self.base))
        return [Group([part._replace(factor=self.factor) for part in parts])]


def _moved(model: LossModel, move: Callable[[np.ndarray], np.ndarray]) -> list[Group]:
    """The model's groups, with its members at other positions."""
    return [
        group._replace(parts=[part._replace(members=move(part.members)) for part in group.parts])
        for group in groups_of(model)
    ]


def _require_one_part_each(model: LossModel, what: str) -> None:
    members = [part.members for part in all_parts(groups_of(model))]
    repeats = on_host(members) and np.bincount(np.concatenate(members)).max() > 1
    if repeats or sum(map(len, members)) > model.size:
        raise ValueError(
            f"{what} cannot cover a sum of models: apply it to one of them before you add them, "
            "or simulate the losses and use Pool.from_scenarios"
        )
