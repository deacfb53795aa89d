"""Claims that have several rows: one for each valuation, or one for each payment."""

import re

import numpy as np

from afpo_jax.columns import (
    NO_DATE,
    as_text,
    codes_of,
    first_rows,
    is_blank,
    is_text,
    joint_codes,
    quoted,
    read_dates,
    several,
    without_noise,
)
from afpo_jax.tables._roles import COLUMN_FLAG
from afpo_jax.tables._table import Table, require_amounts
from afpo_jax.tables._years import NO_YEAR

_CHOICE = (
    "Say what the rows are with --claim-rows (in Python, claim_rows=): valuations to take each "
    "claim's latest, payments to add them, or claims if each row is one"
)
_ID = r"(_?(number|num|no|nr|nbr|id|identifier|ref|reference|key|seq|#))+"
_HEADINGS = {  # For each role, the likeliest first.
    "claim": (f"(claim|clm){_ID}", f"(file|case|loss){_ID}", "claim"),
    "valuation": (
        r"(date_(of_)?)?(e?valuation|valued|evaluated|val|eval|as_?of|as_?at|snapshot|extract)"
        r"(_?(as_?of|as_?at|date|dt|on|at|year|yr|month|quarter|period))*",
        r"(report|data|status|loss_run)_as_?(of|at)(_date)?|loss_run_date",
    ),
    "payment": (
        rf"(payment|pay|paid|transaction|trans|txn|check|cheque)(_?(date|dt|on)|{_ID})",
        "date_(paid|of_payment)",
    ),
}
_NO_NUMBER = re.compile(r"0*|0\.0|tb[acd]|unknown|pending|\?+")
# Numbers that start again for each member or year are shared between members. A few may be slips.
_MOST_SHARED = 1.1


def find_column(table: Table, role: str) -> int | None:
    """The column of claim numbers, of the dates of valuations, or of what tells payments apart."""
    if table.roles.headings(role):
        return table.find(role)
    found = (
        j
        for pattern in _HEADINGS[role]
        for j, key in enumerate(table.keys)
        if re.fullmatch(pattern, key)
    )
    return next(found, None)


def as_claims(
    table: Table,
    members: np.ndarray,
    years: np.ndarray | None,
    amounts: np.ndarray,
    losses: list[int],
    is_simulated: bool,
) -> tuple[np.ndarray, np.ndarray, list[int | None]]:
    """The row that stands for each claim, the claim's amount, and the columns that were used.

    A number belongs to one member, and to one year if the years are simulated or numbers recur.
    """
    number, valued, paid = (find_column(table, role) for role in _HEADINGS)
    given, every = table.reader.claim_rows, np.arange(len(table))
    years = np.zeros(len(table), int) if years is None else years
    if given == "claims":
        return every, amounts, [number, valued]
    if number is None:
        rows = _latest_lists(table, valued, joint_codes(members, years))
        if paid is not None and given is None and not is_simulated:
            table.notice(
                f"column {quoted(table.headings[paid])} suggests a row for each payment, but every "
                "row is counted as a claim. If a claim has several, name the column of its number "
                f"with {COLUMN_FLAG.format('claim')}. If not, give --claim-rows claims"
            )
        return rows, amounts[rows], [valued if given else None]
    numbers = _numbers(table, number)
    if numbers is None:
        return every, amounts, [number, valued]
    claims = joint_codes(members, numbers)
    sharing = (claims.max() + 1) / (numbers.max() + 1)
    if is_simulated or sharing > _MOST_SHARED:
        claims = joint_codes(claims, years)
    if claims.max() + 1 == len(table):
        return every, amounts, [number, valued]

    # Corrupt numbers are shared too, and a claim may have a date of payment and yet one row.
    kind = given or _shown_kind(table, claims, valued, None if sharing > _MOST_SHARED else paid)
    if kind is None:
        first = first_rows(claims)[claims]
        row = int((first != every).argmax())
        table.notice(
            f"column {quoted(table.headings[number])} repeats a claim's number in "
            f"{len(table) - claims.max() - 1:,} of {len(table):,} rows, as row {table.rows[row]} "
            f"does that of row {table.rows[first[row]]}. Every row is counted as a claim, which "
            f"is wrong unless the numbers are. {_CHOICE}"
        )
        return every, amounts, [number]
    if kind == "payments":
        rows, how = every, "added up each claim's payments"
        if len(losses) > 1:
            how += ", in every column (so an amount outstanding must not be repeated)"
    elif valued is None:
        rows = np.sort(len(table) - 1 - first_rows(claims[::-1]))
        named = COLUMN_FLAG.format("valuation")
        how = f"took each claim's last row as its latest valuation, as no {named} dates them"
    else:
        rows = _latest(table, valued, claims)
        how = f"took each claim's latest valuation by {quoted(table.headings[valued])}"
        if ties := len(rows) - claims.max() - 1:
            how += f", and added rows that share one ({ties:,})"
    table.notice(
        f"{how}: {len(table):,} rows are {several(claims.max() + 1, 'claim')}"
        + ". If that is wrong, give --claim-rows (in Python, claim_rows=)" * (given is None)
    )
    _mention_moves(table, claims, years, kind)
    if sharing > 1:
        table.notice(
            "some claim numbers are under more than one member, and are a claim of each. If they "
            "are one claim, give its rows one member"
        )
    used = [number, paid if kind == "payments" else valued]
    if len(rows) > claims.max() + 1:  # Once they are added, copies no longer show.
        table.mention_copies(table.others(*losses, *used, *table.labels))
    is_used = np.isin(every, rows)
    require_amounts(table, np.where(is_used, abs(amounts), 0)[:, None], losses[:1])
    # A claim belongs to the year of its first payment.
    by_year = rows[np.argsort(np.where(years == NO_YEAR, np.inf, years)[rows], kind="stable")]
    first = np.sort(by_year[first_rows(claims[by_year])])
    sums = without_noise(np.bincount(claims[rows], amounts[rows]), amounts[rows])
    return first, sums[claims[first]], used


def _numbers(table: Table, column: int) -> np.ndarray | None:
    """A code for each claim number, or None if none repeats. A row without one has its own."""
    cells = table.cells(column)
    texts = cells if is_text(cells) else list(map(as_text, cells))
    joined = "".join(texts)
    is_tidy = joined.isascii() and " " not in joined and joined == joined.upper()
    if len(set(texts if is_tidy else map(str.casefold, map(str.strip, texts)))) == len(cells):
        return None
    found = table.coded(column)
    keys = [name.casefold() for name in found.names]
    is_missing = found.where(lambda name: is_blank(name) or _NO_NUMBER.fullmatch(name.casefold()))
    own = len(keys) + np.arange(len(cells))
    return codes_of(np.where(is_missing, own, codes_of(keys)[found.codes]))


def _shown_kind(
    table: Table, claims: np.ndarray, valued: int | None, paid: int | None
) -> str | None:
    """What the rows are, if just one of the two columns tells a claim's rows apart."""

    def count(column: int | None) -> int:
        apart = claims if column is None else joint_codes(claims, codes_of(table.columns[column]))
        return int(apart.max()) + 1

    by_valuation, by_payment, whole = count(valued), count(paid), count(None)
    if by_valuation == len(table) and by_payment == whole:
        return "valuations"
    # Two payments may fall on one day.
    return "payments" if by_valuation == whole < by_payment else None


def _latest(table: Table, column: int, groups: np.ndarray) -> np.ndarray:
    """The rows that have their group's latest date."""
    codes, _, readings = read_dates(table.cells(column))
    days = readings[:, codes]
    is_undated = (days[0] == NO_DATE) & (np.bincount(groups)[groups] > 1)
    table.refuse(
        is_undated,
        column,
        "the claim has several rows, so each needs the date of its valuation, such as "
        "2024-03-31. If the column is something else, start its heading with #",
    )
    latest = np.full((len(days), groups.max() + 1), NO_DATE)
    for most, each in zip(latest, days, strict=True):
        np.maximum.at(most, groups, each)
    is_latest = days == latest[:, groups]
    table.refuse(
        (is_latest != is_latest[0]).any(axis=0),
        column,
        "whether {cell} is the latest valuation depends on the order of day, month and year. "
        "Write the dates as 2024-03-31",
    )
    rows = np.flatnonzero(is_latest[0])
    # Two times of one day may be two valuations, or the parts of one.
    texts, group = table.coded(column).codes[rows], codes_of(groups[rows])
    table.refuse(
        np.isin(np.arange(len(table)), rows[texts != texts[first_rows(group)][group]]),
        column,
        "{cell} is not written as another of the claim's valuations is, and neither is clearly "
        "the later. Write each as a date alone, such as 2024-03-31, and keep the latest of a day",
    )
    return rows


def _latest_lists(table: Table, valued: int | None, groups: np.ndarray) -> np.ndarray:
    """With no numbers, only whole lists of a member's claims in a year can replace each other."""
    given, name = table.reader.claim_rows, f"name it with {COLUMN_FLAG.format('claim')}"
    if given == "valuations" and valued is not None:
        rows = _latest(table, valued, groups)
        table.notice(
            f"with no claim numbers, took the latest valuation of each member and year: "
            f"{len(rows):,} of {len(table):,} rows"
        )
        return rows
    if given is not None:
        raise ValueError(
            f"{table.origin} has no column of claim numbers to say which {given} are of one claim: "
            f"{name}"
        )
    if valued is not None and joint_codes(groups, codes_of(table.columns[valued])).max() > (
        groups.max()
    ):
        table.notice(
            f"column {quoted(table.headings[valued])} has several valuations, and every row is "
            f"counted as a claim. If a column has claim numbers, {name}. {_CHOICE}"
        )
    return np.arange(len(table))


def _mention_moves(table: Table, claims: np.ndarray, years: np.ndarray, kind: str) -> None:
    first = first_rows(claims)[claims]
    for row in np.flatnonzero(years != years[first])[:1].tolist():
        which = "first payment" if kind == "payments" else "latest valuation"
        table.notice(
            f"rows {table.rows[first[row]]} and {table.rows[row]} have one claim number but "
            f"different years. Such a claim counts in the year of its {which}. If they are "
            "different claims, give each a number of its own"
        )
