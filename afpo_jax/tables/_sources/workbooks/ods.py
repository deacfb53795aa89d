"""OpenDocument spreadsheets."""

import re
import zipfile
from collections.abc import Iterator, Mapping
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from afpo_jax.tables import _limits
from afpo_jax.tables._numbers import Percentage
from afpo_jax.tables._sources.workbooks.cells import Style, error_cell, plain, style, uncomputed
from afpo_jax.tables._sources.workbooks.sheet import Sheet, Tab

_OFFICE, _TABLE, _TEXT, _STYLE, _NUMBER = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{name}:1.0}}"
    for name in ("office", "table", "text", "style", "datastyle")
)
_CALC_TYPE = "{urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0}value-type"
_ROW, _COLUMN = f"{_TABLE}table-row", f"{_TABLE}table-column"
_CELL = f"{_TABLE}table-cell"
_SPREADSHEETS = re.compile(rb"generator>[^<]*(office|gnumeric|calligra|google)", re.IGNORECASE)
_SHOWN_ERROR = re.compile(r"#[A-Z/0]+[!?]|#N/A|Err:\d+")
_BREAKS = (f"{_TEXT}s", f"{_TEXT}tab", f"{_TEXT}line-break")
_WIDEST_PADDING = 255


def tabs(archive: zipfile.ZipFile, origin: str) -> list[Tab]:
    """All sheets are in one part, so all are read at once."""
    names = archive.namelist()
    computed = "meta.xml" in names and bool(_SPREADSHEETS.search(archive.read("meta.xml")))
    styles = _Styles()
    if "styles.xml" in names:
        styles.learn(ElementTree.fromstring(archive.read("styles.xml")))
    found, reader, cells = [], _SheetReader(styles, computed, origin), 0
    with archive.open("content.xml") as file:
        for _, element in ElementTree.iterparse(file):
            if element.tag == _ROW:
                reader.add_row(element)
                element.clear()
            elif element.tag == _COLUMN:
                reader.add_column(element)
            elif element.tag == f"{_OFFICE}automatic-styles":
                styles.learn(element)
            elif element.tag == f"{_TABLE}table":
                visible = element.get(f"{_TABLE}style-name") not in styles.hidden
                found.append(Tab(element.get(f"{_TABLE}name", ""), visible, reader.read))
                cells += sum(map(len, reader.sheet.rows.values()))
                _limits.check_cells(cells, origin)
                reader = _SheetReader(styles, computed, origin)
    return found


class _Styles:
    """A cell's style names its number format, or a parent that does."""

    def __init__(self) -> None:
        self.hidden: set[str] = set()
        self._formats: dict[str, Style] = {}
        self._links: dict[str, str] = {}

    def learn(self, root: Element) -> None:
        for element in root.iter():
            name = element.get(f"{_STYLE}name", "")
            if element.tag == f"{_NUMBER}percentage-style":
                self._formats[name] = Percentage
            elif element.tag == f"{_NUMBER}number-style":
                self._formats[name] = style("".join(map(_as_code, element)))
            elif element.tag == f"{_STYLE}style":
                parent = element.get(f"{_STYLE}parent-style-name", "")
                self._links[name] = element.get(f"{_STYLE}data-style-name", parent)
                if any(child.get(f"{_TABLE}display") == "false" for child in element):
                    self.hidden.add(name)

    def of(self, name: str) -> Style:
        seen = set()
        while name in self._links and name not in seen:
            seen.add(name)
            name = self._links[name]
            if name in self._formats:
                return self._formats[name]
        return plain


def _as_code(part: Element) -> str:
    """A piece of a number format, as Excel would write it."""
    if part.tag == f"{_NUMBER}text":
        return _literal(part)
    if part.tag != f"{_NUMBER}number":
        return "." if part.tag.startswith(_NUMBER) else ""
    if int(part.get(f"{_NUMBER}decimal-places", 0)) or part.get(f"{_NUMBER}grouping") == "true":
        return "0.0"
    code = ["0"] * min(int(part.get(f"{_NUMBER}min-integer-digits", 0)), _WIDEST_PADDING)
    digits = len(code)
    for position, text in sorted((int(e.get(f"{_NUMBER}position", 0)), _literal(e)) for e in part):
        code.insert(max(digits - position, 0), text)
    return "".join(code)


def _literal(element: Element) -> str:
    return "".join(f"\\{character}" for character in element.text or "")


class _SheetReader:
    """Rows, columns and cells each say how often they repeat, in place of where they are."""

    def __init__(self, styles: _Styles, computed: bool, origin: str) -> None:
        self.sheet = Sheet(origin)
        self._styles, self._computed = styles, computed
        self._column_styles: list[tuple[range, str]] = []
        self._next_row = self._next_column = 0

    def read(self, most: int | None) -> Sheet:
        return self.sheet

    def add_column(self, element: Element) -> None:
        columns = _run(self._next_column, element, "columns-repeated")
        self._next_column = columns.stop
        if name := element.get(f"{_TABLE}default-cell-style-name"):
            self._column_styles.append((columns, name))
        if _is_hidden(element):
            self.sheet.hidden_columns.append(columns)

    def add_row(self, element: Element) -> None:
        rows, columns = _run(self._next_row, element, "rows-repeated"), range(0)
        self._next_row = rows.stop
        for cell in element:
            columns = _run(columns.stop, cell, "columns-repeated")
            if cell.tag != _CELL:  # What a merge covers may keep a value that nobody sees.
                continue
            name = cell.get(f"{_TABLE}style-name") or element.get(
                f"{_TABLE}default-cell-style-name"
            )
            value = self._value(cell, name, columns.start)
            if value is None or value == "":
                continue
            self.sheet.fill(rows, columns, value)
            tall = _run(rows.start, cell, "rows-spanned")
            wide = _run(columns.start, cell, "columns-spanned")
            if len(tall) * len(wide) > 1:
                self.sheet.merged.append((tall, wide))
        if rows.start in self.sheet.rows and _is_hidden(element):
            self.sheet.hidden_rows.update(rows)

    def _value(self, cell: Element, style_name: str | None, column: int) -> object:
        kind, formula = cell.get(f"{_OFFICE}value-type"), cell.get(f"{_TABLE}formula")
        shown = "\n".join("".join(_text(p)) for p in cell if p.tag == f"{_TEXT}p")
        # Older programs store an error as the number 0, and only show it as an error.
        if "error" in (kind, cell.get(_CALC_TYPE)) or (formula and _SHOWN_ERROR.fullmatch(shown)):
            return error_cell(shown)
        value = _stored(cell.attrib, kind, shown)
        if formula is not None and not value:
            has_result = kind is not None or len(cell) > 0
            if not (self._computed and has_result):
                return uncomputed(formula.partition("=")[2])
        if kind != "float" or not isinstance(value, float):
            return value
        by_column = (name for columns, name in self._column_styles if column in columns)
        return self._styles.of(style_name or next(by_column, ""))(value)


def _stored(about: Mapping[str, str], kind: str | None, shown: str) -> object:
    if kind in ("float", "currency", "percentage") and f"{_OFFICE}value" in about:
        number = float(about[f"{_OFFICE}value"])
        return Percentage(number) if kind == "percentage" else number
    if kind == "boolean":
        return about[f"{_OFFICE}boolean-value"].lower() == "true"
    return about.get(f"{_OFFICE}{kind}-value") or shown


def _text(element: Element) -> Iterator[str]:
    yield element.text or ""
    for child in element:
        if child.tag in _BREAKS:
            yield " " * min(int(child.get(f"{_TEXT}c", 1)), _WIDEST_PADDING)
        elif child.tag != f"{_OFFICE}annotation":
            yield from _text(child)
        yield child.tail or ""


def _run(start: int, element: Element, attribute: str) -> range:
    count = int(element.get(f"{_TABLE}number-{attribute}", 1))
    if count < 1:
        raise ValueError(f"number-{attribute} is {count}")
    return range(start, start + count)


def _is_hidden(element: Element) -> bool:
    return element.get(f"{_TABLE}visibility", "visible") != "visible"
