"""Scenarios with one row a year and member, or one row a claim."""

from collections.abc import Sequence

import numpy as np

from afpo_jax.tables import _chances, _joint, _long
from afpo_jax.tables._amounts import read_amounts, require_amounts
from afpo_jax.tables._headings import COLUMN_FLAG
from afpo_jax.tables._labels import Mark, mark_of
from afpo_jax.tables._table import Table
from afpo_jax.tables._words import quoted
from afpo_jax.tables._years import DAY_NUMBERS, NO_YEAR, read_years

_LONGEST_NUMBER = 15  # Digits of a simulated year.


def read_long(
    table: Table, names: Sequence[str], weights: str | None, years: int | None
) -> _joint.Joint:
    """Add up the rows of each year and member."""
    member, loss = _long.require_role(table, "member"), _long.require_role(table, "loss")
    label, is_year = _label_column(table)
    table.require_rows()
    weighting = _chances.find_weights(table, table.others(member, loss, label), weights)
    numbers = [loss] if weighting is None else [loss, weighting]
    amounts, *chances = read_amounts(table, numbers, money=[loss], dash_is_zero=True)
    labels = _years(table, label) if is_year else _labels(table, label)
    kept = _long.without_totals(table, member, labels, loss, amounts, names)
    amounts, labels = amounts[kept], labels[kept]
    if is_year:
        otherwise = f". If the column names scenarios, say so with {COLUMN_FLAG.format('scenario')}"
        _long.require_years(table, label, labels, otherwise)
    elif (labels == NO_YEAR).any():
        raise table.error(int(labels.argmin()), label, "name the scenario on every row")
    require_amounts(table, amounts[:, None], [loss], signed=True)
    members = _long.members_of_rows(table, member, names, amounts)
    distinct, scenarios = np.unique(labels, return_inverse=True)

    unused, each = table.others(member, loss, label, weighting), None
    if weights is None:
        _chances.check_unused_chances(table, unused, is_weighted=weighting is not None)
    if weighting is not None:
        require_amounts(table, chances[0][kept, None], [weighting])
        each = _long.one_each(table, weighting, chances[0][kept], scenarios, "scenario")
        _chances.check_weights(table, weighting, each)
    elif years is None:
        table.notice(
            f"added up the rows by member and {quoted(table.headings[label])}, into "
            f"{len(distinct):,} equally likely year{'s' * (len(distinct) > 1)}. If it leaves out "
            f"years with no loss, give the number of all with {_joint.YEARS_FLAG}"
        )
        if is_year:
            _joint.mention_skipped_years(table, label, distinct, "give it a row with a loss of 0")
    elif is_year:
        _joint.mention_longer_span(table, label, distinct, years)
    table.leave_out(unused, "not part of a list of losses")
    losses = _joint.added_up(table, scenarios, members, amounts, names, each)
    return _joint.over_years(table, losses, each, years)


def _label_column(table: Table) -> tuple[int, bool]:
    """The column that says which rows go together, and whether it holds years."""
    year, scenario = (_long.find_role(table, role) for role in ("year", "scenario"))
    if scenario is None:
        return _long.require_role(table, "year"), True
    if year is None:
        return scenario, False
    by_year, by_scenario = (bool(table.roles.headings(role)) for role in ("year", "scenario"))
    if by_year == by_scenario:
        one, other = table.headings[year], table.headings[scenario]
        raise ValueError(
            f"{table.origin}: both {quoted(one)} and {quoted(other)} could say which rows make a "
            f"year. Choose one with --column {quoted(f'year={one}')} or --column "
            f"{quoted(f'scenario={other}')} (in Python, columns=)"
        )
    return (year, True) if by_year else (scenario, False)


def _years(table: Table, column: int) -> np.ndarray:
    """Calendar years, or the numbers of simulated ones, which run to any height."""
    found = _long.coded(table, column)
    read, texts = read_years(found.names), [name.removesuffix(".0") for name in found.names]
    is_number = np.array([n.isdecimal() and len(n) <= _LONGEST_NUMBER for n in texts])
    numbers = np.array([int(n) if ok else NO_YEAR for n, ok in zip(texts, is_number, strict=True)])
    is_dated = ((read.years != NO_YEAR) & ~is_number).any() or "date" in table.headings[
        column
    ].lower()
    # 200601 is a month only if every number is a year or a date.
    if not is_dated and (is_number & (read.years == NO_YEAR)).any():
        _refuse_day_numbers(table, column, numbers[is_number])
        return numbers[found.codes]
    if read.has_dates:
        table.notice(
            "each date is taken as its calendar year. If the pool's year starts in another month, "
            "give a column of those years"
        )
    return read.years[found.codes]


def _refuse_day_numbers(table: Table, column: int, numbers: np.ndarray) -> None:
    """Simulated years count from about 1, and a spreadsheet's days from far above it."""
    if int(numbers.min()) in DAY_NUMBERS and int(numbers.max()) in DAY_NUMBERS:
        raise ValueError(
            f"{table.origin}: column {quoted(table.headings[column])} may hold a spreadsheet's "
            f"numbers for days, such as {numbers[0]}. Format the cells as dates, or if they number "
            f"the years, give {COLUMN_FLAG.format('scenario')}"
        )


def _labels(table: Table, column: int) -> np.ndarray:
    """A number for each name of a scenario, and `NO_YEAR` for none or for a total's."""
    found = _long.grouped(table, column)
    is_named = np.array([bool(name) and mark_of(name) != Mark.TOTAL for name in found.names])
    return np.where(is_named[found.codes], found.codes, NO_YEAR)
