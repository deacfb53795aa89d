"""Who gains and who loses by the rule. What cannot be told is kept apart from a no."""

import logging
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from afpo_jax._core import MemberError
from afpo_jax._solver import Rule
from afpo_jax.comparison import RESOLUTION, Comparison, Outcome, Progress, compare
from afpo_jax.report._payments import RARE, Payments
from afpo_jax.report._subject import Subject

_log = logging.getLogger(__name__)

_GRID_MARGIN = 1e-3  # As in `compare`: figures from a grid are not ranked if they are closer.
_ROUNDING = 1e-4  # Of a standard deviation from a rule solved in float32.


class Verdict(NamedTuple):
    """The rule against one alternative, for each member.

    `cost` is the rise in the certainty equivalent, in money a year.
    """

    worse: np.ndarray
    unknown: np.ndarray
    cost: np.ndarray


@dataclass(frozen=True)
class Verdicts:
    """`measures` gives the fields of an `Outcome` that the data support, by heading."""

    comparison: Comparison
    measures: dict[str, str]
    alone: Verdict
    proportional: Verdict
    is_proportional: bool
    steadier: np.ndarray
    perhaps_steadier: np.ndarray

    @classmethod
    def of(
        cls, subject: Subject, rule: Rule | None, payments: Payments, progress: Progress
    ) -> "Verdicts | None":
        """Judge a one-year `rule`, if there is one and the members' own losses are known."""
        if rule is None or subject.losses is None:
            return None
        losses, weights, cover = subject.losses, subject.weights, subject.cover
        try:
            found = compare(
                rule, losses, weights, level=1 - 1 / RARE, cover=cover, progress=progress
            )
        except MemberError as error:
            if cover is None:
                raise
            # With a cover `html_report` has always taken any losses, so they cannot be refused.
            _log.warning(f"the comparison is left out: {error.describe(subject.names)}")
            return None
        measures = {"Mean": "mean", "Standard deviation": "std"}
        if payments.beyond_rare:
            measures |= {"1-in-200 year": "value_at_risk", "Worst 0.5%": "tail_value_at_risk"}
        else:
            measures["Worst scenario"] = "largest"
        measures["Certainty equivalent"] = "certainty_equivalent"
        rounding = 1e-9 + 100 * float(np.finfo(rule.log_alpha.dtype).eps + rule.fairness_error)
        exact = not subject.modelled
        same = _pay_in_proportion(rule, payments, rounding)
        own, alone = found.afpo, found.alone
        return cls(
            found,
            measures,
            Verdict(own.worse_off, own.undecided, _cost(own, alone)),
            _ranked(own, found.mean_proportional, same, rounding if exact else None),
            bool(same.all()),
            *_steadier(own, alone, exact),
        )

    def any_figure(self, kind: np.ufunc) -> bool:
        """Whether `np.isinf` or `np.isnan` holds for any figure that is shown."""
        outcomes = self.comparison.outcomes().values()
        return any(kind(getattr(x, f)).any() for x in outcomes for f in self.measures.values())


def _cost(outcome: Outcome, other: Outcome) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        return outcome.certainty_equivalent - other.certainty_equivalent


def _pay_in_proportion(rule: Rule, payments: Payments, rounding: float) -> np.ndarray:
    """Whose share is a fixed fraction of the total, from its least to its largest value."""
    means, support = np.asarray(rule.pool.means, float), np.asarray(rule.pool.support, float)
    totals = np.quantile(
        support[np.asarray(rule.pool.probs) > 0], np.linspace(0, 1, len(payments.years) - 1)
    )
    totals = np.append(totals, means.sum())
    fixed = np.outer(totals, means / means.sum())
    return (abs(np.asarray(rule.shares(totals)) - fixed) <= rounding * fixed).all(axis=0)


def _ranked(own: Outcome, other: Outcome, same: np.ndarray, rounding: float | None) -> Verdict:
    """`rounding` is None for figures from a grid. Exact ones that are that close are equal."""
    ours, theirs = own.certainty_equivalent, other.certainty_equivalent
    high, low = (_GRID_MARGIN, -_GRID_MARGIN) if rounding is None else (rounding, rounding)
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
