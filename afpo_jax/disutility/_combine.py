"""Disutilities made from others: a hard cap, and several families in one pool."""

from collections.abc import Callable, Iterator, Sequence
from types import ModuleType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from afpo_jax._core import Check, Numbers, floats, is_traced, member_count, own_settings, require
from afpo_jax.disutility._base import Disutility, member_positions


def require_disutility(candidate: Any, name: str) -> None:
    """Refuse anything that is not a `Disutility`."""
    if not isinstance(candidate, Disutility):
        raise TypeError(
            f"{name} must be a disutility such as afpo.disutility.Power(sigma), not "
            f"{type(candidate).__name__}"
        )


class Composite(Disutility):
    """Answers each question by passing it to the disutilities inside."""

    _in_tables = False

    def _route(self, ask: Callable[..., Any], *amounts: Array) -> Any:
        """Call ask(inner, *its members' amounts) and put the answers in member order."""
        raise NotImplementedError

    def log_marginal(self, x: Numbers) -> Array:
        return self._route(lambda inner, x: inner.log_marginal(x), floats(x, "x"))

    def marginal(self, x: Numbers) -> Array:
        return self._route(lambda inner, x: inner.marginal(x), floats(x, "x"))

    def share(self, t: Array) -> Array:
        return self._route(lambda inner, t: inner.share(t), t)

    def risk_tolerance(self, x: Numbers) -> Array:
        return self._route(lambda inner, x: inner.risk_tolerance(x), floats(x, "x"))

    def disutility(self, x: Numbers) -> Array:
        return self._route(lambda inner, x: inner.disutility(x), floats(x, "x"))

    def log_disutility(self, x: Numbers) -> Array:
        return self._route(lambda inner, x: inner.log_disutility(x), floats(x, "x"))

    def bounds(self) -> tuple[Any, Any]:
        lower = self._route(lambda inner: inner.bounds()[0]) if self._signed else 0.0
        return lower, self._route(lambda inner: inner.bounds()[1]) if self._capped else np.inf

    def growth(self) -> tuple[Any, Any]:
        return self._route(lambda f: f.growth()[0]), self._route(lambda f: f.growth()[1])

    @own_settings()
    def parameters(self) -> dict[str, Array]:
        names = dict.fromkeys(name for inner in self._inner() for name in inner.parameters())

        def gather(name: str) -> Array:
            return self._route(lambda inner: inner.parameters().get(name, np.nan))

        return {name: gather(name) for name in names}

    def _inner(self) -> list[Disutility]:
        children = [getattr(self, name) for name in self._fields]
        nodes = jax.tree.leaves(children, is_leaf=lambda node: isinstance(node, Disutility))
        return [node for node in nodes if isinstance(node, Disutility)]

    @property
    def _signed(self) -> bool:
        return any(inner._signed for inner in self._inner())

    @property
    def _capped(self) -> bool:
        return any(inner._capped for inner in self._inner())

    def _checks(self, xp: ModuleType) -> Iterator[Check]:
        for inner in self._inner():
            yield from inner._checks(xp)

    def _increasing(self, means: Array, largest: Array) -> Array | bool:
        if all(type(inner)._increasing is Disutility._increasing for inner in self._inner()):
            return True
        return self._route(lambda inner, means: inner._increasing(means, largest), means)


class Capped(Composite):
    """`base`, with each share clipped at `cap` (money; infinite for no cap).

    The disutility itself is that of `base`. Risk tolerance is 0 from the cap on, because a
    member there takes no more.
    """

    base: Disutility
    cap: Array

    @own_settings()
    def __init__(self, base: Disutility, cap: Numbers) -> None:
        require_disutility(base, "base")
        self._set(base=base, cap=floats(cap, "cap"))
        member_count(cap=self.cap, **({"base": range(base.size)} if base.size else {}))
        require(self)

    def _checks(self, xp: ModuleType) -> Iterator[Check]:
        yield from self.base._checks(xp)
        yield Check(self.cap > 0, "cap must be positive", self.cap)

    def _route(self, ask: Callable[..., Any], *amounts: Array) -> Any:
        widened = (x + jnp.zeros(self.cap.shape, x.dtype) for x in amounts)
        return ask(self.base, *widened)

    def share(self, t: Array) -> Array:
        free = self.base.share(t)
        return jnp.where(free >= self.cap, self.cap, free)

    def risk_tolerance(self, x: Numbers) -> Array:
        return jnp.where(floats(x, "x") >= self.cap, 0, self.base.risk_tolerance(x))

    def bounds(self) -> tuple[Any, Any]:
        lower, upper = self.base.bounds()
        return lower, jnp.where(upper < self.cap, upper, self.cap)

    @property
    def _capped(self) -> bool:
        return True

    @property
    def size(self) -> int | None:
        return len(self.cap) if self.cap.ndim else self.base.size

    @own_settings()
    def take(self, members: Numbers) -> Disutility:
        cap = self.cap[member_positions(members, len(self.cap))] if self.cap.ndim else self.cap
        return self._replace(base=self.base.take(members), cap=cap)

    @own_settings()
    def parameters(self) -> dict[str, Array]:
        """As for `base`, with "cap" naming this cap wherever it is finite."""
        inner = self.base.parameters()
        return inner | {"cap": jnp.where(self.cap < jnp.inf, self.cap, inner.get("cap", np.nan))}

    def _with(self, parameters: dict[str, Array]) -> Disutility:
        if "cap" not in parameters:
            return self._replace(base=self.base._with(parameters))
        own, new = self.cap < jnp.inf, parameters["cap"]
        inner = jnp.where(own, self.base.parameters().get("cap", np.nan), new)
        base = self.base._with(parameters | {"cap": inner})
        return self._replace(base=base, cap=jnp.where(own, new, self.cap))


class Concatenated(Composite):
    """Several disutilities end to end, in member order. Made by `concatenate`."""

    parts: tuple[Disutility, ...]

    @own_settings()
    def __init__(self, parts: Sequence[Disutility]) -> None:
        self._set(parts=tuple(parts))
        if not self.parts:
            raise ValueError("there is nothing to concatenate: give at least one disutility")
        for part in self.parts:
            require_disutility(part, "each part")

    def _spans(self) -> Iterator[tuple[Disutility, int, int]]:
        start = 0
        for part in self.parts:
            stop = start + (part.size or 1)
            yield part, start, stop
            start = stop

    @property
    def size(self) -> int:
        return sum(part.size or 1 for part in self.parts)

    def _route(self, ask: Callable[..., Any], *amounts: Array) -> Array:
        rows = amounts[0].shape[:-1] if amounts else ()
        full = [jnp.broadcast_to(x, (*rows, self.size)) for x in amounts]
        answers = [
            jnp.broadcast_to(ask(part, *(x[..., start:stop] for x in full)), (*rows, stop - start))
            for part, start, stop in self._spans()
        ]
        return jnp.concatenate(answers, axis=-1)

    def _checks(self, xp: ModuleType) -> Iterator[Check]:
        for part, start, stop in self._spans():
            for check in part._checks(xp):
                yield check if xp is not np else _placed(check, np.arange(start, stop), self.size)

    @own_settings()
    def take(self, members: Numbers) -> Disutility:
        index = member_positions(members, self.size).reshape(-1)
        parts, places = [], []
        for part, start, stop in self._spans():
            place = np.flatnonzero((index >= start) & (index < stop))
            if place.size:
                parts.append(per_member(part, stop - start).take(index[place] - start))
                places.append(place)
        if len(parts) == 1:
            return parts[0]
        return Reordered(Concatenated(parts), np.concatenate(places))

    def _with(self, parameters: dict[str, Array]) -> Disutility:
        parts = (
            part._with(
                {
                    k: v[start:stop] if v.ndim else _fill(v, stop - start)
                    for k, v in parameters.items()
                }
            )
            for part, start, stop in self._spans()
        )
        return self._replace(parts=tuple(parts))


class Reordered(Composite):
    """`base` with its members moved: member j of `base` is member order[j] of the pool.

    With `concatenate`, this describes a pool whose families are interleaved.
    """

    base: Disutility
    order: Array
    _position: Array

    @own_settings()
    def __init__(self, base: Disutility, order: Numbers) -> None:
        require_disutility(base, "base")
        if is_traced(order):
            order = jnp.asarray(order)
            self._set(base=base, order=order, _position=jnp.argsort(order))
            return
        order = np.asarray(order)
        count = base.size or order.size
        if order.dtype.kind not in "iu" or not np.array_equal(np.sort(order), np.arange(count)):
            raise ValueError(f"order must hold each whole number from 0 to {count - 1} once")
        with jax.ensure_compile_time_eval():
            self._set(base=base, order=jnp.asarray(order), _position=jnp.asarray(np.argsort(order)))

    @property
    def size(self) -> int:
        return len(self.order)

    def _route(self, ask: Callable[..., Any], *amounts: Array) -> Array:
        shape = (*(amounts[0].shape[:-1] if amounts else ()), self.size)
        grouped = (_permute(jnp.broadcast_to(x, shape), self.order) for x in amounts)
        return _permute(jnp.broadcast_to(ask(self.base, *grouped), shape), self._position)

    def _checks(self, xp: ModuleType) -> Iterator[Check]:
        for check in self.base._checks(xp):
            yield check if xp is not np else _placed(check, self.order, self.size)

    @own_settings()
    def take(self, members: Numbers) -> Disutility:
        return self.base.take(np.asarray(self._position)[member_positions(members, self.size)])

    def _with(self, parameters: dict[str, Array]) -> Disutility:
        grouped = {k: _permute(v, self.order) if v.ndim else v for k, v in parameters.items()}
        return self._replace(base=self.base._with(grouped))


def concatenate(parts: Sequence[Disutility]) -> Disutility:
    """Put different families in one pool, in member order.

    A part whose parameters are all scalars stands for one member.
    """
    return Concatenated(parts)


def per_member(disutility: Disutility, count: int) -> Disutility:
    """Repeat scalar parameters, so that each of `count` members has their own."""
    if disutility.size is not None:
        return disutility
    return jax.tree.map(lambda leaf: _fill(leaf, count), disutility)


def _fill(value: Array, count: int) -> Array:
    return jnp.broadcast_to(value, (count,))


def _permute(values: Array, order: Array) -> Array:
    return jnp.asarray(values).at[..., order].get(unique_indices=True, mode="promise_in_bounds")


def _placed(check: Check, places: Any, size: int) -> Check:
    """Restate a part's concrete check so that it names members by their place in the pool."""

    def spread(values: Any, filler: Any) -> np.ndarray:
        full = np.full((size, *np.shape(values)[1:]), filler)
        full[places] = values
        return full

    values = None if check.values is None else spread(check.values, np.nan)
    return check._replace(holds=spread(check.holds, True), values=values)
