"""Events that hit many members at once, as a catastrophe model lists them."""

import operator
from collections.abc import Iterator
from types import ModuleType

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from afpo_jax._core import (
    Check,
    Numbers,
    add_at,
    floats,
    namespace,
    non_negative,
    on_host,
    own_settings,
    require,
    unchecked,
)
from afpo_jax.losses._counts import PoissonCount
from afpo_jax.losses._model import LossModel
from afpo_jax.losses._parts import Events, Group, Part
from afpo_jax.severity import Fixed, Index


class SharedEvents(LossModel):
    """Each event occurs a Poisson number of times a year, and costs all the members it hits.

    Row k says that event `event[k]` costs member `member[k]` the amount `loss[k]` each time it
    occurs, with no spread about that amount. Rows with one event and one member add.

    Args:
        rates: each event's expected number in a year, shape (events,).
        event, member: positions from 0, shape (rows,).
        loss: in money, shape (rows,).
        size: the number of members. The default ends with the last one in `member`.
    """

    rates: Array
    event: Array
    member: Array
    loss: Array
    population: int
    _static = ("population",)

    @own_settings()
    def __init__(
        self,
        rates: Numbers,
        event: Numbers,
        member: Numbers,
        loss: Numbers,
        size: int | None = None,
    ) -> None:
        rates, loss = floats(rates, "rates"), floats(loss, "loss")
        events, members = _positions(event, "event"), _positions(member, "member")
        if rates.ndim != 1 or not events.shape == members.shape == loss.shape:
            raise ValueError(
                f"shapes do not match (rates has {rates.shape}, event {events.shape}, member "
                f"{members.shape}, loss {loss.shape}): give one rate for each event, and one "
                "event, member and loss for each row"
            )
        if size is not None and (np.ndim(size) or np.asarray(size).dtype.kind not in "iu"):
            raise ValueError(f"size must be a whole number of members, not {size!r}")
        size = int(members.max()) + 1 if size is None else operator.index(size)
        for name, index, count in (("event", events, len(rates)), ("member", members, size)):
            if index.max() >= count:
                raise ValueError(
                    f"{name} holds position {index.max()}, but there are {count} {name}s: count "
                    "them from 0"
                )
        self._set(rates=rates, event=events, member=members, loss=loss, population=size)
        require(self)
        _, first, rows = np.unique(
            members * len(rates) + events, return_index=True, return_inverse=True
        )
        with jax.ensure_compile_time_eval():
            if len(first) < len(rows):
                summed = add_at(rows, np.asarray(loss) if on_host(loss) else loss, len(first))
                events, members = events[first], members[first]
                self._set(loss=jnp.asarray(summed, loss.dtype))
            self._set(event=jnp.asarray(events), member=jnp.asarray(members))

    def checks(self, xp: ModuleType) -> Iterator[Check]:
        yield non_negative(self.rates, "each event's rate")._replace(per_member=False)
        yield non_negative(self.loss, "each loss")._replace(per_member=False)

    def member_count(self) -> int:
        return self.population

    def groups(self) -> list[Group]:
        rates = namespace(self).asarray(self.rates)[self.event]
        amounts = unchecked(Fixed, amount=self.loss)
        part = Part(self.member, PoissonCount(rate=rates), amounts)  # type: ignore[arg-type]
        return [Group([part], Events(self.rates, self.event))]

    def subset(self, index: Index) -> "SharedEvents":
        chosen, member = np.arange(self.size)[index], np.asarray(self.member)
        order = np.argsort(member, kind="stable")
        starts, stops = np.searchsorted(member[order], [chosen, chosen + 1])
        lengths = np.maximum(stops - starts, 1)  # A member whom nothing hits gets a row of 0.
        owner = np.repeat(np.arange(len(chosen)), lengths)
        places = np.arange(len(owner)) + (starts + lengths - np.cumsum(lengths))[owner]
        rows = order[np.minimum(places, len(order) - 1)]
        loss = namespace(self.loss).where(places < stops[owner], self.loss[rows], 0)
        return self._replace(
            event=self.event[rows], member=owner, loss=loss, population=len(chosen)
        )


def _positions(values: Numbers, name: str) -> np.ndarray:
    if not on_host(values):
        raise ValueError(f"{name} says who is hit by what, so it cannot be traced: close over it")
    index = np.asarray(values)
    if index.ndim != 1 or index.size == 0 or index.dtype.kind not in "iu" or index.min() < 0:
        raise ValueError(f"{name} must be a flat array of at least one whole position, 0 or more")
    return index.astype(np.int64)
