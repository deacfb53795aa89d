"""xlsx and xlsm. Names are matched without their namespace, which strict OOXML changes."""

import posixpath
import re
import zipfile
from collections.abc import Iterator, Sequence
from functools import cache, partial
from typing import IO, NamedTuple
from urllib.parse import unquote
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from afpo_jax.tables._sources.workbooks.cells import (
    Style,
    error_cell,
    plain,
    style_of,
    uncomputed,
)
from afpo_jax.tables._sources.workbooks.sheet import Sheet, Tab

_TRUE = ("1", "true")
_ESCAPE = re.compile(r"_x([0-9A-Fa-f]{4})_")
_DIGITS = "0123456789"


class Package:
    """The parts of an xlsx or xlsb file, found as its own tables of links say."""

    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._archive = archive
        self._entries = {name.replace("\\", "/").lower(): name for name in archive.namelist()}
        if "_rels/.rels" not in self._entries:
            raise ValueError("it is a zip archive of other files")
        self.workbook = dict(self._links("").values())["officeDocument"]
        links = self._links(self.workbook)
        self.parts = dict(links.values())  # By kind.
        self.sheets = {key: part for key, (kind, part) in links.items() if kind == "worksheet"}

    def open(self, part: str) -> IO[bytes]:
        return self._archive.open(self._entries[part.lower()])

    def tree(self, part: str) -> Element:
        with self.open(part) as file:
            return ElementTree.parse(file).getroot()

    def ends(self, part: str) -> Iterator[Element]:
        """Each element of a large part, once it is complete."""
        with self.open(part) as file:
            for _, element in ElementTree.iterparse(file):
                yield element

    def _links(self, part: str) -> dict[str, tuple[str, str]]:
        folder, name = posixpath.split(part)
        links = {}
        for link in self.tree(posixpath.join(folder, "_rels", f"{name}.rels")):
            target = posixpath.normpath(posixpath.join(folder, unquote(link.attrib["Target"])))
            links[link.attrib["Id"]] = posixpath.basename(link.attrib["Type"]), target.lstrip("/")
        return links


class Shared(NamedTuple):
    """What the cells of all of a workbook's sheets refer to."""

    strings: Sequence[str]
    styles: Sequence[Style]
    computed: bool  # Whether a formula's 0 is its result, and no placeholder.

    def number(self, value: float, style: int) -> object:
        return (self.styles[style] if style < len(self.styles) else plain)(value)


def tabs(package: Package, origin: str) -> list[Tab]:
    book = package.tree(package.workbook)
    if _name(book.tag) != "workbook":
        raise ValueError("it is another kind of document")
    # A spreadsheet records its calculation. A writer that made none asks for one on loading.
    computed = any(
        found.get("fullCalcOnLoad") not in _TRUE and found.get("calcCompleted", "1") in _TRUE
        for found in book.iterfind("{*}calcPr")
    )
    from_1904 = any(found.get("date1904") in _TRUE for found in book.iterfind("{*}workbookPr"))
    shared = Shared(list(_strings(package)), _styles(package, from_1904), computed)
    found = []
    for entry in book.iterfind("{*}sheets/{*}sheet"):
        link = next((value for key, value in entry.items() if key.endswith("}id")), None)
        if link in package.sheets:  # Charts have sheets too.
            read = partial(_read, package, package.sheets[link], shared, origin)
            visible = entry.get("state", "visible") == "visible"
            found.append(Tab(_unescaped(entry.attrib["name"]), visible, read))
    return found


def _strings(package: Package) -> Iterator[str]:
    if "sharedStrings" in package.parts:
        for element in package.ends(package.parts["sharedStrings"]):
            if _name(element.tag) == "si":
                yield _text(element)
                element.clear()


def _styles(package: Package, from_1904: bool) -> list[Style]:
    if "styles" not in package.parts:
        return []
    root = package.tree(package.parts["styles"])
    formats = root.iterfind("{*}numFmts/{*}numFmt")
    codes = {int(found.attrib["numFmtId"]): found.get("formatCode", "") for found in formats}
    used = (int(found.get("numFmtId", 0)) for found in root.iterfind("{*}cellXfs/{*}xf"))
    return [style_of(format_id, codes, from_1904) for format_id in used]


def _read(package: Package, part: str, shared: Shared, origin: str, most: int | None) -> Sheet:
    sheet, row = Sheet(origin), -1
    arrays: list[tuple[range, range]] = []  # Where uncomputed formulas of several cells reach.
    for element in package.ends(part):
        name = _name(element.tag)
        if name == "row":
            row = int(element.get("r", row + 2)) - 1
            if most is not None and row >= most:
                break
            if element.get("hidden") in _TRUE or float(element.get("ht", 1)) == 0:
                sheet.hidden_rows.add(row)
            column = -1
            for cell in element:
                where = cell.get("r")
                column = _column(where.rstrip(_DIGITS)) if where else column + 1
                sheet.put(row, column, _value(cell, shared, arrays))
            element.clear()
        elif name == "mergeCell":
            sheet.merged.append(_span(element.attrib["ref"]))
        elif name == "col" and (
            element.get("hidden") in _TRUE or float(element.get("width", 1)) == 0
        ):
            first, last = int(element.attrib["min"]), int(element.attrib["max"])
            sheet.hidden_columns.append(range(first - 1, last))
    for rows, columns in arrays:
        # Only the first cell of an array holds its formula.
        sheet.fill(rows, columns, sheet.get(rows[0], columns[0]))
    return sheet


def _value(cell: Element, shared: Shared, arrays: list[tuple[range, range]]) -> object:
    kind, stored, formula = cell.get("t", "n"), None, None
    for child in cell:
        name = _name(child.tag)
        if name == "v":
            stored = child.text or ""
        elif name == "f":
            formula = child
        elif name == "is":
            kind, stored = "inlineStr", _text(child)
    if formula is not None and _is_placeholder(kind, stored, shared.computed):
        if formula.get("t") == "array" and "ref" in formula.attrib:
            arrays.append(_span(formula.attrib["ref"]))
        return uncomputed(formula.text or "")
    if kind == "e":
        return error_cell(stored or "")
    if not stored:
        return None
    if kind == "n":
        return shared.number(float(stored), int(cell.get("s", 0)))
    if kind == "s":
        return shared.strings[int(stored)]
    if kind == "b":
        return stored in _TRUE
    return _unescaped(stored) if kind == "str" else stored


def _is_placeholder(kind: str, stored: str | None, computed: bool) -> bool:
    if not stored:
        return not (computed and kind in ("str", "inlineStr") and stored is not None)
    return not computed and kind == "n" and float(stored) == 0


def _text(string: Element) -> str:
    """A string's runs joined, without the guides to their pronunciation."""
    runs = (run for run in string if _name(run.tag) in ("t", "r"))
    found = (t.text or "" for run in runs for t in run.iter() if _name(t.tag) == "t")
    return _unescaped("".join(found))


def _unescaped(text: str) -> str:
    """`_x000D_` is a carriage return. Characters past 16 bits come as two such escapes."""
    if "_x" not in text:
        return text
    units = _ESCAPE.sub(lambda match: chr(int(match[1], 16)), text)
    return units.encode("utf-16", "surrogatepass").decode("utf-16", "replace")


def _span(reference: str) -> tuple[range, range]:
    corners = re.findall(r"([A-Z]+)\$?(\d+)", reference)
    (left, top), (right, bottom) = corners[0], corners[-1]
    return range(int(top) - 1, int(bottom)), range(_column(left), _column(right) + 1)


def _name(tag: str) -> str:
    return tag[tag.find("}") + 1 :]


@cache
def _column(letters: str) -> int:
    if not re.fullmatch("[A-Z]{1,3}", letters):
        raise ValueError("a cell has no valid address")
    return sum((ord(c) - ord("A") + 1) * 26**k for k, c in enumerate(reversed(letters))) - 1
