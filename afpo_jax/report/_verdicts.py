"""Who gains and who loses by the rule. What cannot be told is kept apart from a no."""

import logging
from functools import cached_property
from typing import NamedTuple

import numpy as np

from afpo_jax._core import MemberError
from afpo_jax._solver import Rule
from afpo_jax.comparison import (
    GRID_MARGIN,
    RESOLUTION,
    Comparer,
    Outcome,
    Progress,
    rounding_of,
    shares_at,
    worse_than_in_proportion,
)
from afpo_jax.priced import PricedRule
from afpo_jax.report._payments import Payments
from afpo_jax.report._subject import RARE, Subject

_log = logging.getLogger(__name__)

_ROUNDING = 1e-4  # Of a standard deviation from a rule solved in float32.


class Verdict(NamedTuple):
    """A rule against one alternative, for each member.

    `cost` is in money: the rise in the certainty equivalent or in a bad year's bill, or else NaN.
    """

    worse: np.ndarray
    unknown: np.ndarray
    cost: np.ndarray


class Verdicts:
    """A one-year rule, judged.

    Only stated attitudes say what a risk is worth in money. Budgets fix the ratios of the members'
    aversions and not their level, so members who stated none are judged by their bad years.

    Attributes:
        measures: the fields of an `Outcome` that the data support, by heading.
        by_problem: who is worse off than "alone" or than under "proportional" sharing, and who
            carries more of a "bad year" than in proportion. The second needs a level of aversion.
    """

    def __init__(self, subject: Subject, rule: Rule, payments: Payments, work: Comparer) -> None:
        self._subject, self._payments, self._work = subject, payments, work
        self.comparison, self.measures = work.comparison, {"Mean": "mean"}
        self.measures["Standard deviation"] = "std"
        if payments.beyond_rare:
            self.measures |= {"1-in-200 year": "value_at_risk", "Worst 0.5%": "tail_value_at_risk"}
        else:
            self.measures["Worst scenario"] = "largest"
        if subject.stated:
            self.measures["Certainty equivalent"] = "certainty_equivalent"
        own, alone = self.comparison.afpo, self.comparison.alone
        self.is_proportional = bool(pay_in_proportion(rule).all())
        self.steadier, self.perhaps_steadier = _steadier(own, alone, not subject.modelled)
        self.by_problem = self._judged(rule, own)

    @classmethod
    def of(
        cls, subject: Subject, rule: Rule | None, payments: Payments, progress: Progress
    ) -> "Verdicts | None":
        """Judge `rule`, if there is one and the members' own losses are known."""
        if rule is None or subject.losses is None:
            return None
        data, held = (subject.losses, subject.weights), subject.agreement.held is not None
        try:
            work = Comparer(
                rule, *data, 1 - 1 / RARE, subject.cover, progress, held, subject.stated
            )
        except MemberError as error:
            if subject.cover is None:
                raise
            # With a cover `html_report` has always taken any losses, so they cannot be refused.
            _log.warning(f"the comparison is left out: {error.describe(subject.names)}")
            return None
        return cls(subject, rule, payments, work)

    def under(self, rule: Rule) -> dict[str, Verdict]:
        """`by_problem` for another rule of the same members."""
        return self._judged(rule, self._work.outcome(rule) if self._subject.stated else None)

    def _judged(self, rule: Rule, own: Outcome | None) -> dict[str, Verdict]:
        subject, alone, other = (
            self._subject,
            self.comparison.alone,
            self.comparison.mean_proportional,
        )
        nobody, rounding = np.zeros(len(subject.names), bool), rounding_of(rule)
        found, cost = {}, np.full(len(nobody), np.nan)
        if own is not None and subject.stated:
            found["alone"] = Verdict(own.worse_off, own.undecided, _cost(own, alone))
            same, close = pay_in_proportion(rule), None if subject.modelled else rounding
            found["proportional"], cost = _ranked(own, other, same, close), _cost(own, other)
        elif own is not None:
            # A small member's own 1-in-200 year is often a year with no loss, so take the tail.
            field = "tail_value_at_risk" if self._payments.beyond_rare else "largest"
            ours, theirs = getattr(own, field), getattr(alone, field)
            more = ours > theirs * (1 + (RESOLUTION if subject.modelled else rounding))
            found["alone"] = Verdict(more, np.isnan(ours + theirs), ours - theirs)
        if isinstance(rule, PricedRule) and rule.start == "proportional":
            found["proportional"] = Verdict(worse_than_in_proportion(rule), nobody, cost)
        total = self._payments.years[self._payments.rare].total
        in_proportion = total * subject.means / subject.means.sum()
        extra = shares_at(rule, [total])[0] - in_proportion
        found["bad year"] = Verdict(extra > rounding * in_proportion, nobody, extra)
        return found

    @cached_property
    def unresolved(self) -> np.ndarray:
        """Whose statement shows a figure that is not resolved."""
        found = self.comparison
        outcomes, fields = (
            (found.afpo, found.alone, found.mean_proportional),
            self.measures.values(),
        )
        return np.isnan([getattr(x, f) for x in outcomes for f in fields]).sum(axis=0) > 0

    def any_figure(self, kind: np.ufunc) -> bool:
        """Whether `np.isinf` or `np.isnan` holds for any figure that is shown."""
        outcomes = self.comparison.outcomes().values()
        return any(kind(getattr(x, f)).any() for x in outcomes for f in self.measures.values())


def _cost(outcome: Outcome, other: Outcome) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        return outcome.certainty_equivalent - other.certainty_equivalent


def pay_in_proportion(rule: Rule) -> np.ndarray:
    """Whose share is a fixed fraction of the total, from its least to its largest value."""
    means, support = np.asarray(rule.pool.means, float), np.asarray(rule.pool.support, float)
    totals = np.quantile(support[np.asarray(rule.pool.probs) > 0], [0, 0.5, 1])
    totals = np.append(totals, means.sum())
    fixed = np.outer(totals, means / means.sum())
    return (abs(shares_at(rule, totals) - fixed) <= rounding_of(rule) * fixed).all(axis=0)


def _ranked(own: Outcome, other: Outcome, same: np.ndarray, rounding: float | None) -> Verdict:
    """`rounding` is None for figures from a grid. Exact ones that are that close are equal."""
    ours, theirs = own.certainty_equivalent, other.certainty_equivalent
    high, low = (GRID_MARGIN, -GRID_MARGIN) if rounding is None else (rounding, rounding)
    worse = (ours > theirs * (1 + high)) & ~same
    not_worse = same | ((ours < np.inf) & (ours <= theirs * (1 + low)))
    return Verdict(worse, ~(worse | not_worse), _cost(own, other))


def _steadier(outcome: Outcome, alone: Outcome, exact: bool) -> tuple[np.ndarray, np.ndarray]:
    """Whose payments vary less than their losses, and for whom that is unknown."""
    margin = _ROUNDING if exact else RESOLUTION
    less = outcome.std < (1 - margin) * alone.std - 1e-9 * alone.mean
    # Exact figures that are this close are equal. Others could lie either way.
    not_less = ~less if exact else outcome.std > (1 + margin) * alone.std
    not_less = (not_less & ~np.isnan(outcome.std)) | (alone.std == 0)
    return less, ~less & ~not_less
