"""The one form that every loss model reduces to: groups of parts, each a count and a severity."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from afpo_jax._core import namespace, on_host, widened
from afpo_jax.losses._counts import Count
from afpo_jax.severity import Severity, distinct


class Part(NamedTuple):
    """Members who share a family of counts and a family of severities."""

    members: Any  # Their positions in the pool.
    count: Count  # type: ignore[assignment]
    severity: Severity
    factor: Severity | None = None  # What their Poisson rates are multiplied by.
    rows: Any = None  # If set, `severity` lists distinct laws, and member j has law rows[j].

    def merged(self) -> "Part":
        """The same part with each concrete severity listed once."""
        if self.rows is not None or not on_host(self.severity):
            return self
        severity = widened(self.severity)
        first, rows = distinct(severity, len(self.members))
        if len(first) == len(rows):
            return self
        return self._replace(severity=severity.subset(first), rows=rows)

    def select(self, index: Any) -> "Part":
        """Some of the members, each with a severity of their own."""
        laws = self.severity.subset(index if self.rows is None else self.rows[index])
        return Part(self.members[index], self.count.subset(index), laws, self.factor)

    def by_member(self, values: Any) -> Any:
        """Turn a value for each law in `severity` into one for each member."""
        xp = namespace(values, self.rows)
        if self.rows is None or np.size(values) == 1:
            return xp.broadcast_to(values, self.members.shape)
        return xp.asarray(values)[self.rows]

    def claim_rate(self) -> Any:
        """E N for each member."""
        rate = self.count.mean()
        rate = rate if self.factor is None else rate * self.factor.moment(1)
        return namespace(rate).broadcast_to(rate, self.members.shape)

    def mean_and_variance(self) -> tuple[Any, Any]:
        part = self.merged()
        mean, variance = map(part.by_member, part.severity.mean_and_variance())
        rate, spread = self.claim_rate(), self.count.variance()
        if self.factor is not None:
            spread = rate + self.factor.mean_and_variance()[1] * self.count.mean() ** 2
        return times(rate, mean), times(rate, variance) + times(spread, mean**2)

    def largest(self) -> Any:
        xp = namespace(self.count, self.severity, self.factor)
        claim = self.by_member(self.severity.upper_bound())
        # Each factor may be 0 or infinite, and a member who cannot lose has 0 whatever the other.
        loses, most = (self.claim_rate() > 0) & (claim > 0), self.count.most()
        endless = xp.isinf(claim) | xp.isinf(most)
        product = xp.where(endless, 0, most) * xp.where(endless, 0, claim)
        return xp.where(loses, xp.where(endless, xp.inf, product), 0)

    def excess(self, d: Any) -> Any:
        """Each member's own transform less 1, given that of one claim less 1."""
        if self.factor is None:
            return self.count.excess(d)
        return self.factor.mgf_less_one()(self.count.mean() * d)


class Group(NamedTuple):
    """Parts that depend on each other through a shared factor, or not at all if it is None."""

    parts: list[Part]

    @property
    def factor(self) -> Severity | None:
        return self.parts[0].factor


def times(weight: Any, values: Any) -> Any:
    """The product, in which 0 times infinity is 0."""
    xp = namespace(weight, values)
    endless = xp.isinf(values)
    if xp is np and not endless.any():
        return weight * values
    return xp.where(endless & (weight > 0), xp.inf, weight * xp.where(endless, 0, values))


def largest_total(parts: list[Part]) -> Any:
    """The least upper bound of S. A few members usually show it to be infinite."""
    if namespace(parts) is np and np.isinf(parts[0].select(slice(64)).largest()).any():
        return np.inf
    return sum(part.largest().sum() for part in parts)


def all_parts(groups: list[Group]) -> list[Part]:
    return [part for group in groups for part in group.parts]


def map_parts(function: Callable[[Part], Part], groups: list[Group]) -> list[Group]:
    return [Group([function(part) for part in group.parts]) for group in groups]


def in_member_order(groups: list[Group], function: Callable[[Part], Any]) -> Any:
    """Join values that are computed part by part."""
    parts = all_parts(groups)
    return joined(parts, [function(part) for part in parts])


def joined(parts: list[Part], values: list[Any]) -> Any:
    """Put each part's values at the positions of its members."""
    xp = namespace(values, [part.members for part in parts])
    if xp is np and len(parts) == 1 and (parts[0].members[1:] > parts[0].members[:-1]).all():
        return values[0]
    members, flat = xp.concatenate([part.members for part in parts]), xp.concatenate(values)
    if xp is not np:
        return xp.zeros_like(flat).at[members].set(flat, unique_indices=True)
    result = np.empty_like(flat)
    result[members] = flat
    return result
