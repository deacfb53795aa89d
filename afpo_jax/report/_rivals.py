"""Other rules for the same members, solved so that the page offers only what it has checked."""

import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from afpo_jax._solver import ConvergenceError, Rule, solve
from afpo_jax.budgets import solve_budgets
from afpo_jax.comparison import Progress, shares_at
from afpo_jax.files import naming
from afpo_jax.losses import LossModel
from afpo_jax.pool import Pool, StopLoss
from afpo_jax.priced import PricedRule, StartBreaksCap, check_tail, solve_priced, start_priced
from afpo_jax.report._payments import Payments
from afpo_jax.report._subject import Subject
from afpo_jax.report._verdicts import Verdict, Verdicts, pay_in_proportion

_FAIR, _PRICED, _FROM_ALONE = "fair rule", "priced rule", "priced rule from own losses"
_FROM_BUDGETS, _LIMITED = "rule from the budgets", "limited rule"
_TOL = 1e-6  # Finer than any figure on the page, and reached sooner than the default.
_HOW = {
    _FAIR: "afpo solve without --priced",
    _PRICED: "afpo solve --priced",
    _FROM_ALONE: "afpo solve --from-alone",
    _FROM_BUDGETS: "afpo solve on the table without its disutilities",
}

Unsolved = tuple[str, Callable[[], Rule]]  # A rule's name, and what gives the rule.


class Rival(NamedTuple):
    """One rule's bills, which have a row for each named year, and who is hurt by it.

    `hurt` and `untold` count members by problem: "alone", "proportional", "bad year" or "budget".
    """

    name: str
    how: str
    rule: Rule
    average: np.ndarray
    bills: np.ndarray
    hurt: dict[str, int]
    untold: dict[str, int]

    @property
    def loading(self) -> float | None:
        """What a flat share costs above the expected loss, under a priced rule."""
        return float(self.rule.flat_bill_loading) if isinstance(self.rule, PricedRule) else None


class Rivals(NamedTuple):
    """The agreed rule, those that were solved beside it, and why any other could not be."""

    own: Rival
    others: list[Rival]
    refused: dict[str, str]

    def tried_for(self, problem: str) -> list[Rival]:
        return [rival for rival in self.others if problem in rival.hurt]

    def remedy(self, problem: str) -> Rival | None:
        """A rule under which nobody is known to have the problem, or is over budget."""
        cures = (
            x for x in self.tried_for(problem) if not (x.hurt[problem] or x.hurt.get("budget"))
        )
        return min(cures, key=lambda rival: rival.untold.get(problem, 0), default=None)


def rivals(
    subject: Subject,
    payments: Payments,
    verdicts: Verdicts | None,
    first: Unsolved | None,
    progress: Progress,
) -> Rivals | None:
    """None with a reserve, which is slow to solve. `first` is from `counterpart`."""
    if subject.reserve is not None:
        return None
    totals = np.array([year.total for year in payments.years])

    def described(name: str, rule: Rule, judged: dict[str, Verdict]) -> Rival:
        bills = shares_at(rule, totals) + subject.fixed
        hurt = {problem: int(verdict.worse.sum()) for problem, verdict in judged.items()}
        untold = {problem: int(verdict.unknown.sum()) for problem, verdict in judged.items()}
        if payments.budgets is not None:
            hurt["budget"] = int(payments.over_budget(bills[payments.budget_year]).sum())
        shares = rule.expected_shares if isinstance(rule, PricedRule) else subject.means
        average = np.asarray(shares, float) + subject.fixed
        return Rival(name, _HOW.get(name, ""), rule, average, bills, hurt, untold)

    name = _FAIR if subject.agreement.is_fair else _LIMITED
    if subject.pricing is not None:
        name = _FROM_ALONE if subject.pricing.start == "alone" else _PRICED
    own = described(name, payments.split, {} if verdicts is None else verdicts.by_problem)
    found = Rivals(own, [], {})
    for name, solver in _wanted(subject, verdicts, first, found):
        progress(f"Solving the {name}", 0, 1)
        try:
            with naming(subject.names), warnings.catch_warnings():
                warnings.simplefilter("ignore", StartBreaksCap)
                rule = solver()
        except (ValueError, ConvergenceError) as error:
            found.refused[name] = str(error)
            continue
        # A rule from the budgets puts other attitudes in place of the stated ones.
        judged = {} if verdicts is None or name == _FROM_BUDGETS else verdicts.under(rule)
        found.others.append(described(name, rule, judged))
    return found if found.others or found.refused else None


def _wanted(
    subject: Subject, verdicts: Verdicts | None, first: Unsolved | None, found: Rivals
) -> Iterator[Unsolved]:
    """The rules worth solving, each in the light of those that are `found` by then."""
    if verdicts is not None and subject.agreement.held is None:
        if first is not None:
            yield first
        # With a cover, a member's own losses are not a start that they could keep.
        could_start = subject.cover is None and found.own.name != _FROM_ALONE
        if could_start and subject.stated and found.own.hurt["alone"] and not found.remedy("alone"):
            yield _FROM_ALONE, partial(_from_alone, subject)
    if subject.stated and found.own.hurt.get("budget") and not found.remedy("budget"):
        yield _FROM_BUDGETS, partial(_from_budgets, subject, subject.pricing is not None)


def counterpart(subject: Subject, payments: Payments) -> Unsolved | None:
    """The fair rule beside a priced one, or the priced rule beside a fair one, if that differs.

    The priced rule is slow to compile, so that is begun now on another thread.
    """
    agreement, rule = subject.agreement, payments.split
    # A priced rule can have no reserve, and no limit on changes.
    if subject.reserve is not None or agreement.held is not None or subject.losses is None:
        return None
    name = _PRICED if subject.pricing is None else _FAIR
    if name == _PRICED and pay_in_proportion(rule).all():
        return None
    if not subject.stated and agreement.budgets is not None:
        return name, partial(_from_budgets, subject, name == _PRICED)
    if name == _FAIR:
        return name, partial(solve, rule.pool, rule.disutility)
    try:
        return name, _start_priced(subject)
    except ValueError:  # It is raised again when the rule is wanted, and the page then quotes it.
        return name, lambda: _start_priced(subject)()


def _start_priced(subject: Subject) -> Callable[[], Rule]:
    disutility, cover = subject.rule.disutility, subject.cover
    if isinstance(subject.losses, LossModel) and (cover is None or float(cover.limit) < np.inf):
        check_tail(subject.losses, disutility)
    return start_priced(_shared(subject), disutility)


def _from_alone(subject: Subject) -> Rule:
    pool, disutility = subject.rule.pool, subject.rule.disutility
    return solve_priced(pool, disutility, losses=subject.losses, weights=subject.weights)


def _from_budgets(subject: Subject, priced: bool) -> Rule:
    agreement, caps = subject.agreement, np.where(subject.means > 0, subject.bounds()[1], np.inf)
    return solve_budgets(
        _shared(subject),
        agreement.budgets - (subject.fixed - subject.premiums),  # type: ignore[operator]
        period=agreement.budget_period,
        caps=caps if (caps < np.inf).any() else None,
        priced=priced,
        tol=_TOL if subject.rule.pool.means.dtype == np.float64 else None,
    ).rule


def _shared(subject: Subject) -> Pool | StopLoss:
    return subject.rule.pool if subject.cover is None else subject.cover
