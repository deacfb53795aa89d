"""The contract of a model of the members' yearly losses."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from typing import Self

import numpy as np
from jax import Array
from jax.typing import ArrayLike

from afpo_jax._core import (
    Numbers,
    Values,
    evaluate,
    floats,
    is_built_in,
    named_families,
    namespace,
    on_host,
    widened,
)
from afpo_jax.losses._marginals import Marginals
from afpo_jax.losses._parts import Group, Part, all_parts, member_sums
from afpo_jax.losses._tails import member_tails, total_tail
from afpo_jax.severity import PerMember, Tail, positions, table_name_of


class LossModel(PerMember):
    """The yearly losses X_1, ..., X_n of a pool's members, in money.

    Parameters are scalars or of shape (n,). A model with only scalars has one member.

    A new model declares its parameters as annotated attributes, stores them with
    `set_parameters`, and writes `groups`, and `checks` if they have conditions. The rest follows.
    """

    @abstractmethod
    def groups(self) -> list[Group]:
        """The claims, in groups that are independent. A member's loss adds up over them."""

    @property
    def size(self) -> int:
        """The number of members."""
        return self.member_count() or 1

    @property
    def independent(self) -> bool:
        """Whether no common factor and no shared event ties members together."""
        return all(group.factor is None and group.events is None for group in groups_of(self))

    def take(self, indices: ArrayLike | Sequence[int]) -> "LossModel":
        """The model of the members at one position or several, in this order."""
        chosen = positions(indices, self.size)
        taken = self.subset(chosen)
        return taken.for_members(len(chosen)) if taken.member_count() is None else taken

    def expected_loss(self) -> Array:
        """E X_i, shape (n,)."""
        return self._summed(lambda part: part.mean_and_variance()[0])

    def variance(self) -> Array:
        """Var X_i, shape (n,). It may be infinite."""
        return self._summed(lambda part: part.mean_and_variance()[1])

    def largest_loss(self) -> Array:
        """The least upper bound of each X_i, shape (n,). It may be infinite."""
        return self._summed(Part.largest)

    def total_variance(self) -> Array:
        """Var S, which may be infinite."""
        return evaluate(lambda model: sum(group.variance() for group in groups_of(model)), self)

    @np.errstate(all="ignore")
    def tail(self) -> Tail:
        """Which moments and exponential moments of each X_i are finite, as arrays of shape (n,)."""
        return member_tails(all_parts(groups_of(self._concrete("tail"))), self.size)

    @np.errstate(all="ignore")
    def total_tail(self) -> Tail:
        """Which moments and exponential moments of the total S are finite, as two floats."""
        return total_tail([group.pooled() for group in groups_of(self._concrete("total_tail"))])

    def cumulant(self, t: Numbers) -> Array:
        """log E exp(t X_i) for t >= 0, a scalar or of shape (n,). It may be infinite.

        It is exact for gamma, negative binomial and finite laws, and else right to about 1e-4.
        """
        t = floats(t, "t")
        if not (on_host(t) and t.shape in ((), (self.size,)) and (np.asarray(t) >= 0).all()):
            raise ValueError("t must be concrete and 0 or more: one number, or one for each member")
        self._concrete("cumulant")
        return evaluate(lambda model, t: model.marginals().cumulant(t), self, t)

    def marginals(self, attributed: bool = False) -> Marginals:
        """Each member's own law, on the host.

        With `attributed`, each shared event falls whole on one member, drawn in proportion to
        their loss in it. That keeps the law of S and every E[X_i | S], and unties the members.
        """
        groups = groups_of(self._concrete("marginals"))
        parts = all_parts([group.attributed() for group in groups] if attributed else groups)
        return Marginals([each for part in parts for each in part.by_position()], self.size)

    def _summed(self, function: Callable[[Part], Values]) -> Array:
        def compute(model: LossModel) -> Values:
            parts = all_parts(groups_of(model))
            return member_sums(parts, [function(part) for part in parts], model.size)

        return evaluate(compute, self)

    def _concrete(self, name: str) -> Self:
        if not on_host(self):
            raise ValueError(f"{name} needs a concrete model: call it outside jit, vmap and grad")
        return widened(self)


def groups_of(model: LossModel) -> list[Group]:
    """`model.groups()`. Those of a user's class are checked, and stay in NumPy if it is."""
    groups = model.groups()
    if is_built_in(type(model)):
        return groups
    where = f"{type(model).__name__}.groups"
    if not groups or not all(isinstance(group, Group) and group.parts for group in groups):
        raise TypeError(f"{where} must return a list of losses.Group, each with at least one Part")
    if not on_host(groups):
        return groups
    for group in groups:
        members = np.concatenate([part.members for part in group.parts])
        if members.dtype.kind not in "iu" or not ((members >= 0) & (members < model.size)).all():
            raise ValueError(f"{where} must give members as positions from 0 to {model.size - 1}")
        if group.events is None and np.bincount(members).max() > 1:
            raise ValueError(f"{where} has a member twice in one group: use a group for each")
    return widened(groups) if namespace(model) is np else groups


def as_model(model: object) -> LossModel:
    """Refuse anything but a loss model."""
    if not isinstance(model, LossModel):
        raise TypeError(
            "expected a model from afpo_jax.losses, such as CompoundPoisson(rate, severity) or "
            f"Direct(severity), not {type(model).__name__}"
        )
    return model


def families() -> dict[str, type[LossModel]]:
    """The models that a members table can name. Each takes scalars and then a `severity`."""
    return named_families(LossModel, table_name_of)  # type: ignore[type-abstract]
