"""A table with named columns, whose errors say which row, member and column is at fault."""

import logging
import re
from collections.abc import Collection, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from afpo_jax.tables._numbers import CURRENCY, Reading, read_number, read_plain
from afpo_jax.tables._sources import Score, read_grid, take
from afpo_jax.tables._words import as_key, as_name, as_text, closest, listed, quoted

_log = logging.getLogger(__name__)

_CURRENCY_NOTE = re.compile(rf"\s*[(\[]\s*{CURRENCY}\s*[)\]]$")
_SUMMARY = re.compile(r"((grand|sub) ?-?)?(totals?|sum|mean|average)( \w+)?:?", re.IGNORECASE)
_MARKS = {"point": "point", ".": "point", "comma": "comma", ",": "comma", None: None}
# Ways to write one currency, so that "$" beside "USD" is not taken for a mixture.
_SAME_CURRENCY = {"EUR": "€", "GBP": "£", "USD": "$", "US$": "$", "JPY": "¥", "kr.": "kr"}


class Reader(NamedTuple):
    """What settles a file that can be read in more than one way."""

    encoding: str | None = None
    decimal_mark: str | None = None
    sheet: str | None = None


def heading_key(cell: Any) -> str:
    """The key of a heading, less a currency in brackets after it."""
    return as_key(_CURRENCY_NOTE.sub("", as_text(cell)))


def count_of(keys: Collection[str]) -> Score:
    """Score a row by how many of `keys` it has as headings."""
    return lambda row: len({heading_key(cell) for cell in row}.intersection(keys))


class Table:
    """Rows under a header. Columns are addressed by position, and rows by position from 0."""

    def __init__(self, source: Any, score: Score, reader: Reader) -> None:
        if reader.decimal_mark not in _MARKS:
            raise ValueError(
                f"decimal_mark must be 'point' or 'comma', not {quoted(reader.decimal_mark)}"
            )
        grid = read_grid(source, score, reader.encoding, reader.sheet)
        self.origin, self.columns, self.rows = grid.origin, grid.columns, grid.rows
        self.headings = [as_name(cell) for cell in grid.header]
        self.keys = [heading_key(heading) for heading in self.headings]
        self.names: Sequence[str] | None = None
        self._decimal = _MARKS[reader.decimal_mark]
        self._point_is_usual = grid.point_is_usual

    def __len__(self) -> int:
        return len(self.rows)

    def notice(self, text: str) -> None:
        _log.warning(f"{self.origin}: {text}")

    def place(self, row: int, column: int | None = None) -> str:
        parts = [self.origin, f"row {self.rows[row]}"]
        if self.names is not None:
            parts.append(f"member {quoted(self.names[row])}")
        if column is not None:
            parts.append(f"column {quoted(self.headings[column])}")
        return ", ".join(parts)

    def error(self, row: int, column: int | None, problem: str) -> ValueError:
        return ValueError(f"{self.place(row, column)}: {problem}")

    def find(self, key: str) -> int | None:
        """The position of the one column with this key, if there is one."""
        found = [j for j, other in enumerate(self.keys) if other == key]
        if len(found) > 1:
            raise ValueError(
                f"{self.origin}: columns {found[0] + 1} and {found[1] + 1} are both "
                f"{quoted(key)}. Remove or rename one"
            )
        return found[0] if found else None

    def require(self, key: str, reason: str, known: Collection[str] = ()) -> int:
        """Like `find`, for a column that must be there. No `known` key is offered as a slip."""
        column = self.find(key)
        if column is not None:
            return column
        slip = closest(key, (other for other in self.keys if other not in known))
        if slip is None:
            hint = f"Its columns are {listed(self.headings, 12)}"
        else:
            hint = f"It has {quoted(self.headings[self.keys.index(slip)])}: did you mean {key!r}?"
        raise ValueError(f"{self.origin} has no column {key!r}, {reason}. {hint}")

    def refuse_slips(self, unknown: Iterable[int], absent: Sequence[str]) -> None:
        """Leaving out a misspelt optional column would give a wrong answer that looks right."""
        for j in unknown:
            key, heading = self.keys[j], self.headings[j]
            words = re.sub(r"\W", "_", f"_{key}_")
            meant = closest(key, absent) or next((k for k in absent if f"_{k}_" in words), None)
            if meant and not heading.startswith("#"):
                raise ValueError(
                    f"{self.origin} has a column {quoted(heading)}: did you mean {meant!r}? If "
                    "not, start its heading with # to leave it out"
                )

    def require_rows(self) -> None:
        if not len(self):
            raise ValueError(f"{self.origin} has a header but no rows under it")

    def cells(self, column: int) -> Sequence[Any]:
        cells = self.columns[column]
        return cells.tolist() if isinstance(cells, np.ndarray) else cells

    def summary_rows(self, column: int) -> list[int]:
        """The rows that this column labels as a total or an average."""
        cells = self.columns[column]
        return [
            row
            for row, cell in enumerate(() if isinstance(cells, np.ndarray) else cells)
            if isinstance(cell, str) and _SUMMARY.fullmatch(cell.strip())
        ]

    def drop_summaries(self, rows: Sequence[int]) -> None:
        if rows:
            numbers = ", ".join(str(self.rows[row]) for row in rows[:5]) + ", ..." * (len(rows) > 5)
            self.notice(f"left out row {numbers}, labelled as a total or an average")
            kept = np.setdiff1d(np.arange(len(self)), rows)
            self.columns = [take(column, kept) for column in self.columns]
            self.rows = [self.rows[row] for row in kept]

    def leave_out(self, columns: Iterable[int], reason: str) -> None:
        """Say which columns go unused. A heading that starts with # asks for silence."""
        headings = [
            self.headings[j] or f"number {j + 1}"
            for j in columns
            if not self.headings[j].startswith("#")
            and (self.headings[j] or any(map(as_text, self.cells(j))))
        ]
        if headings:
            self.notice(f"left out column{'s' * (len(headings) > 1)} {listed(headings)}: {reason}")

    def name_rows(self, column: int) -> tuple[str, ...]:
        """Read the members' names, which later messages then use."""
        self.require_rows()
        names = tuple(map(as_name, self.cells(column)))
        if "" in names:
            problem = "the cell is empty. Name the member, or remove a row of units or notes"
            raise self.error(names.index(""), column, problem)
        self.names = names
        first: dict[str, int] = {}
        for row, name in enumerate(names):
            if first.setdefault(name, row) != row:
                problem = f"a duplicate of row {self.rows[first[name]]}. Give each member one row"
                raise self.error(row, column, problem)
        return names

    def numbers(self, columns: Sequence[int]) -> list[np.ndarray]:
        """Read columns as floats, with NaN for blanks.

        Ask for all of a table's numbers in one call: together they show its decimal mark.
        """
        usual = self._point_is_usual and self._decimal != "comma"
        plain = [read_plain(self.columns[j], usual) for j in columns]
        if all(values is not None for values in plain):
            return plain  # type: ignore[return-value]

        # Keyed by type as well, since True == 1 and only one of them is a number.
        readings: dict[tuple[type, Any], Reading] = {}
        examples: dict[str, tuple[int, int]] = {}
        currencies: dict[str, tuple[int, int]] = {}
        typed = [j for j in columns if not isinstance(self.columns[j], np.ndarray)]
        for j in typed:
            for row, cell in enumerate(self.columns[j]):
                if isinstance(cell, list | dict):
                    raise self.error(row, j, f"{quoted(cell)} is not a number")
                if (type(cell), cell) in readings:
                    continue
                point, comma, currency = readings[type(cell), cell] = read_number(cell)
                if point is None and comma is None:
                    raise self.error(row, j, _not_a_number(cell))
                if point is None or comma is None:
                    examples.setdefault("point" if comma is None else "comma", (row, j))
                elif point != comma and point == point:
                    examples.setdefault("either", (row, j))
                    if "," in str(cell) or not self._point_is_usual:
                        examples.setdefault("doubtful", (row, j))
                if currency:
                    currencies.setdefault(_SAME_CURRENCY.get(currency, currency), (row, j))
        if len(currencies) > 1:
            one, other, *_ = currencies.values()
            raise self._clash(one, other, "is in another currency than", "Convert to one currency")
        if "doubtful" in examples and self._groups_thousands(readings, examples):
            row, j = examples.pop("doubtful")
            self.notice(
                f"read commas as in {quoted(self.columns[j][row])} as thousands separators. If "
                "they are decimal commas, give --decimal-mark comma (in Python, decimal_mark=)"
            )
        mark = self._decimal_mark(examples)
        return [
            np.array([getattr(readings[type(cell), cell], mark) for cell in self.columns[j]])
            if values is None or (mark == "comma" and j in typed)
            else values
            for j, values in zip(columns, plain, strict=True)
        ]

    def _groups_thousands(self, readings: Iterable[tuple[type, Any]], examples: Collection) -> bool:
        """Whether an otherwise undecided comma-separated table is plainly of whole amounts.

        It is if it has $4,125, or both 4,100 and 250: no format pads one fraction with zeros
        and drops the other.
        """
        if not self._point_is_usual or self._decimal or "point" in examples or "comma" in examples:
            return False
        cells = [cell.strip() for _, cell in readings if isinstance(cell, str)]
        padded = any(re.search(r",\d\d0", cell) for cell in cells)
        dollars = any(re.fullmatch(r"[$£] ?\d+,\d+", cell) for cell in cells)
        return dollars or (padded and any(cell.isdigit() for cell in cells))

    def _decimal_mark(self, examples: dict[str, tuple[int, int]]) -> str:
        if "point" in examples and "comma" in examples:
            one, other = sorted([examples["point"], examples["comma"]])
            raise self._clash(one, other, "has another decimal mark than", "Use one throughout")
        shown = next((mark for mark in ("point", "comma") if mark in examples), None)
        if shown and self._decimal not in (None, shown) and "either" in examples:
            row, j = examples[shown]
            self.notice(f"read with a decimal {shown}, since it has {quoted(self.columns[j][row])}")
        if shown or self._decimal or "doubtful" not in examples:
            return shown or self._decimal or "point"
        row, j = examples["doubtful"]
        point, comma, _ = read_number(self.columns[j][row])
        raise self.error(
            row,
            j,
            f"{quoted(self.columns[j][row])} is ambiguous: {point:g} with a decimal point, "
            f"{comma:g} with a decimal comma. Say which with --decimal-mark point or comma "
            "(in Python, decimal_mark=)",
        )

    def _clash(self, one: tuple[int, int], other: tuple[int, int], how: str, fix: str) -> Exception:
        first, second = (quoted(self.columns[j][row]) for row, j in (one, other))
        where = f"row {self.rows[one[0]]}, column {quoted(self.headings[one[1]])}"
        return self.error(*other, f"{second} {how} {first} in {where}. {fix}")


def _not_a_number(cell: Any) -> str:
    if as_text(cell).startswith("="):
        return (
            f"the formula {quoted(cell)} has no value. Open the file in a spreadsheet and save it"
        )
    return f"{quoted(cell)} is not a number. Write one such as 1234.5, with no words or units"
