"""The pages for the board."""

from typing import NamedTuple

import numpy as np

from afpo_jax._money import Money
from afpo_jax.pool import sorted_law
from afpo_jax.renewal import Renewal, compare_years
from afpo_jax.report import _pictures
from afpo_jax.report._changes import Changes
from afpo_jax.report._findings import Findings
from afpo_jax.report._rivals import rivals
from afpo_jax.report._tables import Columns, rule_rows
from afpo_jax.report._templates import template

# A printed page lists every member up to the first number, and else the largest few. A sentence
# names no more than the last.
_ALL_UP_TO, _LARGEST, _NAMED = 60, 25, 12


class Who(NamedTuple):
    """How many members something holds for, and the positions of the first few."""

    number: int
    first: list[int]


def page(findings: Findings) -> str:
    subject, payments, verdicts = findings.subject, findings.payments, findings.verdicts
    means, checks, n = subject.means, findings.checks, len(subject.names)
    agreement, limits, sheet = subject.agreement, findings.limits, template("page.html")
    findings.progress("Drawing", 0, 1)
    pictures = _pictures.draw(subject, payments, limits)
    # Last, since the first of them has been compiling all this while.
    others = rivals(subject, payments, verdicts, findings.counterpart, findings.progress)
    findings.progress("Writing the page", 0, 1)

    def who(flags: np.ndarray, rank: np.ndarray = means) -> Who:
        members = np.flatnonzero(flags)
        named = members[np.argsort(-rank[members], kind="stable")[:_NAMED]]
        return Who(len(members), named.tolist())

    shown = _largest(means)
    in_proportion = subject.fixed + payments.years[payments.budget_year].total * means / means.sum()
    caps, top = subject.bounds()[1], sorted_law(subject.rule.pool)[0][-1]
    sums = {name: _sums(columns) for name, columns in findings.tables.items()}
    if "At most" in sums["payments"]:
        sums["payments"]["At most"] = payments.most_shared + subject.fixed.sum()
    budget_bills = payments.bills[payments.budget_year]
    excess = budget_bills - (np.inf if payments.budgets is None else payments.budgets)
    multiples = payments.bills[:, means > 0] / payments.average[means > 0]
    renewal = None if agreement.last_year is None else compare_years(agreement)
    return sheet.render(
        findings=findings,
        subject=subject,
        payments=payments,
        verdicts=verdicts,
        record=findings.record,
        limits=limits,
        money=findings.money,
        headline=Money.suiting(means.sum(keepdims=True)),
        checks=checks,
        pictures=pictures,
        n=n,
        who=who,
        shown=shown,
        rows={i: findings.rows.row(i) for i in shown},
        everyone=findings.rows.packed() if len(shown) < n else None,
        whole={
            name: [
                "" if np.isnan(x) else findings.money(round(x, findings.money.decimals))
                for x in amounts.values()
            ]
            for name, amounts in sums.items()
        },
        rivals=others,
        spread=lambda average: _spread((average - subject.fixed)[means > 0] / means[means > 0] - 1),
        changes=renewal and Changes(renewal, agreement),
        changed=renewal and _largest(np.nan_to_num(abs(renewal.changes))),
        most_listed=_ALL_UP_TO,
        lowest=multiples.min(axis=1),
        highest=multiples.max(axis=1),
        capped=bool((caps[means > 0] < np.inf).any()),
        over_budget=who(payments.over_budget(budget_bills), excess),
        excess=excess,
        over_in_proportion=int(payments.over_budget(in_proportion).sum()),
        over_cap_in_proportion=int((top * means / means.sum() > caps * (1 + 1e-9)).sum()),
        rules=verdicts and rule_rows(subject, verdicts),
        any_infinite=verdicts and verdicts.any_figure(np.isinf),
        any_unresolved=verdicts and verdicts.any_figure(np.isnan),
    )


def renewal_page(findings: Findings, renewal: Renewal) -> str:
    return template("renewal_page.html").render(
        subject=findings.subject,
        record=findings.record,
        money=findings.money,
        changes=Changes(renewal, findings.subject.agreement),
        changed=np.argsort(-np.nan_to_num(abs(renewal.changes)), kind="stable").tolist(),
        most_listed=None,
    )


def _largest(amounts: np.ndarray) -> list[int]:
    """Everyone in a small pool, and else those with the largest amounts."""
    if len(amounts) <= _ALL_UP_TO:
        return list(range(len(amounts)))
    return np.argsort(-amounts, kind="stable")[:_LARGEST].tolist()


def _sums(columns: Columns) -> dict[str, float]:
    """A blank leaves a column without a sum, unless it is a year before a member joined."""
    sums = {heading: np.nansum(column) for heading, column in columns.items()}
    blank = ("Low estimate", "High estimate", "Past average")  # These do not add up.
    return sums | {
        heading: np.nan
        for heading, column in columns.items()
        if heading in blank or (heading == "Budget" and np.isnan(column).any())
    }


def _spread(parts: np.ndarray) -> tuple[float, float]:
    return parts.min(), parts.max()
