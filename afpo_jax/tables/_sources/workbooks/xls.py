"""Excel 97-2003 workbooks, through xlrd."""

import io
import struct
from collections.abc import Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING

from afpo_jax.tables import _limits
from afpo_jax.tables._sources.files import extra, parsing
from afpo_jax.tables._sources.workbooks.cells import (
    Style,
    error_cell,
    plain,
    style_of,
    uncomputed,
)
from afpo_jax.tables._sources.workbooks.sheet import Sheet, Tab

if TYPE_CHECKING:
    import xlrd

_KIND = "an .xls workbook"
# Records of [MS-XLS].
_FORMULA, _END, _PASSWORD, _NOT_CALCULATED, _TAB = 0x06, 0x0A, 0x2F, 0x5E, 0x85
_CALCULATED_BY = 0x1C1
# The stored result of a formula: the number 0, and empty text.
_ZERO, _EMPTY = bytes(8), b"\x03\0\0\0\0\0\xff\xff"
# xlrd's kinds of cell.
_NUMBERS, _BOOL, _ERROR = (2, 3), 4, 5


def tabs(data: bytes, origin: str) -> list[Tab]:
    # xlrd can open the container too, but follows a loop in a damaged one for ever.
    olefile, xlrd = extra("olefile", origin), extra("xlrd", origin)
    with parsing(origin, _KIND), olefile.OleFileIO(io.BytesIO(data)) as container:
        locked = container.exists("EncryptedPackage")
        if not locked:
            name = "Workbook" if container.exists("Workbook") else "Book"
            stream = container.openstream(name).read()
            if len(stream) != container.get_size(name):
                raise ValueError("it is cut short")
            _limits.check_bytes(len(stream), origin)
            locked = any(kind == _PASSWORD for kind, _ in _records(stream, 0))
    if locked:
        raise ValueError(f"{origin} has a password: save a copy without it")
    with parsing(origin, _KIND):
        book = xlrd.open_workbook(
            file_contents=stream, formatting_info=True, ragged_rows=True, logfile=io.StringIO()
        )
        codes = {key: found.format_str for key, found in book.format_map.items()}
        styles = [style_of(xf.format_key, codes, bool(book.datemode)) for xf in book.xf_list]
        doubtful = _placeholders(stream)
        return [
            Tab(page.name, page.visibility == 0, partial(_read, page, styles, cells, origin))
            for page, cells in zip(book.sheets(), doubtful, strict=True)
        ]


def _read(
    page: "xlrd.sheet.Sheet",
    styles: Sequence[Style],
    placeholders: Sequence[tuple[int, int]],
    origin: str,
    most: int | None,
) -> Sheet:
    sheet = Sheet(origin)
    for row in range(page.nrows if most is None else min(page.nrows, most)):
        for column, cell in enumerate(page.row(row)):
            value = cell.value
            if cell.ctype in _NUMBERS:
                known = 0 <= cell.xf_index < len(styles)
                value = (styles[cell.xf_index] if known else plain)(float(value))
            elif cell.ctype == _BOOL:
                value = bool(value)
            elif cell.ctype == _ERROR:
                value = error_cell(value)
            sheet.put(row, column, value)
    for row, column in placeholders:
        sheet.put(row, column, uncomputed())
    sheet.merged = [(range(*span[:2]), range(*span[2:])) for span in page.merged_cells]
    sheet.hidden_rows = {row for row, about in page.rowinfo_map.items() if about.hidden}
    sheet.hidden_columns = [range(j, j + 1) for j, c in page.colinfo_map.items() if c.hidden]
    return sheet


def _placeholders(stream: bytes) -> list[list[tuple[int, int]]]:
    """For each worksheet, the formulas whose 0 or empty text is no result.

    xlrd does not say which cells are formulas. A workbook counts as computed if it names the
    engine that did it, or if any formula has another result.
    """
    book = list(_records(stream, 0))
    computed = any(kind == _CALCULATED_BY for kind, _ in book)
    entries = [struct.unpack_from("<IBB", body) for kind, body in book if kind == _TAB]
    sheets = []
    for start in (start for start, _, kind in entries if kind == 0):
        cells, stale = [], False
        for kind, body in _records(stream, start):
            stale |= kind == _NOT_CALCULATED
            if kind == _FORMULA and body[6:14] in (_ZERO, _EMPTY):
                cells.append(struct.unpack_from("<HH", body))
            elif kind == _FORMULA:
                computed = True
        sheets.append((cells, stale))
    return [cells if stale or not computed else [] for cells, stale in sheets]


def _records(stream: bytes, position: int) -> Iterator[tuple[int, bytes]]:
    while True:
        kind, size = struct.unpack_from("<HH", stream, position)
        if kind == _END:
            return
        position += 4 + size
        yield kind, stream[position - size : position]
