"""From a file or a data frame to a grid of cells under a header.

The caller says which headings it expects, through a `Score`. The row that has most of them is
the header, and the same test picks the separator of a text file and the sheet of a workbook.
"""

import csv
import io
import os
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from importlib import import_module
from itertools import islice
from operator import itemgetter
from types import ModuleType
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from afpo_jax.tables import _limits
from afpo_jax.tables._encoding import decode
from afpo_jax.tables._words import as_key, as_text, listed, quoted

Score: TypeAlias = Callable[[Sequence[Any]], int]
Column: TypeAlias = Sequence[Any] | np.ndarray

_SEPARATORS = "\t;,|"
_TITLE_ROWS = 50


class CellGrid(NamedTuple):
    origin: str  # What messages call the table.
    header: Sequence[Any]
    columns: list[Column]
    rows: Sequence[int]  # The number of each row, as a spreadsheet shows it.
    point_is_usual: bool  # Whether the format has 1.234 mean a little over 1.
    titles: Sequence[Sequence[Any]] = ()  # Every row above the header, empty ones too.
    ragged: Mapping[int, str] = {}  # By row number, the error for a row wider than the header.


def read_grid(source: Any, score: Score, encoding: str | None, sheet: str | None) -> CellGrid:
    """Read a path or a frame. A file's kind is told by its content, not by its name."""
    if not isinstance(source, str | os.PathLike):
        return _from_frame(source, "the table")
    origin = os.fspath(source)
    with open(source, "rb") as file:
        _limits.check_bytes(os.fstat(file.fileno()).st_size, origin)
        data = file.read(_limits.MAX_BYTES + 1)  # A pipe does not know its size.
    _limits.check_bytes(len(data), origin)
    if data.startswith(b"PK\x03\x04"):
        return _from_workbook(data, origin, score, sheet)
    if data.startswith(b"PAR1\x15"):
        return _from_parquet(data, origin)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError(
            f"{origin} is an old .xls workbook or has a password: save it as plain xlsx or CSV"
        )
    return _from_text(decode(data, origin, encoding), origin, score)


def _best_row(rows: Iterable[Sequence[Any]], score: Score) -> tuple[int, int, int]:
    """The score, width and position of the first among the likeliest headers."""
    top = list(islice(rows, _TITLE_ROWS))
    scores = [score(row) for row in top]
    widths = [sum(bool(as_text(cell)) for cell in row) for row in top]
    if not any(widths):
        return 0, 0, 0
    start = scores.index(max(scores)) if any(scores) else widths.index(max(widths))
    return scores[start], widths[start], start


def _from_rows(
    rows: Iterable[Sequence[Any]], start: int, origin: str, separator: str | None
) -> CellGrid:
    numbered = enumerate(rows, 1)
    titles = [row for _, row in islice(numbered, start)]
    header = next(numbered, (0, ()))[1]
    width = max((j + 1 for j, cell in enumerate(header) if as_text(cell)), default=0)
    if not width:
        raise ValueError(f"{origin} is empty: it needs a header and at least one row")
    body, numbers, lengths, cells = [], [], set(), 0
    for number, row in numbered:
        cells += max(len(row), width)
        _limits.check_cells(cells, origin)
        _limits.check_rows(number, origin)
        if any(map(as_text, row)):
            # Unlike a list, a tuple of text is no work for the garbage collector.
            body.append((*row, *("",) * (width - len(row))))
            numbers.append(number)
            lengths.add(len(row))
    # A stray separator moves every later cell one column on. In a text file that shows even when
    # the cell pushed off the end is empty, as a row longer than the header and its fellows.
    ragged = {}
    if max(lengths, default=0) > width:
        longest = max(len(header), min(lengths)) if separator else max(lengths)
        for number, row in zip(numbers, body, strict=True):
            if len(row) > longest or any(map(as_text, row[width:])):
                fix = f", or put quotes around a value that holds {separator!r}" * bool(separator)
                ragged[number] = (
                    f"{origin}, row {number} has {len(row)} cells, but the header names {width} "
                    f"columns: give every column a heading{fix}"
                )
    columns: list[Column] = [tuple(map(itemgetter(j), body)) for j in range(width)]
    return CellGrid(origin, header[:width], columns, numbers, separator == ",", titles, ragged)


def _from_text(text: str, origin: str, score: Score) -> CellGrid:
    _limits.check_rows(text.count("\n") or text.count("\r"), origin)
    text = re.sub(r"^```\w*(?=\r?$)", "", text, flags=re.MULTILINE) if "```" in text else text
    declared = re.match(r'"?sep=(.)"?[\r\n]', text, flags=re.IGNORECASE)

    def top(separator: str) -> Iterator[list[str]]:
        try:
            yield from csv.reader(_lines(text), delimiter=separator, skipinitialspace=True)
        except csv.Error:
            return  # A wrong separator can make one endless cell of a wide row.

    found = {s: _best_row(top(s), score) for s in (declared[1] if declared else _SEPARATORS)}
    separator = max(found, key=lambda s: found[s][:2])
    _limits.check_cells(text.count(separator), origin)
    start = found[separator][2]
    return _from_rows(_records(text, separator, origin), start, origin, separator)


def _lines(text: str) -> Iterator[str]:
    """Lines with their ends. `str.splitlines` also breaks at characters that CSV does not."""
    return (match[0] for match in re.finditer(r"[^\r\n]*(?:\r\n?|\n)|[^\r\n]+", text))


def _records(text: str, separator: str, origin: str) -> Iterator[list[str]]:
    reader = csv.reader(_lines(text), delimiter=separator, skipinitialspace=True)
    line = 0
    try:
        for row in reader:
            # A quote left open swallows the rows below it, separators and all.
            if reader.line_num > line + 1 and any(
                cell.count(separator) >= max(len(row) - 1, 2) and re.search(r"[\r\n]", cell)
                for cell in row
            ):
                raise csv.Error
            line = reader.line_num
            yield row
    except csv.Error:
        raise ValueError(
            f'{origin}, line {line + 1}: a cell does not end. Close or remove its opening "'
        ) from None


def _extra(module: str, origin: str) -> ModuleType:
    try:
        return import_module(module)
    except ImportError:
        raise ImportError(
            f"reading {origin} needs {module.partition('.')[0]}, from the `tables` extra: run "
            'pip install ".[tables]" in the clone, or save the table as CSV'
        ) from None


@contextmanager
def _parsing(origin: str, kind: str) -> Iterator[None]:
    """Give one message for the many exceptions that a damaged file raises in a parser."""
    try:
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            yield
    except MemoryError:
        raise
    except Exception as error:
        raise ValueError(
            f"{origin} is damaged or is not {kind} ({error}): save it again, as xlsx or CSV"
        ) from None


def _from_workbook(data: bytes, origin: str, score: Score, sheet: str | None) -> CellGrid:
    openpyxl = _extra("openpyxl", origin)
    with _parsing(origin, "an xlsx workbook"), zipfile.ZipFile(io.BytesIO(data)) as archive:
        unpacked = sum(entry.file_size for entry in archive.infolist())
    _limits.check_bytes(unpacked, origin)
    with _parsing(origin, "an xlsx workbook"):
        typed, computed = (
            openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=flag)
            for flag in (False, True)
        )

    def rows(title: str) -> Iterator[list[Any]]:
        with _parsing(origin, "an xlsx workbook"):
            yield from _sheet_rows(typed[title], computed[title])

    def likeness(title: str) -> tuple[int, int, int]:
        with closing(rows(title)) as top:  # type: ignore[type-var]
            return _best_row(top, score)

    titles = [page.title for page in typed.worksheets]
    if sheet is None:
        wanted = [page.title for page in typed.worksheets if page.sheet_state == "visible"]
    else:
        wanted = [title for title in titles if as_key(title) == as_key(sheet)]
    if not wanted:
        raise ValueError(f"{origin} has no sheet {quoted(sheet)}: it has {listed(titles, 20)}")
    found = {title: likeness(title) for title in wanted}
    title = max(found, key=lambda title: found[title][:2])
    # Next year's sheet may have one column more or less than this year's.
    rivals = [other for other in found if found[other][0] > max(1, found[title][0] / 2)]
    rivals = rivals or [other for other in found if found[other][0] == found[title][0] > 0]
    if len(rivals) > 1:
        raise ValueError(
            f"{origin} has several sheets that could be the table ({listed(rivals)}): choose one "
            "with --sheet, or --scenarios-sheet for scenarios (in Python, sheet=, scenarios_sheet=)"
        )
    place = origin if len(titles) == 1 else f"{origin}, sheet {quoted(title)}"
    with closing(rows(title)) as every:  # type: ignore[type-var]
        return _from_rows(every, found[title][2], place, None)


def _sheet_rows(typed: Any, computed: Any) -> Iterator[list[Any]]:
    """The values of a sheet. A formula that was never computed stays a formula, not a blank."""
    for page in (typed, computed):
        page.reset_dimensions()  # Some programs record a wrong extent.
    results, reached = computed.iter_rows(), 0
    for number, row in enumerate(typed.iter_rows(), 1):
        if any(cell.data_type == "f" for cell in row):
            known, reached = next(islice(results, number - reached - 1, None)), number
            row = [
                cell if result.value is None and result.data_type == "n" else result
                for cell, result in zip(row, known, strict=True)
            ]
        yield [_shown(cell) for cell in row]


def _shown(cell: Any) -> Any:
    """A cell's value, or its text if its format pads it with zeros, as for the name 007."""
    if type(cell.value) is int and re.fullmatch("00+", cell.number_format):
        return str(cell.value).zfill(len(cell.number_format))
    return cell.value


def _from_parquet(data: bytes, origin: str) -> CellGrid:
    parquet = _extra("pyarrow.parquet", origin)
    with _parsing(origin, "a Parquet file"):
        file = parquet.ParquetFile(io.BytesIO(data))
        about = file.metadata
        unpacked = sum(about.row_group(k).total_byte_size for k in range(about.num_row_groups))
    _limits.check_rows(about.num_rows, origin)
    _limits.check_cells(about.num_rows * about.num_columns, origin)
    _limits.check_bytes(unpacked, origin)
    with _parsing(origin, "a Parquet file"):
        table = file.read(use_threads=False)
    return _from_frame(table, origin)


def _from_frame(frame: Any, origin: str) -> CellGrid:
    """Frames are known by their methods, so that none of their libraries is imported."""
    if hasattr(frame, "collect") and hasattr(frame, "collect_schema"):  # A lazy Polars frame.
        frame = frame.collect()
    if hasattr(frame, "iloc") and hasattr(frame, "columns"):  # pandas
        if any(name is not None and name not in frame.columns for name in frame.index.names):
            frame = frame.reset_index(allow_duplicates=True)
        header = list(frame.columns)
        series = [frame.iloc[:, j] for j in range(len(header))]
        series = [
            s if isinstance(s.dtype, np.dtype) and s.dtype.kind in "iuf" else _pandas_cells(s)
            for s in series
        ]
    elif hasattr(frame, "get_columns"):  # Polars
        header, series = frame.columns, frame.get_columns()
    elif hasattr(frame, "column_names"):  # Arrow
        header, series = frame.column_names, frame.columns
    elif isinstance(frame, Mapping):
        header, series = list(frame), list(frame.values())
    else:
        raise TypeError(
            "a table is a path, a pandas or Polars frame, or a dict of columns, not "
            f"{type(frame).__name__}"
        )
    lengths = {-1 if isinstance(s, str) or not hasattr(s, "__len__") else len(s) for s in series}
    if len(lengths) != 1 or -1 in lengths:
        raise ValueError(f"{origin} needs columns that are lists of one length")
    length = lengths.pop()
    _limits.check_rows(length, origin)
    _limits.check_cells(length * len(series), origin)
    columns = [_frame_cells(s) for s in series]
    filled = np.zeros(length, bool)
    for column in columns:
        if isinstance(column, np.ndarray):
            filled |= ~np.isnan(column)
        elif not filled.all():
            filled |= np.array([bool(as_text(cell)) for cell in column], bool)
    kept = np.flatnonzero(filled)
    if len(kept) < length:
        columns = [take(column, kept) for column in columns]
    return CellGrid(origin, header, columns, (kept + 1).tolist(), True)


def take(column: Column, rows: np.ndarray) -> Column:
    """The cells of a column at the given positions."""
    return column[rows] if isinstance(column, np.ndarray) else [column[i] for i in rows.tolist()]


def _pandas_cells(series: Any) -> list[Any]:
    return [None if gap else cell for cell, gap in zip(series, series.isna(), strict=True)]


def _frame_cells(series: Any) -> Column:
    if isinstance(series, list | tuple | range):
        return series
    values = np.asarray(series)
    kind = values.dtype.kind
    # Whole numbers with gaps come as floats, which would spoil long member numbers.
    if kind in "iu" or (kind == "f" and not (np.abs(values) > 2**53).any()):
        return values
    listing = getattr(series, "to_pylist", None) or getattr(series, "to_list", values.tolist)
    return listing()
