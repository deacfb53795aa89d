"""The pool's year in which each record falls."""

import numpy as np

from afpo_jax.columns import (
    CALENDAR,
    MONTH,
    MONTHS,
    NO_DATE,
    YEAR,
    Kind,
    in_full,
    is_blank,
    quoted,
    read_dates,
    read_number,
    several,
)
from afpo_jax.tables._table import Table

NO_YEAR = NO_DATE
DAY_NUMBERS = range(20_000, 60_000)  # A spreadsheet's count of days, from 1954 to 2064.
SHORT_YEARS = range(15, 50)  # A column of nothing lower is not of years numbered from 1.

_FLAG = "--year-starts MONTH (in Python, year_starts=)"
_LONGEST_GAP = 15  # Years. Systems write 1900, 1970, 2000 or 2099 for a date that they lack.
_WRITE = "Write the dates as 2024-03-31"


def read_years(table: Table, column: int, of_claims: bool = True) -> np.ndarray:
    """A pool's year goes by the calendar year in which it starts, and so does a span or a term.

    A cell that has no year gets `NO_YEAR`.
    """
    codes, kinds, readings = read_dates(table.cells(column))
    start = table.first_month
    years, months = readings // YEAR, readings % YEAR // MONTH
    is_read = readings[0] != NO_DATE
    is_term = is_read & (kinds == Kind.TERM)
    is_date = is_read & ((kinds == Kind.DATE) | (kinds == Kind.SHORT) | (kinds == Kind.MONTH))

    table.refuse(
        np.ptp(years, axis=0)[codes], column, f"{{cell}} may have its year first or last. {_WRITE}"
    )
    if start and start > 1:
        has_day = is_date | is_term
        table.refuse(
            (has_day & (months[0] == 0))[codes],
            column,
            f"{{cell}} does not show its month. {_WRITE}",
        )
        years = years - (has_day & (months < start))
        # Terms start when the pool's year does, which shows the order of 07/01/2022.
        on_time = (is_term & (months == start)).sum(axis=1)
        years = years[on_time == on_time.max()]
        problem = "{cell} may have its day or its month first, and no other date shows which"
        table.refuse(np.ptp(years, axis=0)[codes], column, f"{problem}. {_WRITE}")
    found = years[0]
    if is_read.any() and all(year in SHORT_YEARS for year in found[is_read].tolist()):
        found[is_read] = [in_full(year) for year in found[is_read].tolist()]
    if (is_short := is_read & (kinds == Kind.SHORT)).any():
        row = int(is_short[codes].argmax())
        year = readings[0, codes[row]] // YEAR
        table.notice(f"read years of two digits, as {quoted(table.columns[column][row])} in {year}")
    if of_claims or is_date.any():
        _mention_start(table, column, is_date.any(), (is_term | (kinds == Kind.SPAN)).any())
    return found[codes]


def _mention_start(table: Table, column: int, has_dates: object, has_spans: object) -> None:
    start = table.first_month
    if has_dates and start is None:
        table.notice(
            "each date is taken as its calendar year. If the pool's year starts in another month, "
            f"give {_FLAG}"
        )
    elif has_dates and start and start > 1:
        table.notice(
            f"each date counts in the year that starts in {MONTHS[start - 1]}, named for its "
            f"start: {MONTHS[start - 2]} 2024 is in 2023"
        )
    elif has_spans:
        table.notice("a term, or a year such as 2019/20, is named for the year in which it starts")
    elif start and start > 1:
        heading = quoted(table.headings[column])
        table.notice(
            f"column {heading} has no dates, so --year-starts leaves its years as they are"
        )


def require_years(table: Table, column: int, years: np.ndarray, otherwise: str = "") -> None:
    if (years == NO_YEAR).any():
        row = int((years == NO_YEAR).argmax())
        raise table.error(row, column, _why_no_year(table.cells(column)[row]) + otherwise)


def refuse_placeholders(table: Table, column: int, years: np.ndarray, otherwise: str = "") -> None:
    """One claim dated 1900 would be inflated forty-fold, or add a century of quiet years."""
    distinct, counts = np.unique(years[years != NO_YEAR], return_counts=True)
    runs = np.split(np.arange(len(distinct)), np.flatnonzero(np.diff(distinct) > _LONGEST_GAP) + 1)
    if len(runs) == 1 or int(distinct[-1]) not in CALENDAR:
        return
    usual = distinct[max(reversed(runs), key=lambda run: (len(run), counts[run].sum()))]
    rows = np.flatnonzero(~np.isin(years, [*usual, NO_YEAR]))
    span = f"{usual[0]} to {usual[-1]}" if len(usual) > 1 else usual[0]
    rest = f", here and in {several(len(rows) - 1, 'more row')}" * (len(rows) > 1)
    raise table.error(
        int(rows[0]),
        column,
        f"{quoted(table.columns[column][rows[0]])} may stand for a missing date: the other rows "
        f"({span}) are far from the year {years[rows[0]]}. Correct the date or remove the row"
        f"{rest}{otherwise}",
    )


def _why_no_year(cell: object) -> str:
    if is_blank(cell):
        return "the cell is empty. Give the year or the date"
    number = read_number(cell).point
    if number is not None and DAY_NUMBERS.start <= number < DAY_NUMBERS.stop:
        return f"{quoted(cell)} may be a spreadsheet's number for a day. Format the cell as a date"
    return (
        f"{quoted(cell)} is not a year, a date or a policy term that can be read. Write one with a "
        "year of four digits, such as 2024 or 2024-03-31"
    )
