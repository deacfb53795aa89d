"""Which moments and exponential moments of concrete yearly losses are finite."""

from collections.abc import Callable
from typing import Any

import numpy as np

from afpo_jax.losses._counts import Poisson
from afpo_jax.losses._parts import Group, Part, times
from afpo_jax.severity import Severity, Tail, distinct, slices

_CELLS = 2048  # The size of the table behind a severity's numerical generating function.


def member_tail(part: Part) -> Tail:
    """A count with a geometric tail lowers the exponential bound below that of the claims."""
    moments, exponential = _claims_tail(part)
    radius = np.broadcast_to(_radius(part), part.members.shape)
    lowered = np.flatnonzero(np.isfinite(radius) & (exponential > 0) & (part.largest() > 0))
    for block in slices(len(lowered), _CELLS // 8):
        index = lowered[block]
        laws = part.select(index).severity
        start = 1 / np.broadcast_to(laws.moment(1), index.shape)
        exponential[index] = _solve(_growth(laws, len(index)), radius[index], start)
    return Tail(moments, exponential)


def total_tail(groups: list[Group]) -> Tail:
    """A shared factor adds up its members' claims, which lowers the bound again."""
    moments, exponential = np.inf, np.inf
    for group in groups:
        for part in group.parts:
            tail = member_tail(part)
            moments = min(moments, tail.moments.min())
            exponential = min(exponential, tail.exponential.min())
        if group.factor is not None and exponential > 0:
            exponential = min(
                exponential, _shared_bound(group, group.factor.tail_bounds().exponential)
            )
    return Tail(float(moments), float(exponential))


def member_cumulants(part: Part, t: Any) -> Any:
    """log E exp(t X) for each member."""
    result = np.empty(len(t))
    for block in slices(len(t), _CELLS // 8):
        some = part.select(block)
        d = _growth(some.severity, len(some.members))(t[block])
        value = some.count.log_transform(d) if some.factor is None else np.log1p(some.excess(d))
        finite = np.isfinite(d) & (d < _radius(some))
        result[block] = np.where(some.claim_rate() > 0, np.where(finite, value, np.inf), 0)
    return result


def _claims_tail(part: Part) -> Tail:
    part = part.merged()
    active = part.largest() > 0
    return Tail(*(np.where(active, part.by_member(b), np.inf) for b in part.severity.tail_bounds()))


def _radius(part: Part) -> Any:
    if part.factor is None:
        return part.count.radius()
    return part.factor.tail_bounds().exponential / part.count.mean()


def _shared_bound(group: Group, radius: float) -> float:
    mean = sum(part.mean_and_variance()[0].sum() for part in group.parts)
    if radius == np.inf or mean == 0:
        return np.inf
    terms = []
    for part in group.parts:
        assert isinstance(part.count, Poisson)
        first, rows = distinct(part.severity, len(part.members))
        rates = np.bincount(rows, np.broadcast_to(part.count.rate, rows.shape))
        terms.append((rates, _growth(part.severity.subset(first), len(first))))

    def total(t: Any) -> Any:
        return sum(times(rates, growth(t + 0 * rates)).sum() for rates, growth in terms)

    return float(_solve(total, radius, np.array(1 / mean)))


def _growth(laws: Severity, count: int) -> Callable[[Any], Any]:
    """t -> E exp(t Y) - 1 for each of `count` members, and inf where that diverges."""
    bound = laws.tail_bounds().exponential
    if not np.any(bound):
        return lambda t: np.where(t > 0, np.inf, 0)
    first, _ = distinct(laws, count)
    mgf = (laws.subset(first) if len(first) == 1 else laws).mgf_less_one()
    return lambda t: np.where(t < bound, mgf(t), np.where(t > 0, np.inf, 0))


def _solve(function: Callable[[Any], Any], target: Any, start: Any) -> Any:
    """Where an increasing function reaches `target`, by bisection on the logarithm."""
    lower, upper = np.log(start) - 40, np.log(start) + 40
    for _ in range(50):
        middle = (lower + upper) / 2
        below = function(np.exp(middle)) < target
        lower, upper = np.where(below, middle, lower), np.where(below, upper, middle)
    return np.exp(upper)
