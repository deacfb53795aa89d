"""A year's actual losses as a list of claims."""

import math
import re
from collections.abc import Sequence

import numpy as np

from afpo_jax.tables import _long
from afpo_jax.tables._amounts import read_amounts, require_amounts
from afpo_jax.tables._headings import COLUMN_FLAG
from afpo_jax.tables._matching import ABSENT, positions, slip_for
from afpo_jax.tables._table import Table
from afpo_jax.tables._words import listed, quoted
from afpo_jax.tables._years import NO_YEAR, read_years

_DATED = re.compile(r"date|year", re.IGNORECASE)


def added_claims(table: Table, names: Sequence[str], wanted: Sequence[int]) -> np.ndarray:
    """The sum of each member's claims, in the `wanted` years if any are named."""
    member, loss = _long.require_role(table, "member"), _long.require_role(table, "loss")
    year = (_long.require_role if wanted else _long.find_role)(table, "year")
    if not len(table):
        table.notice("no claim is listed, so every member's loss is 0")
        return np.zeros(len(names))
    amounts = read_amounts(table, [loss], money=[loss], dash_is_zero=True)[0]
    years = None if year is None else read_years(table.cells(year)).years
    kept = _long.without_totals(table, member, years, loss, amounts, names, exact=True)
    amounts = amounts[kept]
    if year is not None and years is not None:
        amounts = amounts[_keep_years(table, year, years[kept], wanted)]
    require_amounts(table, amounts[:, None], [loss], signed=True)

    found = _long.coded(table, member)
    _long.require_named(table, member, found)
    members = positions(found.names, names)[found.codes]
    if (members == ABSENT).any():
        row = int((members == ABSENT).argmax())
        name = found.names[found.codes[row]]
        slip = slip_for(name, names)
        hint = f"Did you mean {quoted(slip)}? If not, remove" if slip else "Correct it, or remove"
        raise table.error(row, member, f"the rule has no member {quoted(name)}. {hint} the row")
    if year is None:
        _mention_other_years(table, table.others(member, loss))
    table.leave_out(table.others(member, loss, year), "not needed to settle")
    counts = np.bincount(members, minlength=len(names))
    table.notice(
        f"added up {len(table):,} row{'s' * (len(table) > 1)} by member. Those with none "
        f"({np.sum(counts == 0):,} of {len(names):,}) had no loss"
    )
    # A running sum of many amounts can drift off whole cents.
    claims = np.split(amounts[np.argsort(members)], np.cumsum(counts)[:-1])
    return np.array([math.fsum(own.tolist()) for own in claims])


def _keep_years(table: Table, column: int, years: np.ndarray, wanted: Sequence[int]) -> np.ndarray:
    """Several years' claims must not be billed as one year's unasked."""
    present = np.unique(years[years != NO_YEAR]).tolist()
    shown = listed(present, 12).replace("'", "")
    if not wanted:
        if len(present) > 1:
            raise ValueError(
                f"{table.origin} has claims of the years {shown}. Choose the one to settle with "
                "--year (in Python, year=), or name each if the pool's year runs across them"
            )
        return np.arange(len(table))
    _long.require_years(table, column, years)
    kept = np.flatnonzero(np.isin(years, wanted))
    if not len(kept):
        raise ValueError(
            f"{table.origin} has no claim in {' or '.join(map(str, wanted))}, only in {shown}. If "
            "the year had none, settle a total of 0"
        )
    if len(kept) < len(table):
        table.notice(f"left out the rows of other years ({len(table) - len(kept):,})")
        table.keep_rows(kept)
    return kept


def _mention_other_years(table: Table, unused: Sequence[int]) -> None:
    """No error, since the column may as well be the day of payment, or the year of building."""
    for j in unused:
        heading = table.headings[j]
        if _DATED.search(heading) and not heading.startswith("#"):
            years = read_years(table.cells(j)).years
            years = years[years != NO_YEAR]
            if len(years) and years.min() < years.max():
                table.notice(
                    f"column {quoted(heading)} runs from {years.min()} to {years.max()}, and all "
                    "the rows are billed as one year's. To settle one of those years, name the "
                    f"column with {COLUMN_FLAG.format('year')} and choose with --year"
                )
                return
