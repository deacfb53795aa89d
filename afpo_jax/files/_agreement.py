"""A solved rule together with who it is for and what it was solved on."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from afpo_jax._core import MemberError, Numbers, on_host
from afpo_jax._solver import Rule, Status
from afpo_jax.losses import LossModel
from afpo_jax.pool import StopLoss, require_unmasked

__all__ = ["Agreement"]


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Agreement:
    """What a pool agrees before the year: all that is needed to save, settle and report.

    Attributes:
        rule: one converged rule.
        names: the members' names, in the rule's order. The default is "1" to "n".
        model: the loss model that the pool was aggregated from, if any.
        scenarios, weights: or else the (scenarios, members) losses, and their weights.
        cover: the stop-loss cover, if `rule` was solved on what it leaves to the pool.
    """

    rule: Rule
    names: tuple[str, ...]
    model: LossModel | None
    scenarios: np.ndarray | None
    weights: np.ndarray | None
    cover: StopLoss | None

    def __init__(
        self,
        rule: Rule,
        names: Iterable[Any] | None = None,
        *,
        model: LossModel | None = None,
        scenarios: Numbers | None = None,
        weights: Numbers | None = None,
        cover: StopLoss | None = None,
    ) -> None:
        _require_usable(rule)
        size = rule.pool.means.size
        names = tuple(map(str, range(1, size + 1) if names is None else names))
        require_unmasked(scenarios, "scenarios")
        require_unmasked(weights, "weights")
        table, weights = (None if x is None else np.asarray(x, float) for x in (scenarios, weights))
        if model is not None and table is not None:
            raise ValueError("give a model or scenarios, not both: the one the pool came from")
        if table is not None and table.ndim != 2:
            raise ValueError(f"scenarios has shape {table.shape}: give (scenarios, members)")
        if weights is not None and (table is None or weights.shape != table.shape[:1]):
            raise ValueError("weights go with scenarios: give one weight for each")
        sizes = {
            "names": len(names),
            "the model": size if model is None else model.size,
            "scenarios": size if table is None else table.shape[1],
            "the cover": size if cover is None else cover.premiums.size,
        }
        for what, found in sizes.items():
            if found != size:
                raise ValueError(f"the rule has {size} members, but {what} has {found}")
        if len(set(names)) < size:
            repeated = Counter(names).most_common(1)[0][0]
            raise ValueError(f"two members are named {repeated!r}: give each a name of its own")
        vars(self).update(
            rule=rule, names=names, model=model, scenarios=table, weights=weights, cover=cover
        )

    def __repr__(self) -> str:
        return f"<Agreement of {len(self.names):,} members>"


def as_agreement(subject: Agreement | Rule) -> Agreement:
    return subject if isinstance(subject, Agreement) else Agreement(subject)


@contextmanager
def naming(names: Sequence[str]) -> Iterator[None]:
    """Within the block, errors about members call them by name."""
    try:
        yield
    except MemberError as error:
        raise ValueError(error.describe(names)) from error


def _require_usable(rule: Rule) -> None:
    if not isinstance(rule, Rule):
        raise TypeError(f"expected a Rule from afpo.solve, not {type(rule).__name__}")
    if not on_host(rule):
        raise ValueError("the rule must be concrete: use it outside jit, vmap and grad")
    if rule.log_alpha.ndim != 1:
        raise ValueError(
            "this is a batch of rules: take one with jax.tree.map(lambda x: x[i], ...)"
        )
    if int(rule.status) != Status.CONVERGED:
        raise ValueError(f"the rule did not converge: {Status(int(rule.status)).message}")
