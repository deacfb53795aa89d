"""A table of scenarios to solve on."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from afpo_jax.tables import _chances, _wide
from afpo_jax.tables._matching import count_of_names
from afpo_jax.tables._table import Reader, Table
from afpo_jax.tables._words import as_amount, as_text, quoted

_SAMPLE_ROWS = 100
_CANCELLED = 1e-9  # What is left of a sum that should be 0 is far less than this part of its terms.


def read_scenarios(
    source: object, names: Sequence[str], weights: str | None, reader: Reader
) -> tuple[np.ndarray, np.ndarray | None]:
    """The (scenarios, members) losses of a table with a column a member, and their weights."""
    table = Table(source, count_of_names(names), reader, members_are_known=True)
    matched, others = _wide.member_columns(table, names)
    missing = [name for name, j in zip(names, matched, strict=True) if j is None]
    if missing:
        _wide.refuse_missing(table, missing, others, "")
    columns = [j for j in matched if j is not None]
    weighting = _chances.find_weights(table, others, weights)
    unused = [j for j in others if j != weighting]
    losses, chances, label = _wide.read_wide(table, columns, unused, weighting)

    if weights is None:
        _chances.check_unused_chances(table, unused, is_weighted=weighting is not None)
    if weighting is not None and chances is not None:
        _chances.check_weights(table, weighting, chances)
    elif label is None:
        _mention_empty_rows(table)
    if losses.min() < 0:
        _require_net_losses(table, losses, columns, chances)
    if label is not None and not table.headings[label].startswith("#"):
        _mention_years(table, label, is_weighted=weighting is not None)
    table.leave_out(unused, "no member has that name")
    return losses, chances


def _require_net_losses(
    table: Table, losses: np.ndarray, columns: Sequence[int], weights: np.ndarray | None
) -> None:
    """Recoveries may outweigh a member's losses in a scenario, but not the pool's or on average."""
    gross, totals = abs(losses), losses.sum(axis=1)
    for row in np.flatnonzero(totals < -_CANCELLED * gross.sum(axis=1))[:1].tolist():
        raise table.error(
            row,
            None,
            f"the losses sum to {as_amount(totals[row])}. A cell may be negative, but not a "
            "scenario's total: check the signs, or net the recovery against the year of its claim",
        )
    means, sizes = (np.average(x, axis=0, weights=weights) for x in (losses, gross))
    for k in np.flatnonzero(means < -_CANCELLED * sizes)[:1].tolist():
        raise ValueError(
            f"{table.origin}, column {quoted(table.headings[columns[k]])}: the expected loss is "
            f"{as_amount(means[k])}. A cell may be negative, but not a member's mean: write losses "
            "as positive amounts and recoveries as negative ones"
        )


def _mention_empty_rows(table: Table) -> None:
    """With no labels, an empty row looks just like a year in which nobody had a loss."""
    empty = table.empty_rows()
    if empty:
        table.notice(
            f"left out {len(empty):,} empty row{'s' * (len(empty) > 1)} (the first is row "
            f"{empty[0]}). If they are years with no losses, write 0 in them: leaving them out "
            "raises every expected loss"
        )


def _mention_years(table: Table, label: int, is_weighted: bool) -> None:
    """A list of claims by year is not a table of years."""
    if not (_wide.is_headed_year(table, label) or _wide.are_years(table.peek(label, _SAMPLE_ROWS))):
        return
    cells, heading = table.cells(label), quoted(table.headings[label])
    if len(set(cells)) < len(cells):
        year, count = Counter(map(as_text, cells)).most_common(1)[0]
        if year and count > 1:
            table.notice(
                f"the year {quoted(year)} repeats in column {heading} ({count:,} rows), and each "
                "row is read as a whole year. If the rows are single claims, add up each year's"
            )
    elif not is_weighted and _wide.are_years(table.peek(label, _SAMPLE_ROWS)):
        years = table.peek(label)
        if _wide.are_years(years):
            absent = np.setdiff1d(np.arange(years.min(), years.max()), years)
            if len(absent):
                rest = f" and {len(absent) - 1} more" * (len(absent) > 1)
                table.notice(
                    f"column {heading} skips {absent[0]:.0f}{rest}. If a year had no losses, give "
                    "it a row of zeros: leaving it out raises every expected loss"
                )
