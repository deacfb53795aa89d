"""A small pool with awkward names, and a reader for the pages made of it."""

import io
from html.parser import HTMLParser

import openpyxl

NAMES = ["</script><i>&amp;", r"_$\x$ 東京"]
LOSSES, WEIGHTS = [[1000, 0], [1000, 2000], [1000, 14_000]], [0.2, 0.7, 0.1]


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.tables, self.sources, self.text, self._cell = [], [], [], "", False
        self.feed(html)
        self.text = " ".join(self.text.split())

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.sources += [value for name, value in attributes if name in ("src", "href")]
        if tag == "table":
            self.tables.append((dict(attributes).get("id"), []))
        if tag == "tr":
            self.tables[-1][1].append([])
        if tag in ("td", "th"):
            self.tables[-1][1][-1].append("")
            self._cell = True

    def handle_endtag(self, tag):
        self._cell &= tag not in ("td", "th")

    def handle_data(self, data):
        if self.tags[-1:] != ["style"]:
            self.text += data
        if self._cell:
            self.tables[-1][1][-1][-1] += data

    def row(self, start, table=None):
        """The first row that starts so, by heading."""
        return next(
            dict(zip(rows[0][1:], row[1:], strict=True))
            for name, rows in self.tables
            for row in rows[1:]
            if row[0] == start and table in (None, name)
        )


def number(text):
    return float(text.replace(",", "").removesuffix("%"))


def sheets(workbook):
    """The stored values of each sheet, row by row."""
    book = openpyxl.load_workbook(io.BytesIO(workbook), data_only=True)
    return {sheet.title: list(sheet.values) for sheet in book}
