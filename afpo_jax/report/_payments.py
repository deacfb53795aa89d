"""What each member pays: on average, in the years that the data reach, and at most."""

import math
from dataclasses import dataclass

import numpy as np

from afpo_jax._solver import Rule
from afpo_jax.comparison import shares_at
from afpo_jax.pool import Year
from afpo_jax.report._reserve import long_run_bills, splitting
from afpo_jax.report._subject import RARE, Subject

_ROUNDING = 1e-6  # A figure is above a bound only if it is so by more than float32's rounding.


@dataclass(frozen=True)
class Payments:
    """Members' amounts include their fixed costs.

    Attributes:
        split: the rule for the amount that members share: the total, less what a cover pays,
            plus the change in a reserve.
        years: the named years, with their totals after any cover.
        reach: the longest return period that the data support.
        good_is_mildest: whether scenarios are too few to tell a good year from the best.
        rare: the position of the 1-in-200 year, or else of the rarest.
        budget_year: the position of the year in which budgets hold.
        shared: the amount shared in each year.
        most_shared: the most that can ever be shared, which may be infinite.
        bills: shape (years, n).
    """

    split: Rule
    years: tuple[Year, ...]
    reach: float
    good_is_mildest: bool
    rare: int
    budget_year: int
    shared: np.ndarray
    most_shared: float
    average: np.ndarray
    bills: np.ndarray
    most: np.ndarray
    budgets: np.ndarray | None

    @classmethod
    def of(cls, subject: Subject) -> "Payments":
        pool, reserve, fixed = subject.rule.pool, subject.reserve, subject.fixed
        years, reach = subject.years
        split = splitting(subject.rule)
        if reserve is None:
            shared = np.array([year.total for year in years])
            shares = shares_at(split, shared)
        else:
            shares = long_run_bills(reserve, years)
            shared = shares.sum(axis=1)

        most, cover = subject.bounds()[1], subject.cover
        most_shared = float(most.sum())
        if (
            cover is not None
            and float(cover.limit) == np.inf
            and float(cover.retention) < most_shared
        ):
            most_shared = float(cover.retention)
            if reserve is not None:
                most_shared = float(reserve.call(most_shared, 0.0))
            most = shares_at(split, [most_shared])[0]

        possible = np.asarray(pool.support, float)[np.asarray(pool.probs) > 0]
        return cls(
            split=split,
            years=years,
            reach=reach,
            good_is_mildest=not subject.modelled and years[0].total == possible.min(),
            rare=subject.year_at(RARE),
            budget_year=subject.year_at(subject.budget_period),
            shared=shared,
            most_shared=most_shared,
            average=subject.average,
            bills=shares + fixed,
            most=most + fixed,
            budgets=subject.agreement.budgets,
        )

    @property
    def beyond_rare(self) -> bool:
        """Whether the data say anything of years that are worse than 1 in 200."""
        return self.reach > RARE * (1 + _ROUNDING)

    def over_budget(self, bills: np.ndarray) -> np.ndarray:
        """Whose bill in the budgets' year is above their budget."""
        return bills > (math.inf if self.budgets is None else self.budgets * (1 + _ROUNDING))

    def columns(self) -> dict[str, np.ndarray]:
        """The table of payments, by heading."""
        columns = {"On average": self.average}
        for k, (year, bills) in enumerate(zip(self.years, self.bills, strict=True)):
            columns[year.label.capitalize()] = bills
            if self.budgets is not None and k == self.budget_year:
                columns["Budget"] = self.budgets
        if (self.most[self.average > 0] < np.inf).any():
            columns["At most"] = self.most
        return columns
