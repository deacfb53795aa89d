"""Tables of losses: scenarios to solve on, and a year's actual losses to settle."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from afpo_jax.tables._sources import Score
from afpo_jax.tables._table import Reader, Table, count_of, heading_key
from afpo_jax.tables._words import as_key, as_name, as_text, closest, listed, quoted

_WEIGHTS = ("weight", "weights", "probability", "probabilities", "prob", "probs")
_LOSS = ("loss", "losses", "actual_loss")


def read_scenarios(
    source: Any, names: Sequence[str], weights: str | None, reader: Reader
) -> tuple[np.ndarray, np.ndarray | None]:
    """The (scenarios, members) losses of a table with a column a member, and their weights."""
    table = Table(source, _count_of_names(names), reader)
    columns, others = _member_columns(table, names)
    if weights is None:
        found = [j for j in others if table.keys[j] in _WEIGHTS]
        if len(found) > 1:
            raise ValueError(
                f"{table.origin}: both {listed([table.headings[j] for j in found])} could weight "
                "the scenarios. Choose one with --weights (in Python, weights=)"
            )
        if found:
            table.notice(f"scenarios are weighted by column {quoted(table.headings[found[0]])}")
        else:
            table.refuse_slips(others, ("weight", "probability"))
    else:
        found = [table.require(heading_key(weights), "named for the weights")]
        if found[0] in columns:
            raise ValueError(f"{table.origin}: {quoted(weights)} is a member, not the weights")
    table.leave_out((j for j in others if j not in found), "no member has that name")
    values = _amounts(table, columns + found)
    losses = np.stack(values[: len(columns)], axis=1)
    # Small made-up laws do this by chance, so it is no error.
    if len(losses) > 4 and losses[-1].any() and np.allclose(losses[:-1].sum(0), losses[-1], atol=0):
        table.notice(f"row {table.rows[-1]} is the sum of the rows above: if a total, remove it")
    return losses, values[-1] if found else None


def read_losses(
    source: Any,
    names: Sequence[str],
    *,
    encoding: str | None = None,
    decimal_mark: str | None = None,
    sheet: str | None = None,
) -> np.ndarray:
    """Read each member's actual loss, in the order of `names`.

    The table has the columns `member` and `loss`, or else one column a member and a single row.
    Every member must be in it. The keywords are those of `read_members`.
    """
    long, wide = count_of(("member", *_LOSS)), _count_of_names(names)

    def score(row: Sequence[Any]) -> int:
        # Where members are numbered, a row of data can look like a header of names.
        return len(names) + 1 if long(row) > 1 else max(long(row), wide(row))

    table = Table(source, score, Reader(encoding, decimal_mark, sheet))
    if "member" not in table.keys and wide(table.headings):
        columns, others = _member_columns(table, names)
        table.leave_out(others, "no member has that name")
        if len(table) > 1:
            raise ValueError(
                f"{table.origin} has {len(table):,} rows of losses: keep the one to settle"
            )
        return np.concatenate(_amounts(table, columns))

    member = table.require("member", "which says whose loss each row is")
    key = next((key for key in _LOSS if key in table.keys), "loss")
    loss = table.require(key, "which holds the member's actual loss")
    table.leave_out(sorted(set(range(len(table.keys))) - {member, loss}), "not needed to settle")
    known, cells = set(names), table.cells(member)
    table.drop_summaries([i for i in table.summary_rows(member) if as_name(cells[i]) not in known])
    found = table.name_rows(member)
    rows = _match(names, found)
    missing = [name for name, row in zip(names, rows, strict=True) if row is None]
    strangers = sorted(set(range(len(found))).difference(rows))
    if strangers:
        slip = _slip(found[strangers[0]], missing)
        hint = f"Did you mean {quoted(slip)}?" if slip else "Correct the name or remove the row"
        raise table.error(strangers[0], member, f"the rule has no such member. {hint}")
    if missing:
        raise ValueError(
            f"{table.origin} has no row for member {listed(missing)}: list every member, with 0 "
            "for no loss"
        )
    return _amounts(table, [loss])[0][np.array(rows)]


def _count_of_names(names: Sequence[str]) -> Score:
    keys = set(map(as_key, names))
    return lambda row: len(keys.intersection(as_key(as_name(cell)) for cell in row))


def _match(names: Sequence[str], found: Sequence[str]) -> list[int | None]:
    """Where each name is in `found`: as typed, or else in another case if that leaves no doubt."""
    names = [as_text(name) for name in names]
    exact = {name: j for j, name in enumerate(found)}
    spare = [(as_key(found[j]), j) for j in map(exact.__getitem__, exact.keys() - set(names))]
    lost = Counter(as_key(name) for name in names if name not in exact)
    offers = Counter(key for key, _ in spare)
    loose = {key: j for key, j in spare if offers[key] == lost[key] == 1}
    return [exact[name] if name in exact else loose.get(as_key(name)) for name in names]


def _slip(name: str, choices: Sequence[str]) -> str | None:
    """A likely other spelling. Spreadsheets drop the leading zeros of 007."""
    unpadded = (choice for choice in choices if choice.lstrip("0") == name.lstrip("0"))
    return next(unpadded, None) or closest(name, choices[:10_000])


def _member_columns(table: Table, names: Sequence[str]) -> tuple[list[int], list[int]]:
    """The column of each member, and the other columns. Rows of totals are dropped."""
    matched = _match(names, table.headings)
    columns = [j for j in matched if j is not None]
    others = sorted(set(range(len(table.headings))).difference(columns))
    missing = [name for name, j in zip(names, matched, strict=True) if j is None]
    if missing:
        slip = _slip(missing[0], [table.headings[j] for j in others])
        hint = f". It has {quoted(slip)}: did you mean {quoted(missing[0])}?" if slip else ""
        raise ValueError(
            f"{table.origin} has no column for member {listed(missing)}: it needs one column a "
            f"member, headed by the member's name{hint}"
        )
    counts = Counter(table.headings)
    repeated = [table.headings[j] for j in columns if counts[table.headings[j]] > 1]
    if repeated:
        raise ValueError(
            f"{table.origin} has more than one column for member {listed(repeated)}: keep one"
        )
    table.drop_summaries(sorted({row for j in others for row in table.summary_rows(j)}))
    table.require_rows()
    return columns, others


def _amounts(table: Table, columns: Sequence[int]) -> list[np.ndarray]:
    amounts = table.numbers(columns)
    for j, values in zip(columns, amounts, strict=True):
        for row in np.flatnonzero(~((values >= 0) & (values < np.inf)))[:1]:
            if np.isnan(values[row]):
                raise table.error(row, j, "the cell has no number. Write 0, or remove the row")
            raise table.error(row, j, f"must be finite and not negative (got {values[row]:.10g})")
    return amounts
