"""A pool's records: a list of claims, or exposures by member and year."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from afpo_jax.tables._amounts import read_amounts, require_amounts
from afpo_jax.tables._labels import Mark, mark_of
from afpo_jax.tables._numbers import is_blank
from afpo_jax.tables._sources import Score
from afpo_jax.tables._table import Reader, Table, count_of, heading_key
from afpo_jax.tables._totals import Amounts, drop_total_rows
from afpo_jax.tables._words import as_name, as_text, closest, listed, quoted
from afpo_jax.tables._years import NO_YEAR, read_years, why_no_year

# Each role's headings, where the user names none that the table has.
_USUAL = {
    "member": ("member",),
    "year": ("year", "date"),
    "loss": ("loss", "amount"),
    "exposure": ("exposure",),
    "class": ("class",),
}
_MOST_TOTALS = 10_000  # With more rows amiss, a whole column is at fault.
_PURPOSE = {
    "member": "names the member",
    "year": "gives the year or the date",
    "loss": "holds the amount of each claim",
    "exposure": "holds the member's exposure",
}


class Coded(NamedTuple):
    """A column of names: row i has `names[codes[i]]`. Names are in order of first appearance."""

    names: list[str]
    codes: np.ndarray


class Records(NamedTuple):
    """Rows that each have a member and an amount, which is a loss or an exposure."""

    origin: str
    rows: Sequence[int]  # As a spreadsheet numbers them.
    members: Coded
    amounts: np.ndarray
    years: np.ndarray | None
    classes: Coded | None
    headings: list[str]
    has_dates: bool
    has_spans: bool


class Roles:
    """The headings that the user has named for each role: several, where the tables differ."""

    def __init__(self, columns: Mapping[str, str | Sequence[str]] | None) -> None:
        self._named: dict[str, list[str]] = {role: [] for role in _USUAL}
        for given, headings in (columns or {}).items():
            key = heading_key(given)
            role = next((role for role, usual in _USUAL.items() if key in usual), None)
            if role is None:
                raise ValueError(
                    f"{quoted(given)} is not the role of a column. Write ROLE=HEADING, where the "
                    f"role is one of {', '.join(_USUAL)}"
                )
            several = headings if isinstance(headings, list | tuple) else [headings]
            self._named[role] += map(as_text, several)

    def keys(self, role: str) -> list[str]:
        return [*map(heading_key, self._named[role]), *_USUAL[role]]

    def score(self, amount: str) -> Score:
        """Claims and exposures may be sheets of one workbook. The amount tells them apart."""
        shared = count_of([key for role in ("member", "year", "class") for key in self.keys(role)])
        own = count_of(self.keys(amount))
        return lambda row: shared(row) + 4 * own(row)

    def require_found(self, tables: Sequence[Records]) -> None:
        """A misspelt heading must not fall back on the usual one, or on none."""
        headings = {heading_key(h): h for table in tables for h in table.headings}
        for role, named in self._named.items():
            for heading in named:
                if heading_key(heading) not in headings:
                    slip = closest(heading_key(heading), headings)
                    hint = f"The columns are {listed(list(headings.values()), 12)}"
                    raise ValueError(
                        f"no table has the column {quoted(heading)}, which is named as the {role}. "
                        + (f"Did you mean {quoted(headings[slip])}?" if slip else hint)
                    )

    def find(self, table: Table, role: str) -> int | None:
        return next((table.find(key) for key in self.keys(role) if key in table.keys), None)

    def require(self, table: Table, role: str) -> int:
        column = self.find(table, role)
        if column is None:
            raise ValueError(
                f"{table.origin} has no column {quoted([*self._named[role], role][0])}, which "
                f"{_PURPOSE[role]}. Its columns are {listed(table.headings, 12)}: name one with "
                f"--column {role}=HEADING (in Python, columns=)"
            )
        return column


def read_records(
    source: object,
    amount: str,
    roles: Roles,
    *,
    label: str,
    dated: bool = True,
    encoding: str | None = None,
    decimal_mark: str | None = None,
    sheet: str | None = None,
) -> Records:
    """Read a table with a member, a year, perhaps a class, and the role `amount`.

    Rows that look alike are all kept. `label` is what messages call a frame. A table that is not
    `dated` may do without a year.
    """
    table = Table(source, roles.score(amount), Reader(encoding, decimal_mark, sheet))
    if table.origin == "the table":
        table.origin = label
    member, value = roles.require(table, "member"), roles.require(table, amount)
    year = (roles.require if dated else roles.find)(table, "year")
    group = roles.find(table, "class")
    if len({member, year, value}) < 3:
        raise ValueError(f"{table.origin}: the member, year and {amount} need a column each")
    table.require_rows()

    # Only the ratios of exposures matter, so they may be in thousands.
    amounts = read_amounts(table, [value], money=[value] * (amount == "loss"), dash_is_zero=True)[0]
    members = _coded(table, member)
    read = None if year is None else read_years(list(table.cells(year)))
    years = None if read is None else read.years
    kept = _without_totals(table, members, years, amounts, value)
    if len(kept) < len(amounts):
        table.require_rows()
        members, amounts = _coded(table, member), amounts[kept]
        years = None if years is None else years[kept]

    if "" in members.names:
        row = int((members.codes == members.names.index("")).argmax())
        raise table.error(row, member, "the cell is empty. Name the member on every row")
    if year is not None and years is not None and (years == NO_YEAR).any():
        row = int((years == NO_YEAR).argmax())
        raise table.error(row, year, why_no_year(table.cells(year)[row]))
    require_amounts(table, (abs(amounts) if amount == "loss" else amounts)[:, None], [value])
    unused = sorted(set(range(len(table.keys))) - {member, year, value, group})
    table.leave_out(unused, "not used in a fit")
    return Records(
        table.origin,
        table.rows,
        members,
        amounts,
        years,
        None if group is None else _coded(table, group),
        table.headings,
        read is not None and read.has_dates,
        read is not None and read.has_spans,
    )


def _coded(table: Table, column: int) -> Coded:
    """Each distinct cell is tidied once, which is what makes a million rows quick."""
    table.require_readable(column)
    cells = table.cells(column)
    if not set(map(type, cells)) <= {str, int}:  # 7 may be shown as 007, and yet equal 7.
        cells = [cell if isinstance(cell, str) else as_text(cell) for cell in cells]
    names: dict[str, int] = {}
    codes = {cell: names.setdefault(as_name(cell), len(names)) for cell in dict.fromkeys(cells)}
    return Coded(list(names), np.fromiter(map(codes.__getitem__, cells), int, len(cells)))


def _without_totals(
    table: Table, members: Coded, years: np.ndarray | None, amounts: np.ndarray, column: int
) -> np.ndarray:
    """A row with both a member and a year is a record, unless the member is called Total."""
    named = [mark_of(name) if name else Mark.ODD for name in members.names]
    marks = np.array(named)[members.codes]
    is_suspect = (marks == Mark.TOTAL) | np.array([not n for n in members.names])[members.codes]
    is_suspect |= marks >= Mark.ODD if years is None else years == NO_YEAR
    marks[~is_suspect] = Mark.DATA
    marks[np.flatnonzero(is_suspect & (marks < Mark.TOTAL))[_MOST_TOTALS:]] = Mark.DATA
    for row in np.flatnonzero(is_suspect)[:_MOST_TOTALS].tolist():
        words = [as_text(cell) for cell in table.row(row) if not is_blank(cell)]
        marks[row] = max(map(mark_of, words), default=Mark.NAMED)
        # One empty cell is more likely a slip in a record than the sign of a total.
        if marks[row] < Mark.ODD:
            marks[row] = Mark.ODD if len(words) == 1 else Mark.DATA
    if not marks.any():
        return np.arange(len(table))
    otherwise = "If it is a record, give it a year, and a member whose name is not that of a total"
    return drop_total_rows(table, Amounts(amounts[:, None], [column], marks, otherwise))
