"""A rule with a reserve, seen as a one-year rule for the call, and beside other limits."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from afpo_jax._member_shares import blocks, member_shares
from afpo_jax._solver import Rule, Status, solve
from afpo_jax.comparison import Progress, log_multipliers
from afpo_jax.pool import Year, thinned_law
from afpo_jax.reserve import ReserveRule, estimate, law_of_the_call, one_year_rule

# The limits tried, as multiples of the agreed one. Far larger ones need a finer, slower grid.
_MULTIPLES = (0.25, 0.5, 1, 2)
_MOST_TOTALS = 512  # A longer law is thinned, as each total is met with every opening reserve.


class LongRun(NamedTuple):
    """The long run under one limit. The figures are NaN if no rule was found for it."""

    limit: float
    deviations: np.ndarray
    mean_reserve: float
    chance_empty: float
    chance_full: float


class Limits(NamedTuple):
    """The long run under each limit that was tried."""

    tried: list[LongRun]
    agreed: LongRun


def splitting(rule: Rule | ReserveRule) -> Rule:
    """The one-year rule that splits what members pay together, on the long-run law of that."""
    if isinstance(rule, Rule):
        return rule
    if float(rule.limit) == 0:
        return one_year_rule(rule, rule.pool)
    return one_year_rule(rule, law_of_the_call(rule, *thinned_law(rule.pool, _MOST_TOTALS)[:2]))


def long_run_bills(rule: ReserveRule, years: tuple[Year, ...]) -> np.ndarray:
    """Bills that are as rare as each year's total. The worst scenario meets an empty reserve."""
    levels = [year.level for year in years if year.level < 1]
    bills = np.asarray(rule.bill_quantiles(levels), float)
    worst = [np.asarray(rule.shares(year.total, 0.0), float) for year in years if year.level == 1]
    return np.vstack([bills, *worst])


def other_limits(rule: ReserveRule, without: Rule | None, progress: Progress) -> Limits:
    """Solve the same pool for smaller and larger limits. `without` is the rule for none."""
    unknown = LongRun(0, np.full(rule.log_alpha.shape, np.nan), np.nan, np.nan, np.nan)
    tried = [unknown if without is None else LongRun(0, _deviations(without), 0, 1, 1)]
    for done, multiple in enumerate(_MULTIPLES):
        progress("Solving for other reserve limits", done, len(_MULTIPLES))
        limit = multiple * float(rule.limit)
        found = rule if multiple == 1 else under_limit(rule, limit)
        if found is None:
            tried.append(unknown._replace(limit=limit))
            continue
        # The law of the call gives these to more digits than are shown, with nothing to compile.
        deviations = _deviations(splitting(found))
        mean = float(np.dot(*(np.asarray(x, float) for x in found.stationary_law())))
        tried.append(LongRun(limit, deviations, mean, found.chance_empty, found.chance_full))
    return Limits(tried, tried[1 + _MULTIPLES.index(1)])


def _deviations(rule: Rule) -> np.ndarray:
    """The standard deviation of each member's share."""
    totals, chances, _ = thinned_law(rule.pool, _MOST_TOTALS)
    levels, found = log_multipliers(rule, totals), np.zeros(rule.log_alpha.size)
    for members in blocks(np.arange(found.size), len(totals)):
        shares = member_shares(rule, levels, members)
        found[members] = np.sqrt(chances @ (shares - chances @ shares) ** 2)
    return found


def under_limit(rule: ReserveRule, limit: float) -> Any:
    """The same pool's rule for another limit: a one-year rule for 0, and None if there is none."""
    solver = partial(estimate, limit=limit) if limit else solve
    try:
        found = solver(rule.pool, rule.disutility, throw=False)
    except ValueError:  # Caps that only a larger reserve makes room for.
        return None
    return found if int(found.status) == Status.CONVERGED else None
