"""A year's actual losses, to settle."""

from collections.abc import Sequence

import numpy as np

from afpo_jax.tables import _long, _total_columns, _totals, _wide
from afpo_jax.tables._amounts import read_amounts, require_amounts
from afpo_jax.tables._claim_list import added_claims
from afpo_jax.tables._headings import Headings, Roles, count_of_roles
from afpo_jax.tables._labels import Mark, mark_of
from afpo_jax.tables._matching import count_of_names, match, slip_for
from afpo_jax.tables._table import Reader, Table
from afpo_jax.tables._words import as_name, listed, quoted

_FLAG = "--missing-as-zero (in Python, missing_as_zero=True)"
_ADD_ROWS = "--add-rows (in Python, read_losses(..., add_rows=True))"
_MOST_STRANGERS = 1_000  # With more, this is another pool's table, and not one with subtotals.


def read_losses(
    source: object,
    names: Sequence[str],
    *,
    missing_as_zero: bool = False,
    add_rows: bool = False,
    year: int | Sequence[int] | None = None,
    columns: Headings | None = None,
    encoding: str | None = None,
    decimal_mark: str | None = None,
    sheet: str | None = None,
) -> np.ndarray:
    """Read each member's actual loss, in the order of `names`.

    The table has the columns `member` and `loss`, or else one column a member and a single row.

    Args:
        missing_as_zero: members who are not in it had no loss. Otherwise all must be.
        add_rows: it is a list of claims. Each member's are added, and those with none had no loss.
        year: the year or years to take from a list of claims that has several.
        columns, encoding, decimal_mark, sheet: as for `read_members`.
    """
    years = [] if year is None else np.ravel(year).tolist()
    if not all(type(each) is int for each in years):
        raise ValueError(f"the year must be a whole number, such as 2024, not {year!r}")
    if years and not add_rows:
        raise ValueError(f"a year is chosen from a list of claims: give {_ADD_ROWS} too")
    long, wide = count_of_roles("member", "loss"), count_of_names(names)

    def score(row: Sequence[object]) -> int:
        # Where members are numbered, a row of data can look like a header of names.
        return len(names) + 1 if long(row) > 1 else max(long(row), wide(row))

    roles = Roles(columns, ("member", "loss", "year"))
    reader = Reader(encoding, decimal_mark, sheet, roles)
    table = Table(source, score, reader, members_are_known=True)
    roles.require_found()
    if add_rows:
        return added_claims(table, names, years)
    is_wide = _long.find_role(table, "member") is None and wide(table.headings)
    losses = (_by_column if is_wide else _by_row)(table, names, missing_as_zero)
    missing = [names[k] for k in np.flatnonzero(np.isnan(losses)).tolist()]
    if missing:
        table.notice(f"no loss is listed for member {listed(missing)}: counted as 0")
    return np.nan_to_num(losses)


def _by_column(table: Table, names: Sequence[str], missing_as_zero: bool) -> np.ndarray:
    matched, others = _wide.member_columns(table, names)
    missing = [name for name, j in zip(names, matched, strict=True) if j is None]
    if missing and not missing_as_zero:
        _wide.refuse_missing(table, missing, others, f". To count them as 0, give {_FLAG}")
    for j in others if missing else ():
        _refuse_stray_amount(table, j, missing)
    columns = [j for j in matched if j is not None]
    if not columns:
        _wide.refuse_missing(table, missing, others, "")
    found = _wide.read_wide(table, columns, others).losses
    if len(found) > 1:
        raise ValueError(
            f"{table.origin} has {len(found):,} rows of losses: keep the one to settle"
        )
    table.leave_out(others, "no member has that name")
    losses = np.full(len(names), np.nan)
    losses[[j is not None for j in matched]] = found[0]
    return losses


def _refuse_stray_amount(table: Table, column: int, missing: Sequence[str]) -> None:
    """A loss under a misspelt name must not be left out while its member is counted as 0."""
    heading, values = table.headings[column], table.peek(column)
    if heading.startswith("#") or _total_columns.is_headed_total(heading):
        return
    if np.nan_to_num(values).any() and not _wide.is_headed_year(table, column):
        slip = slip_for(heading, missing)
        hint = f"Did you mean {quoted(slip)}?" if slip else "Correct it, or start it with #"
        raise ValueError(
            f"{table.origin}: column {quoted(heading)} has an amount, but the rule has no such "
            f"member. {hint}"
        )


def _by_row(table: Table, names: Sequence[str], missing_as_zero: bool) -> np.ndarray:
    member, loss = _long.require_role(table, "member"), _long.require_role(table, "loss")
    if missing_as_zero and not len(table):
        return np.full(len(names), np.nan)
    table.require_rows()
    table.require_readable(member)
    table.names = found = tuple(map(as_name, table.cells(member)))
    values = read_amounts(table, [loss], money=[loss], dash_is_zero=True)[0][:, None]
    rows = match(names, found)
    missing = [name for name, row in zip(names, rows, strict=True) if row is None]
    members = {found[row] for row in rows if row is not None}
    strangers = [row for row, name in enumerate(found) if name not in members]

    if 0 < len(strangers) <= _MOST_STRANGERS:
        marks = np.full(len(table), Mark.DATA)
        marks[strangers] = [_mark(found[row], missing) for row in strangers]
        otherwise = "If it is a member's loss, correct the name: the rule has no such member"
        amounts = _totals.Amounts(values, [loss], marks, otherwise, exact=True)
        values = values[_totals.drop_total_rows(table, amounts)]
        found = table.names
        rows = match(names, found)
        strangers = [row for row, name in enumerate(found) if name not in members]
    if "" in found or len(set(found)) < len(found):
        # It says which row is at fault.
        table.name_rows(member, f", or if the rows are claims, add them up with {_ADD_ROWS}")
    if strangers:
        slip = slip_for(found[strangers[0]], missing)
        hint = f"Did you mean {quoted(slip)}?" if slip else "Correct the name or remove the row"
        raise table.error(strangers[0], member, f"the rule has no such member. {hint}")
    if missing and not missing_as_zero:
        raise ValueError(
            f"{table.origin} has no row for member {listed(missing)}: list every member, with 0 "
            f"for no loss, or count those not listed as 0 with {_FLAG}"
        )
    require_amounts(table, values, [loss], signed=True)
    table.leave_out(table.others(member, loss), "not needed to settle")
    return np.append(values, np.nan)[[-1 if row is None else row for row in rows]]


def _mark(stranger: str, missing: Sequence[str]) -> Mark:
    """While a member is missing, a strange name may be that member's under another spelling."""
    mark = mark_of(stranger)
    if missing and mark == Mark.ODD:
        return Mark.NAMED
    return mark if stranger else Mark.ODD
