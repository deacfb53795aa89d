"""All that has been worked out about a rule. Each part is computed when first asked for."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from afpo_jax._money import Money
from afpo_jax._solver import Rule
from afpo_jax.comparison import Progress, shares_at
from afpo_jax.report._audit import Audit, audit
from afpo_jax.report._estimates import adding_up, beside_the_record, makeup
from afpo_jax.report._payments import Payments
from afpo_jax.report._record import Record
from afpo_jax.report._reserve import Limits, other_limits, under_limit
from afpo_jax.report._rivals import Unsolved, counterpart
from afpo_jax.report._subject import Subject
from afpo_jax.report._tables import MemberRows
from afpo_jax.report._verdicts import Verdicts


@dataclass(frozen=True)
class Findings:
    subject: Subject
    record: Record
    progress: Progress

    @cached_property
    def money(self) -> Money:
        return Money.suiting(self.subject.average)

    @cached_property
    def payments(self) -> Payments:
        self.progress("Working out the bills", 0, 1)
        return Payments.of(self.subject)

    @cached_property
    def checks(self) -> Audit:
        return audit(self.payments.split, self.subject, self.progress)

    @cached_property
    def counterpart(self) -> Unsolved | None:
        return counterpart(self.subject, self.payments)

    @cached_property
    def without(self) -> Rule | None:
        """The rule for the same pool with no reserve, unless the caps then leave none."""
        if self.subject.reserve is None:
            return self.payments.split
        self.progress("Solving without the reserve", 0, 1)
        return under_limit(self.subject.reserve, 0)

    @cached_property
    def limits(self) -> Limits | None:
        reserve = self.subject.reserve
        return None if reserve is None else other_limits(reserve, self.without, self.progress)

    @cached_property
    def bills_without_reserve(self) -> np.ndarray | None:
        """Shape (years, n), like `payments.bills`."""
        totals = [year.total for year in self.payments.years]
        rule = self.without
        return None if rule is None else shares_at(rule, totals) + self.subject.fixed

    @cached_property
    def verdicts(self) -> Verdicts | None:
        """With a reserve, they are for the same pool without one."""
        if self.subject.losses is None:
            return None
        return Verdicts.of(self.subject, self.without, self.payments, self.progress)

    @cached_property
    def tables(self) -> dict[str, dict[str, np.ndarray]]:
        """The tables of amounts that have a row for each member. Some may have no columns."""
        return {
            "payments": self.payments.columns(),
            "makeup": makeup(self.subject),
            "estimates": beside_the_record(self.subject),
        }

    @cached_property
    def rows(self) -> MemberRows:
        tables = self.tables | {"makeup": adding_up(self.tables["makeup"], self.money.decimals)}
        return MemberRows(self.subject, self.money, tables, self.verdicts)
