"""Models that are made from other models."""

from collections.abc import Iterator, Sequence
from types import ModuleType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from afpo_jax._core import Check, Numbers, namespace, on_host, own_settings, require
from afpo_jax.losses._base import LossModel
from afpo_jax.losses._counts import ONCE, Poisson
from afpo_jax.losses._own_law import LimitedTotal
from afpo_jax.losses._parts import Group, Part, all_parts, map_parts
from afpo_jax.severity import Discrete, Gamma, Severity


def as_model(model: Any) -> LossModel:
    if not isinstance(model, LossModel):
        raise TypeError(
            "expected a model from afpo_jax.losses, such as CompoundPoisson(rate, severity) or "
            f"Direct(severity), not {type(model).__name__}"
        )
    return model


class Concatenated(LossModel):
    """The members of each of `parts` in turn. The parts are independent of each other."""

    parts: tuple[LossModel, ...]

    def __init__(self, parts: Sequence[LossModel]) -> None:
        self._set(parts=tuple(as_model(part) for part in parts))
        if not self.parts:
            raise ValueError("there is nothing to concatenate: give at least one loss model")

    def member_count(self) -> int:
        return sum(part.size for part in self.parts)

    def _starts(self) -> Any:
        return np.cumsum([0, *(part.size for part in self.parts)])

    def checks(self, xp: ModuleType) -> Iterator[Check]:
        for part in self.parts:
            yield from part.checks(xp)

    @own_settings()
    def _groups(self) -> list[Group]:
        return [
            Group([part._replace(members=part.members + start) for part in group.parts])
            for model, start in zip(self.parts, self._starts(), strict=False)
            for group in model._groups()
        ]

    def _select(self, positions: Any) -> LossModel:
        starts = self._starts()
        owner = np.searchsorted(starts, positions, side="right") - 1
        parts = [self.parts[k]._select(positions[owner == k] - starts[k]) for k in np.unique(owner)]
        if len(parts) == 1:
            return parts[0]
        return Reordered(Concatenated(parts), np.argsort(owner, kind="stable"))


def concatenate(parts: Sequence[LossModel]) -> Concatenated:
    """Put different models in one pool, in member order. They are independent of each other."""
    return Concatenated(parts)


class Reordered(LossModel):
    """Member j of `base` is member `order[j]` of the pool."""

    base: LossModel
    order: Array

    def __init__(self, base: LossModel, order: Any) -> None:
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

    def _groups(self) -> list[Group]:
        def move(part: Part) -> Part:
            order = np.asarray(self.order) if on_host(self.order) else self.order
            return part._replace(
                members=namespace(order, part.members).asarray(order)[part.members]
            )

        return map_parts(move, self.base._groups())

    def _select(self, positions: Any) -> LossModel:
        return self.base._select(np.argsort(np.asarray(self.order))[positions])


class AnnualLimit(LossModel):
    """The pool pays at most `limit` for each member of `base` in a year: min(X_i, limit_i).

    The members must be independent. A limit of inf is no limit.
    """

    base: LossModel
    limit: Array

    def __init__(self, base: LossModel, limit: Numbers) -> None:
        if not as_model(base).independent:
            raise ValueError(
                "an annual limit needs independent members: for limits under a common factor, "
                "simulate the losses and use Pool.from_scenarios"
            )
        self.set_parameters(base=base, limit=limit)

    def checks(self, xp: ModuleType) -> Iterator[Check]:
        yield Check(
            self.limit >= 0, "the annual limit must be 0 or more (inf for none)", self.limit
        )
        yield from self.base.checks(xp)

    def _select(self, positions: Any) -> LossModel:
        own = positions if self.base.member_count() else 0 * positions
        limit = self.limit[positions] if self.limit.ndim else self.limit
        return self._replace(base=self.base._select(own), limit=limit)

    def _groups(self) -> list[Group]:
        base = (
            self.base if self.base.member_count() else self.base._select(np.zeros(self.size, int))
        )
        return [Group(self._limit(part)) for part in all_parts(base._groups())]

    def _limit(self, part: Part) -> list[Part]:
        def limited(some: Part) -> Part:
            xp = namespace(self.limit, some.members)
            limit = xp.asarray(self.limit)[some.members] if self.limit.ndim else self.limit
            total = LimitedTotal._unchecked(count=some.count, severity=some.severity, limit=limit)
            return Part(some.members, ONCE, total)

        if not on_host((self.limit, part.members)):
            return [limited(part)]
        free = np.isinf(np.broadcast_to(self.limit, self.size)[part.members])
        if free.all() or not free.any():
            return [part if free.all() else limited(part)]
        return [part.select(np.flatnonzero(free)), limited(part.select(np.flatnonzero(~free)))]


class CommonMixing(LossModel):
    """One random `factor` multiplies the claim rates of all the members of `base` for the year.

    `base` has Poisson counts. `factor` is `severity.Gamma(mean, cv)` or `severity.Discrete`, with
    mean 1 to leave the expected losses as they are. Given the factor, members are independent.
    """

    base: LossModel
    factor: Severity

    def __init__(self, base: LossModel, factor: Severity) -> None:
        if not isinstance(factor, Gamma | Discrete) or factor.size is not None:
            raise ValueError(
                "the factor must be one law for the whole pool: severity.Gamma(1, cv) or "
                "severity.Discrete(values, probs), with no axis for members"
            )
        parts = all_parts(as_model(base)._groups())
        if not all(isinstance(part.count, Poisson) and part.factor is None for part in parts):
            raise ValueError(
                "a common factor needs independent Poisson counts and no annual limit: put other "
                "members beside it with concatenate, or use Pool.from_scenarios"
            )
        self._set(base=base, factor=factor)

    def checks(self, xp: ModuleType) -> Iterator[Check]:
        yield from self.base.checks(xp)
        yield from self.factor.checks(xp)

    def _select(self, positions: Any) -> LossModel:
        return self._replace(base=self.base._select(positions))

    def _groups(self) -> list[Group]:
        parts = all_parts(self.base._groups())
        return [Group([part._replace(factor=self.factor) for part in parts])]
