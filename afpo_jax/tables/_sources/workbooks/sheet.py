"""What the reader of each workbook format hands back."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from afpo_jax.tables import _limits

MAX_COLUMNS = 2**14  # Of any spreadsheet.
_ALPHABET = 26


class Sheet:
    """The filled cells of a sheet, with rows and columns counted from 0."""

    def __init__(self, origin: str) -> None:
        self.rows: dict[int, list[object]] = {}
        self.merged: list[tuple[range, range]] = []
        self.hidden_rows: set[int] = set()
        self.hidden_columns: list[range] = []
        self.height = self.width = 0
        self._origin = origin
        self._cells = self._filled = 0

    def put(self, row: int, column: int, value: object) -> None:
        if value is None or value == "":
            return
        if row < 0 or not 0 <= column < MAX_COLUMNS:
            raise ValueError("a cell lies outside its sheet")
        if row >= self.height:
            _limits.check_rows(row + 1, self._origin)
            self.height = row + 1
        cells = self.rows.setdefault(row, [])
        gap = column - len(cells)
        if gap < 0:
            cells[column] = value
            return
        self._cells += gap + 1
        _limits.check_cells(self._cells, self._origin)
        if gap:
            cells.extend([None] * gap)
        cells.append(value)
        if column >= self.width:
            self.width = column + 1

    def fill(self, rows: range, columns: range, value: object) -> None:
        """Put one value in a block of cells. A few bytes of a file can ask for a vast one."""
        self._filled += len(rows) * len(columns)
        _limits.check_cells(self._filled, self._origin)
        _limits.check_rows(rows.stop, self._origin)
        for row in rows:
            for column in columns:
                self.put(row, column, value)

    def get(self, row: int, column: int) -> object:
        cells = self.rows.get(row, ())
        return cells[column] if column < len(cells) else None

    def __iter__(self) -> Iterator[Sequence[object]]:
        return (self.rows.get(row, ()) for row in range(self.height))


class Tab(NamedTuple):
    """A sheet that may not have been read yet."""

    title: str
    visible: bool
    read: Callable[[int | None], Sheet]  # At least so many rows, or with None all of it.


def letters(column: int) -> str:
    before, last = divmod(column, _ALPHABET)
    return (letters(before - 1) if before else "") + chr(ord("A") + last)


def address(row: int, column: int) -> str:
    return f"{letters(column)}{row + 1}"
