"""The one form that every loss model reduces to: groups of parts, each a count and a severity."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from afpo_jax._core import Values, add_at, namespace, on_host, times, unchecked, widened
from afpo_jax.losses._counts import Count, PoissonCount
from afpo_jax.severity import Discrete, Fixed, Index, Severity, distinct

_GLANCE = 64  # Members enough to show, as a rule, that a total has no bound.


class Part(NamedTuple):
    """Members who each have `count` claims of size `severity`.

    The parameters of both are scalars, or hold one value for each entry of `members`.
    """

    members: np.ndarray  # Their positions in the pool. They are traced only if an order is.
    count: Count  # type: ignore[assignment]
    severity: Severity
    factor: Severity | None = None  # Given it, the log transform of each count is so many times.
    rows: np.ndarray | None = None  # If set, `severity` lists distinct laws: entry j has rows[j].

    def merged(self) -> "Part":
        """The same part with each concrete severity listed once."""
        if self.rows is not None or not on_host(self.severity):
            return self
        severity = widened(self.severity)
        if isinstance(severity, Discrete) and severity.values.ndim > 1:
            means = np.unique(severity.moment(1))  # Long tables are slow to sort, and these tell.
            if len(means) == len(self.members):
                return self
        first, rows = distinct(severity, len(self.members))
        if len(first) == len(rows):
            return self
        return self._replace(severity=severity.subset(first), rows=rows)

    def select(self, index: Index) -> "Part":
        """Some of the members, each with a severity of their own."""
        laws = self.severity.subset(index if self.rows is None else self.rows[index])
        return Part(self.members[index], self.count.subset(index), laws, self.factor)

    def by_position(self) -> list["Part"]:
        """Concrete parts with the same own losses, in each of which the members strictly rise."""
        if _rising(self.members):
            return [self]
        part = self.select(np.argsort(self.members, kind="stable"))
        return [part] if _rising(part.members) else _packed(part)

    def by_member(self, values: Values | float) -> Values:
        """Turn a value for each law in `severity` into one for each member."""
        xp = namespace(values, self.rows)
        if self.rows is None or np.size(values) == 1:
            return xp.broadcast_to(values, self.members.shape)
        return xp.asarray(values)[self.rows]

    def claim_rate(self) -> Values:
        """E N for each member."""
        rate = self.count.mean()
        rate = rate if self.factor is None else rate * self.factor.moment(1)
        return namespace(rate).broadcast_to(rate, self.members.shape)

    def mean_and_variance(self) -> tuple[Values, Values]:
        """Of each member's loss for the year."""
        part = self.merged()
        mean, variance = map(part.by_member, part.severity.mean_and_variance())
        rate, spread = self.claim_rate(), self.count.variance()
        if self.factor is not None:
            level, unsteadiness = self.factor.mean_and_variance()
            spread = level * spread + unsteadiness * self.count.mean() ** 2
        return times(rate, mean), times(rate, variance) + times(spread, mean**2)

    def largest(self) -> Values:
        """The least upper bound of each member's loss for the year."""
        xp = namespace(self.count, self.severity, self.factor)
        claim = self.by_member(self.severity.upper_bound())
        # Each factor may be 0 or infinite, and a member who cannot lose has 0 whatever the other.
        loses, most = (self.claim_rate() > 0) & (claim > 0), self.count.most()
        endless = xp.isinf(claim) | xp.isinf(most)
        product = xp.where(endless, 0, most) * xp.where(endless, 0, claim)
        return xp.where(loses, xp.where(endless, xp.inf, product), 0)

    def excess(self, d: Values) -> Values:
        """Each member's own transform less 1, given that of one claim less 1."""
        if self.factor is None:
            return self.count.excess(d)
        return self.factor.mgf_less_one()(self.count.log_transform(d))


class Events(NamedTuple):
    """Which entries of a part claim together. The part has Poisson counts of fixed amounts."""

    rates: Values  # One for each event.
    of_entry: Values  # The event of each entry. A member has an entry for each of their events.


class Group(NamedTuple):
    """Parts whose members are independent, unless they share a factor or `events`."""

    parts: list[Part]
    events: Events | None = None

    @property
    def factor(self) -> Severity | None:
        return self.parts[0].factor

    def factor_spread(self) -> Values | float:
        """The factor's squared cv c, with which Cov(X_i, X_j) = c E X_i E X_j."""
        if self.factor is None:
            return 0.0
        level, variance = self.factor.mean_and_variance()
        return variance / namespace(level).where(level > 0, level, 1) ** 2

    def variance(self) -> Values:
        """The variance of the group's total."""
        moments = [part.mean_and_variance() for part in self.pooled().parts]
        xp = namespace(moments)
        means, variances = (xp.concatenate(each) for each in zip(*moments, strict=True))
        means = xp.where(xp.isinf(means), 0, means)  # The variance is infinite as it is.
        return variances.sum() + self.factor_spread() * (means.sum() ** 2 - means @ means)

    def pooled(self) -> "Group":
        """A group with the same total, in which events are the claims of one stand-in member."""
        if self.events is None:
            return self
        rates, rate = self.events.rates, self.events.rates.sum()
        weights = rates + (rate == 0)  # With no events, any law of their size will do.
        law = unchecked(Discrete, values=self._event_totals(self.events), probs=weights)
        return Group([Part(np.zeros(1, int), PoissonCount(rate=rate), law)])

    def attributed(self) -> "Group":
        """A group in which an event falls whole on one member, drawn in proportion to their loss.

        The event's claims then split into independent Poisson counts, one for each member.
        """
        if self.events is None:
            return self
        (part,), totals = self.parts, self._event_totals(self.events)[self.events.of_entry]
        rates = part.claim_rate() * part.severity.moment(1) / (totals + (totals == 0))
        whole = unchecked(Fixed, amount=totals)
        return Group([Part(part.members, PoissonCount(rate=rates), whole)])

    def _event_totals(self, events: Events) -> Values:
        return add_at(events.of_entry, self.parts[0].severity.moment(1), len(events.rates))


def _rising(members: Values) -> bool:
    return bool((members[1:] > members[:-1]).all())


def _packed(part: Part) -> list[Part]:
    """Join the sorted entries of a part of events into one discrete law for each member.

    Members are set side by side with those who have about as many events, so padding at most
    doubles the memory, however unevenly the events fall.
    """
    rates, amounts = part.claim_rate(), part.severity.moment(1)
    members, starts, lengths = np.unique(part.members, return_index=True, return_counts=True)
    octaves, packed = np.ceil(np.log2(lengths)), []
    for octave in np.unique(octaves):
        chosen = octaves == octave
        offsets, last = np.arange(lengths[chosen].max()), lengths[chosen, None] - 1
        entries = starts[chosen, None] + np.minimum(offsets, last)
        weights = rates[entries] * (offsets <= last)
        rate = weights.sum(axis=1)
        law = unchecked(Discrete, values=amounts[entries], probs=weights + (rate == 0)[:, None])
        packed.append(Part(members[chosen], PoissonCount(rate=rate), law))
    return packed


def largest_total(parts: list[Part]) -> Values | float:
    """The least upper bound of S."""
    if namespace(parts) is np and np.isinf(parts[0].select(slice(_GLANCE)).largest()).any():
        return np.inf
    return sum(part.largest().sum() for part in parts)


def all_parts(groups: list[Group]) -> list[Part]:
    """The parts of each group in turn."""
    return [part for group in groups for part in group.parts]


def member_sums(parts: list[Part], values: Sequence[Values], size: int) -> Values:
    """Add up each part's values at the positions of its members."""
    xp, first = namespace(values, [part.members for part in parts]), parts[0].members
    if xp is np and len(parts) == 1 and len(first) == size and _rising(first):
        return values[0]
    return add_at(xp.concatenate([part.members for part in parts]), xp.concatenate(values), size)
