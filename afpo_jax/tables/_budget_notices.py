"""What is said about budgets once a table's rule is solved."""

import logging

import numpy as np

from afpo_jax._solver import Rule
from afpo_jax.analysis import money, named_years
from afpo_jax.files import Agreement
from afpo_jax.tables._words import quoted

_log = logging.getLogger(__name__)

_LISTED = 5


def mention_budgets(agreement: Agreement, implied: bool) -> None:
    """Say in which year the budgets hold, and who is over theirs. `implied`: they made the rule."""
    rule, budgets, period = agreement.rule, agreement.budgets, agreement.budget_period
    if budgets is None:
        return
    years = named_years(rule.pool, [period], modelled=agreement.model is not None)
    year = years.years[-1]
    when = f"{'the' if year.period is None else 'a'} {year.label}"
    if year.period is None:
        _log.warning(f"budgets are held against {when}. {years.note}")
    # An empty reserve is the worst case.
    shares = rule.shares(year.total) if isinstance(rule, Rule) else rule.shares(year.total, 0.0)
    premiums = 0 if agreement.cover is None else np.asarray(agreement.cover.premiums, float)
    payments = np.asarray(shares, float) + premiums
    excess = payments - budgets
    over = np.flatnonzero(excess > budgets * (1e-8 if shares.dtype == np.float64 else 1e-4))
    if over.size:
        worst = over[np.argsort(-excess[over], kind="stable")[:_LISTED]]
        who = ", ".join(
            f"{quoted(agreement.names[i])} pays {money(payments[i])} against {money(budgets[i])}"
            for i in worst
        )
        rest = f", and {over.size - _LISTED:,} more" * (over.size > _LISTED)
        advice = (
            ""
            if implied
            else ". The table names disutilities, so its budgets are only checked: to have them "
            "met, remove the disutility column and its parameters"
        )
        _log.warning(f"over budget in {when}: {who}{rest}{advice}")
    elif implied:
        sigma = np.asarray(rule.disutility.parameters()["sigma"])[np.asarray(rule.pool.means) > 0]
        _log.warning(
            f"all are within budget in {when}, with an implied sigma from {sigma.min():.3g} to "
            f"{sigma.max():.3g}"
        )
    else:
        _log.warning(f"all are within budget in {when}, under the table's own disutilities")
