"""What a report is about, whether it came as an agreement or in pieces."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import jax
import numpy as np

from afpo_jax._core import Numbers
from afpo_jax._member_shares import require_solved
from afpo_jax._solver import Rule
from afpo_jax.comparison import shares_at
from afpo_jax.disutility import Power
from afpo_jax.files import Agreement
from afpo_jax.losses import LossModel
from afpo_jax.pool import Scenarios, StopLoss, Years, named_years
from afpo_jax.priced import PricedRule
from afpo_jax.reserve import ReserveRule

Losses: TypeAlias = LossModel | Numbers | Scenarios

RARE = 200  # Years. It is the return period of the 99.5% value at risk that `compare` reports.
_NOT_STATED = "Source of attitudes"  # An agreement has this input only if no member stated one.
_SCALED = 1e-6


@dataclass(frozen=True)
class Subject:
    """Unlike an `Agreement`, it lets two members have one name, as `html_report` always has."""

    agreement: Agreement
    names: list[str]
    losses: Losses | None
    weights: Numbers | None

    @classmethod
    def of(
        cls,
        rule: Agreement | Rule | ReserveRule,
        losses: Losses | None,
        names: Sequence[str] | None,
        weights: Numbers | None,
        cover: StopLoss | None,
    ) -> "Subject":
        agreement = None
        if isinstance(rule, Agreement):
            if any(given is not None for given in (losses, names, weights, cover)):
                raise ValueError(
                    "an Agreement has its own losses, names, weights and cover: leave them out"
                )
            agreement, rule = rule, rule.rule
            losses = agreement.scenarios if agreement.model is None else agreement.model
            names, weights, cover = agreement.names, agreement.weights, agreement.cover
        require_solved(rule, "a report", ReserveRule)
        n = rule.pool.means.size
        labels = [str(name) for name in (range(1, n + 1) if names is None else names)]
        if len(labels) != n:
            raise ValueError(f"there are {len(labels)} names for {n} members: give one for each")
        if cover is not None and not np.array_equal(cover.pool.means, rule.pool.means):
            raise ValueError("the rule is not for this cover: solve cover.pool")
        if cover is None and isinstance(rule, PricedRule) and np.any(rule.premiums):
            raise ValueError("this priced rule was solved with a cover: give it too, as cover=")
        return cls(agreement or Agreement(rule, cover=cover), labels, losses, weights)

    @property
    def rule(self) -> Rule | ReserveRule:
        return self.agreement.rule

    @property
    def cover(self) -> StopLoss | None:
        return self.agreement.cover

    @cached_property
    def reserve(self) -> ReserveRule | None:
        """The rule, if it has a reserve that can hold anything."""
        rule = self.rule
        return rule if isinstance(rule, ReserveRule) and float(rule.limit) > 0 else None

    @property
    def pricing(self) -> PricedRule | None:
        return self.rule if isinstance(self.rule, PricedRule) else None

    @property
    def modelled(self) -> bool:
        return isinstance(self.losses, LossModel)

    @cached_property
    def stated(self) -> bool:
        """Whether the attitudes to risk are the members' own, and not implied or assumed."""
        rule = self.rule
        if _NOT_STATED in self.agreement.inputs:
            return False
        if self.agreement.budgets is None or not isinstance(rule, Rule):
            return True
        # An agreement made by hand does not say. But `solve_budgets` scales its σ so that the
        # risk tolerances h / σ add up to the total in the budgets' year, which nothing else does.
        if not isinstance(rule.disutility, Power) or not np.ptp(np.asarray(rule.disutility.sigma)):
            return True
        total = self.years.years[self.year_at(self.budget_period)].total
        tolerance = np.sum(shares_at(rule, [total]) / np.asarray(rule.disutility.sigma))
        return not abs(tolerance - total) < _SCALED * total

    @cached_property
    def years(self) -> Years:
        """The named years, with their totals after any cover."""
        periods = (20, RARE, self.budget_period)
        return named_years(self.rule.pool, periods, modelled=self.modelled)

    @property
    def budget_period(self) -> float:
        return RARE if self.agreement.budgets is None else self.agreement.budget_period

    def year_at(self, period: float) -> int:
        """The position of the year with this return period, or else of the rarest."""
        years = self.years.years
        return next((k for k, x in enumerate(years) if x.period == period), len(years) - 1)

    @cached_property
    def means(self) -> np.ndarray:
        """Those that the rule was solved for, which a limit on changes may have moved."""
        return np.asarray(self.rule.pool.means, float)

    @cached_property
    def own_means(self) -> np.ndarray:
        """The members' own expected losses, after any cover."""
        return self.agreement.expected_losses

    @cached_property
    def surcharges(self) -> np.ndarray:
        return self.agreement.expected_shares - self.means

    @cached_property
    def start_breaks_cap(self) -> np.ndarray:
        """Who could not keep the start of a priced rule, and so is promised nothing by it."""
        return np.asarray(self.means < 0 if self.pricing is None else self.pricing.start_breaks_cap)

    @cached_property
    def premiums(self) -> np.ndarray:
        return self.agreement.fixed_costs.get("premium", 0 * self.means)

    @cached_property
    def fixed(self) -> np.ndarray:
        """All of each member's fixed costs, the premium among them."""
        return self.agreement.fixed

    @cached_property
    def average(self) -> np.ndarray:
        """The expected bills."""
        return self.agreement.expected_bills

    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """Each member's floor and cap. Both are 0 for a member with no expected loss."""
        disutility = jax.tree.map(np.asarray, self.rule.disutility)  # So that nothing is compiled.
        lower, upper = (np.asarray(x, float) for x in disutility.bounds())
        return np.where(self.means > 0, lower, 0), np.where(self.means > 0, upper, 0)
