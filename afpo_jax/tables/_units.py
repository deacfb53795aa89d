"""The unit of a table's amounts: one currency, and neither thousands nor per cent."""

from collections.abc import Collection, Sequence

from afpo_jax.tables import _margins
from afpo_jax.tables._numbers import is_percentage
from afpo_jax.tables._table import CURRENCY_NOTE, Table
from afpo_jax.tables._words import quoted

# Ways to write one currency, so that "$" beside "USD" is not taken for a mixture.
_SAME_CURRENCY = {"EUR": "€", "GBP": "£", "USD": "$", "US$": "$", "JPY": "¥", "kr.": "kr"}
_SIGN_OF = {
    **dict.fromkeys(["CAD", "AUD", "NZD", "SGD", "HKD", "MXN"], "$"),
    **dict.fromkeys(["DKK", "NOK", "SEK", "ISK"], "kr"),
    **{"CNY": "¥", "INR": "₹", "KRW": "₩", "PLN": "zł", "CZK": "Kč", "HUF": "Ft", "BRL": "R$"},
}
_HEADER = -1  # In place of a row.


def currency_of(written: str) -> str:
    return _SAME_CURRENCY.get(written, written)


def heading_currencies(table: Table, columns: Sequence[int]) -> dict[str, tuple[int, int]]:
    currencies: dict[str, tuple[int, int]] = {}
    for j in columns:
        if note := CURRENCY_NOTE.search(table.headings[j]):
            currencies.setdefault(currency_of(note[1]), (_HEADER, j))
    require_one_currency(table, currencies)
    return currencies


def require_one_currency(table: Table, currencies: dict[str, tuple[int, int]]) -> None:
    # Under the heading "Loss (CAD)", $5 is in Canadian dollars.
    headed = [name for name, (row, _) in currencies.items() if row == _HEADER]
    same = {_SIGN_OF.get(name) for name in headed}
    places = [at for name, at in currencies.items() if name not in same or name in headed]
    if len(places) > 1:
        one, other, *_ = places
        fix = "Convert to one currency"
        if one[0] != _HEADER:
            raise table.clash(one, other, "is in another currency than", fix)
        problem = f"is in another currency than column {quoted(table.headings[one[1]])}. {fix}"
        row, j = other
        if row == _HEADER:
            raise ValueError(f"{table.origin}: column {quoted(table.headings[j])} {problem}")
        raise table.error(row, j, f"{quoted(table.columns[j][row])} {problem}")


def refuse_multiples(table: Table, money: Collection[int]) -> None:
    remarks = {f"row {number}": ",".join(cells) for number, cells in table.remarks.items()}
    if 0 not in money:  # The corner of a table often holds its unit.
        remarks["the first heading"] = table.headings[0]
    for place, text in remarks.items():
        if _margins.names_a_multiple(text):
            raise ValueError(
                f"{table.origin}: {place} says {quoted(text)}, so the amounts seem to be in "
                "thousands or millions. Write them in full and remove those words, or start "
                "them with # to take the numbers as they stand"
            )


def refuse_percentages(table: Table, money: Sequence[int]) -> None:
    for j in money:
        for row, cell in enumerate(table.columns[j]):
            if is_percentage(cell):
                shown = cell if isinstance(cell, str) else f"{100 * cell:.10g}%"
                problem = f"{quoted(shown)} is a percentage, not money. Write the amount"
                raise table.error(row, j, problem)
