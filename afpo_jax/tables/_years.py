"""The year of a record, from a year, a span such as 2019/20, or a date in any order."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from afpo_jax.tables._numbers import is_blank, read_number
from afpo_jax.tables._words import as_name, quoted

NO_YEAR = -1

_CALENDAR = range(1800, 2200)
_PERIODS = range(1000)  # Years may also just be numbered.
_YEAR = r"(?:1[89]|2[01])\d\d"
_ISO = re.compile(rf"{_YEAR}-\d\d-\d\d")
_COMPACT = re.compile(rf"({_YEAR})(?:0[1-9]|1[0-2])(?:[0-3]\d(?:T?\d{{4,6}}Z?)?)?")
_SPAN = re.compile(rf"\D*({_YEAR}) ?[-–/] ?(\d\d|{_YEAR})")
_TIME = re.compile(r"\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[-+]\d\d:?\d\d)?")
_WHOLE_YEAR = re.compile(rf"(?<!\d){_YEAR}(?!\d)")
DAY_NUMBERS = range(20_000, 60_000)  # A spreadsheet's count of days, from 1954 to 2064.


class YearColumn(NamedTuple):
    years: np.ndarray  # With `NO_YEAR` for a cell that has none.
    has_dates: bool
    has_spans: bool


def read_years(cells: Sequence[object]) -> YearColumn:
    """Read a column. A date gives its calendar year, and a span its first."""
    # A million times of day are a few thousand dates.
    texts = [cell if isinstance(cell, str) else str(cell) for cell in cells]
    days = [text[:10] if len(text) > 10 and _ISO.match(text) else text for text in texts]
    found = {text: _year(as_name(text)) for text in set(days)}
    kinds = {kind for _, kind in found.values()}
    years = {text: year for text, (year, _) in found.items()}
    column = np.fromiter(map(years.__getitem__, days), int, len(days))
    return YearColumn(column, "date" in kinds, "span" in kinds)


def why_no_year(cell: object) -> str:
    if is_blank(cell):
        return "the cell is empty. Give the year or the date"
    number = read_number(cell).point
    if number is not None and DAY_NUMBERS.start <= number < DAY_NUMBERS.stop:
        return f"{quoted(cell)} may be a spreadsheet's number for a day. Format the cell as a date"
    return (
        f"{quoted(cell)} is neither a year nor a date with a year of four digits. Write one such "
        "as 2024 or 2024-03-31"
    )


def _year(text: str) -> tuple[int, str]:
    if compact := _COMPACT.fullmatch(text.removesuffix(".0")):
        return int(compact[1]), "date"
    numbers = [int(x) for x in read_number(text)[:2] if x is not None and x.is_integer()]
    for allowed in (_CALENDAR, _PERIODS):
        for number in numbers:
            if number in allowed:
                return number, "year"
    span = _SPAN.fullmatch(text)
    if span and int(span[2]) % 100 == (int(span[1]) + 1) % 100 and int(span[2]) > 12:
        return int(span[1]), "span"
    years = _WHOLE_YEAR.findall(_TIME.sub(" ", text))
    if len(years) != 1:
        return NO_YEAR, ""
    # FY2019 is a year. 2006/07 may be a span or a month, and is 2006 either way.
    return int(years[0]), "date" if len(re.findall(r"\d+", text)) > 1 and not span else "year"
