"""What a report was made from and what it assumes, for whoever reads it years later."""

import datetime
import hashlib
import json
import re
from collections.abc import Iterator
from typing import NamedTuple

import jax
import numpy as np

from afpo_jax._core import Pytree, children
from afpo_jax._money import Money, rounded
from afpo_jax._version import __version__
from afpo_jax.losses import LossModel
from afpo_jax.report._subject import Subject

_PLUMBING = ("Concatenated", "Reordered")
_ENDLESS = 1e6  # A law that reaches further than this many years is no table of scenarios.


class Record(NamedTuple):
    """`unit` and `reach` are sentences, and `facts` are by heading."""

    title: str
    year: str | None
    date: str
    version: str
    fingerprint: str
    unit: str
    reach: str
    facts: dict[str, str]
    assumptions: list[str]


def record(
    subject: Subject,
    title: str,
    currency: str | None,
    date: datetime.date,
) -> Record:
    day, version, fingerprint = f"{date:%Y-%m-%d}", __version__, _fingerprint(subject)
    year = subject.agreement.year
    facts = {
        **({} if year is None else {"Year": year}),
        "Date of report": day,
        "Report made with": f"afpo_jax {version}",
        "Currency": currency or "not stated",
        "Fingerprint of the rule": fingerprint,
        **dict(_terms(subject)),
    }
    for heading, text in subject.agreement.inputs.items():
        facts[f"{heading}, as given" if heading in facts else heading] = text
    unit = f"Amounts are in {currency or 'the unit of the input, whose currency was not stated'}."
    reach, assumptions = _reach(subject), list(_assumptions(subject))
    return Record(title, year, day, version, fingerprint, unit, reach, facts, assumptions)


def _fingerprint(subject: Subject) -> str:
    """A hash of all that decides a bill, by which papers for one rule can be matched."""
    cover, reserve, agreement = subject.cover, subject.reserve, subject.agreement
    digest = hashlib.sha256(json.dumps(subject.names).encode())
    terms = (
        subject.rule.log_alpha,
        subject.rule.disutility,
        None if cover is None else (cover.premiums, cover.retention, cover.limit),
        None if reserve is None else (reserve.limit, reserve.grid, reserve.calls),
        (agreement.expenses, agreement.per_head) if agreement.expenses else None,
    )
    digest.update(" ".join(_parameters(subject.rule.disutility)).encode())
    for leaf in jax.tree.leaves(terms):
        digest.update(np.asarray(leaf, "<f8").tobytes())
    return "-".join(re.findall("....", digest.hexdigest()[:12]))


def _terms(subject: Subject) -> Iterator[tuple[str, str]]:
    money, losses, cover = Money.suiting(subject.average), subject.losses, subject.cover
    agreement, pricing = subject.agreement, subject.pricing
    yield "Number of members", f"{len(subject.names):,}"
    if isinstance(losses, LossModel):
        yield "Loss model", _described(losses)
    elif losses is not None:
        chances = "equally likely" if subject.weights is None else "weighted"
        yield "Number of scenarios", f"{np.shape(losses)[0]:,}, {chances}"
    totals = np.asarray(subject.rule.pool.support)[np.asarray(subject.rule.pool.probs) > 0]
    span = f"from {money(totals.min())} to {money(totals.max())}"
    yield "Totals solved for", f"{totals.size:,}, {span}"
    yield "Attitudes to risk", _described(subject.rule.disutility)
    if agreement.budgets is not None:
        stated = np.count_nonzero(~np.isnan(agreement.budgets))
        year = subject.years.years[subject.year_at(subject.budget_period)]
        yield "Budgets", f"{stated:,} stated, for the {year.label}"
    if pricing is not None:
        start = "each member's own losses" if pricing.start == "alone" else "proportional sharing"
        flat = rounded(100 * float(pricing.flat_bill_loading))
        yield "Price of risk", f"priced from {start}; a flat share costs {flat}% more on average"
    if agreement.held is not None:
        yield "Limit on changes", f"{100 * agreement.held.max_change:.4g}% of last year's bill"
    if agreement.expenses:
        heads = f", with {money(agreement.per_head)} a head" * bool(agreement.per_head)
        yield "Expenses", f"{money(agreement.expenses)} in all{heads}"
    terms = "none"
    if cover is not None:
        most = float(cover.limit)
        limit = "with no limit" if most == np.inf else f"up to {money(most)}"
        terms = (
            f"pays the total above {money(float(cover.retention))}, {limit}, for a premium of "
            f"{money(subject.premiums.sum())}"
        )
    yield "Stop-loss cover", terms
    reserve = subject.reserve
    yield "Reserve", "none" if reserve is None else f"from 0 to {money(float(reserve.limit))}"


def _described(description: Pytree) -> str:
    """Each family that it is built from, with the range of each parameter."""
    parts = []
    for family, parameters in _parameters(description).items():
        ranges = []
        for name, (low, high) in parameters.items():
            ends = dict.fromkeys("no limit" if x == np.inf else rounded(x) for x in (low, high))
            ranges.append(f"{name.replace('_', ' ')} {' to '.join(ends)}")
        parts.append(f"{family} ({'; '.join(ranges)})" if ranges else family)
    return ", ".join(parts)


def _parameters(description: Pytree) -> dict[str, dict[str, tuple[float, float]]]:
    found: dict[str, dict[str, tuple[float, float]]] = {}
    waiting: list[object] = [description]
    while waiting:
        node = waiting.pop(0)
        if isinstance(node, tuple | list):
            waiting += node
        if not isinstance(node, Pytree):
            continue
        family = type(node).__name__
        ranges = {} if family in _PLUMBING else found.setdefault(family, {})
        for name, value in children(node).items():
            if not isinstance(value, jax.Array | np.ndarray):
                waiting.append(value)
            elif value.dtype.kind == "f" and value.size and not name.startswith("_"):
                low, high = ranges.get(name, (np.inf, -np.inf))
                values = np.asarray(value)
                ranges[name] = min(low, float(values.min())), max(high, float(values.max()))
    return found


def _reach(subject: Subject) -> str:
    reach = subject.years.reach
    if subject.modelled:
        return (
            "Rare years are worked out from a loss model. They were not observed, and are only as "
            "good as its view of the largest claims."
        )
    if subject.losses is None and reach > _ENDLESS:
        return "Rare years are read from the law of the total. What data lie behind it is unknown."
    data = "data" if subject.losses is None else "scenarios"
    period = f"{reach:,.0f}" if reach >= 10 else f"{reach:.2g}"
    return (
        f"The {data} reach a 1-in-{period} year, and say nothing of rarer ones. A real year can "
        "be worse than any of them."
    )


def _assumptions(subject: Subject) -> Iterator[str]:
    losses = subject.losses
    if isinstance(losses, LossModel):
        yield "Next year's losses follow the loss model, whose parameters are taken as exact."
        if losses.independent:
            yield "Members' losses are independent: no storm or bad season hits many at once."
        else:
            yield "Members' losses move together as the model says, and in no other way."
    else:
        yield "Next year's total is one of those that the rule was solved on, with its chance."
    yield "Each member's attitude to risk is as recorded, and their losses do not change with it."
    left_out = (
        "Expenses are as budgeted, and taxes"
        if subject.agreement.expenses
        else "Expenses and taxes"
    )
    yield f"Every member stays for the year and pays in full. {left_out} are left out."
    if subject.cover is not None:
        yield "The reinsurer pays in full. The premium is paid on top of a share, and of its cap."
    if subject.reserve is not None:
        yield "Years are independent and alike, members stay, and the reserve earns no interest."
