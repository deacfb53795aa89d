"""What a workbook's cell stands for, given its number format, error or formula."""

import re
from collections.abc import Callable, Mapping
from datetime import datetime, timedelta
from functools import partial
from typing import Self, TypeAlias

from afpo_jax.tables._numbers import Percentage
from afpo_jax.tables._sources.grid import Unreadable
from afpo_jax.tables._words import quoted

Style: TypeAlias = Callable[[float], object]

# The codes of the two binary formats.
_ERRORS = {0: "#NULL!", 7: "#DIV/0!", 15: "#VALUE!", 23: "#REF!", 29: "#NAME?", 36: "#NUM!"}
_ERRORS |= {42: "#N/A"}
# Formats that a file refers to by number alone. Only their kind matters here.
_DATE_IDS = (*range(14, 23), *range(27, 37), *range(45, 48), *range(50, 59))
_BUILT_IN = {9: "0%", 10: "0.00%"} | dict.fromkeys(_DATE_IDS, "yyyy-mm-dd")
# Quoted text, an escaped character, padding, a colour or locale in brackets, or one character.
_TOKEN = re.compile(r'"([^"]*)"|\\(.)|[_*].|\[(?![hms]+\])[^\]]*\]|(general|.)', re.I | re.S)
_DATE_PARTS = set("dmyhs")
_EPOCHS = {False: datetime(1899, 12, 30), True: datetime(1904, 1, 1)}


class Padded(int):
    """A whole number that is an id such as 007 as a name, and 7 as an amount."""

    _text: str

    def __new__(cls, value: int, text: str) -> Self:
        cell = super().__new__(cls, value)
        cell._text = text
        return cell

    def __str__(self) -> str:
        return self._text


def error_cell(error: str | int) -> Unreadable:
    text = (error if isinstance(error, str) else _ERRORS.get(error)) or "#ERROR!"
    return Unreadable(
        text, f"the cell holds the error {quoted(text)}. Mend its formula, or type the value"
    )


def uncomputed(formula: str = "") -> Unreadable:
    """Programs that write formulas without computing them store nothing for the result, or 0."""
    text = f"={formula.removeprefix('=') or '...'}"
    which = f" {quoted(text)}" if formula else ""
    return Unreadable(
        text,
        f"the formula{which} has no computed value. Open the file in a spreadsheet, recalculate "
        "all of it (Ctrl+Alt+F9 in Excel, Ctrl+Shift+F9 in LibreOffice) and save it, or type the "
        "value",
    )


def plain(value: float) -> float:
    return int(value) if value.is_integer() else value


def style_of(format_id: int, codes: Mapping[int, str], from_1904: bool) -> Style:
    """How to read numbers that have one of a workbook's formats."""
    return style(codes.get(format_id) or _BUILT_IN.get(format_id, ""), from_1904)


def style(code: str, from_1904: bool = False) -> Style:
    """How to read numbers in a format such as `0.0%`, `"M"000` or `d/m/yyyy`."""
    parts: list[str | None] = []  # Text that is shown as it is, with None for each digit.
    signs = ""
    for text, escaped, sign in _TOKEN.findall(code):
        if sign == ";":  # What follows is for negative numbers, zero and text.
            break
        signs += sign.lower() if len(sign) == 1 else ""
        parts.append(None if sign in ("0", "#") else text or escaped or sign)
    if _DATE_PARTS.intersection(signs):
        return partial(_date, _EPOCHS[from_1904])
    if "%" in signs:
        return Percentage
    if signs.count("0") > 1 and set(".,/?e").isdisjoint(signs):
        return partial(_padded, parts, signs.count("0"))
    return plain


def _date(epoch: datetime, days: float) -> object:
    try:
        return epoch + timedelta(days)
    except (OverflowError, ValueError):
        problem = f"{days:g} is formatted as a date. Format the cell as a number"
        return Unreadable("########", problem)


def _padded(parts: list[str | None], zeros: int, value: float) -> float:
    if value < 0 or not value.is_integer():
        return value
    digits = list(str(int(value)).zfill(zeros))
    first, shown = parts.index(None), []
    for k, part in reversed(list(enumerate(parts))):
        if part is not None:
            shown.append(part)
        elif digits:  # The first place takes all the digits that are left.
            shown.append("".join(digits) if k == first else digits.pop())
    return Padded(int(value), "".join(reversed(shown)))
