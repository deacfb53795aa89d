"""What every model of the members' yearly losses provides."""

from collections.abc import Callable, Iterator
from types import ModuleType
from typing import Any, Self

import numpy as np
from jax import Array

from afpo_jax._core import Check, Numbers, evaluate, floats, named_families, on_host, widened
from afpo_jax.losses._parts import Group, Part, in_member_order
from afpo_jax.losses._tails import member_cumulants, member_tail, total_tail
from afpo_jax.severity import PerMember, Tail, positions, table_name_of


class LossModel(PerMember):
    """The yearly losses X_1, ..., X_n of a pool's members, in money.

    Parameters are scalars or of shape (n,). A model with only scalars has one member.
    """

    @property
    def size(self) -> int:
        """The number of members."""
        return self.member_count() or 1

    @property
    def independent(self) -> bool:
        """Whether the members' losses are independent."""
        return all(group.factor is None for group in self._groups())

    def take(self, indices: Any) -> "LossModel":
        """The model of the members at one position or several, in this order."""
        return self._select(positions(indices, self.size))

    def expected_loss(self) -> Array:
        """E X_i, shape (n,)."""
        return self._each(lambda part: part.mean_and_variance()[0])

    def variance(self) -> Array:
        """Var X_i, shape (n,). It may be infinite."""
        return self._each(lambda part: part.mean_and_variance()[1])

    def largest_loss(self) -> Array:
        """The least upper bound of each X_i, shape (n,). It may be infinite."""
        return self._each(Part.largest)

    def tail(self) -> Tail:
        """Which moments and exponential moments of each X_i are finite, as arrays of shape (n,)."""
        groups = self._concrete("tail")._groups()
        with np.errstate(all="ignore"):
            return Tail(*in_member_order(groups, lambda part: np.stack(member_tail(part), 1)).T)

    def total_tail(self) -> Tail:
        """Which moments and exponential moments of the total S are finite, as two floats."""
        with np.errstate(all="ignore"):
            return total_tail(self._concrete("total_tail")._groups())

    def cumulant(self, t: Numbers) -> Array:
        """log E exp(t X_i) for t >= 0, a scalar or of shape (n,). It may be infinite.

        It is exact for gamma, negative binomial and finite laws, and else right to about 1e-4.
        """
        t = floats(t, "t")
        if not (on_host(t) and t.shape in ((), (self.size,)) and (np.asarray(t) >= 0).all()):
            raise ValueError("t must be concrete and 0 or more: one number, or one for each member")

        def compute(model: LossModel, t: Any) -> Any:
            t = np.broadcast_to(t, model.size)
            return in_member_order(
                model._groups(), lambda part: member_cumulants(part, t[part.members])
            )

        self._concrete("cumulant")
        return evaluate(compute, self, t)

    def _each(self, function: Callable[[Part], Any]) -> Array:
        return evaluate(lambda model: in_member_order(model._groups(), function), self)

    def _concrete(self, name: str) -> Self:
        if not on_host(self):
            raise ValueError(f"{name} needs a concrete model: call it outside jit, vmap and grad")
        return widened(self)

    def checks(self, xp: ModuleType) -> Iterator[Check]:
        raise NotImplementedError

    def _groups(self) -> list[Group]:
        """The model as groups of members that are independent of each other."""
        raise NotImplementedError

    def _select(self, positions: Any) -> "LossModel":
        """The members at valid, concrete positions, however many parameters are shared."""
        taken = self.subset(positions)
        return taken.for_members(len(positions)) if taken.member_count() is None else taken


def families() -> dict[str, type[LossModel]]:
    """The models that a members table can name. Each takes scalars and then a `severity`."""
    return named_families(LossModel, table_name_of)
