"""The page's figures as text."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from afpo_jax.comparison import Comparison, Outcome
from afpo_jax.comparison._figures import RESOLUTION

_TITLES = {
    "alone": "Alone",
    "afpo": "This rule",
    "uniform": "Equal shares",
    "mean_proportional": "In proportion to expected loss",
    "conditional_mean": "Conditional mean",
}
_MEASURES = ("mean", "std", "value_at_risk", "tail_value_at_risk", "certainty_equivalent")
_NAMED = 12
_ROUNDING = 1e-4  # Of a standard deviation from a rule solved in float32.
_VERDICTS = ("", "worse off", "cannot tell if worse off")
_ABOVE = ("", "can pay more than their largest loss")
_NOTES = ["; ".join(filter(None, (verdict, above))) for above in _ABOVE for verdict in _VERDICTS]


def rounded(amount: float) -> str:
    """An amount to three significant digits, which is as far as the comparison can be trusted."""
    if not math.isfinite(amount):
        return "not resolved" if math.isnan(amount) else "infinite"
    if amount == 0:
        return "0"
    text = f"{amount:.2e}"
    exponent = int(text.partition("e")[2])
    return f"{float(text):,.{max(2 - exponent, 0)}f}" if -6 <= exponent < 15 else text


def money_format(means: np.ndarray) -> Callable[[float], str]:
    """Write amounts with one number of decimals, enough for four digits of a usual member's."""
    usual = np.median(means[means > 0])
    decimals = 0 if usual >= 1000 else max(3 - math.floor(math.log10(usual)), 2)

    def money(amount: float) -> str:
        if amount == math.inf:
            return "no cap"
        return f"{amount:,.{decimals}f}" if abs(amount) >= 10**-decimals else rounded(amount)

    return money


class MemberRows:
    """Each member's row of the page.

    A row is a list. It starts with the member's payments, and goes on with a list for each rule
    that holds its measures and then a note.
    """

    def __init__(
        self, names: Sequence[str], payments: np.ndarray, comparison: Comparison | None
    ) -> None:
        outcomes = [] if comparison is None else comparison.outcomes().values()
        columns = [payments]
        for outcome in outcomes:
            notes = outcome.worse_off + 2 * outcome.undecided + 3 * outcome.above_largest_loss
            columns.append(np.vstack([*(getattr(outcome, name) for name in _MEASURES), notes]))
        self._names, self._table = names, np.vstack(columns).T.copy()
        self._payments, self._money = len(payments), money_format(payments[0])

    def row(self, member: int) -> list[list[str]]:
        values = self._table[member].tolist()
        row = [[*map(self._money, values[: self._payments])]]
        for start in range(self._payments, len(values), len(_MEASURES) + 1):
            *measures, note = values[start : start + len(_MEASURES) + 1]
            row.append([*map(rounded, measures), _NOTES[int(note)]])
        return row

    def packed(self) -> dict[str, Any]:
        """All rows for the page's search box, with each distinct row and text stored once."""
        kinds: dict[bytes, int] = {}
        texts: dict[str, int] = {}
        rows: list[list[int]] = []
        row_of = []
        for member, values in enumerate(self._table):
            kind = kinds.setdefault(values.tobytes(), len(kinds))
            if kind == len(rows):
                cells = (cell for part in self.row(member) for cell in part)
                rows.append([texts.setdefault(cell, len(texts)) for cell in cells])
            row_of.append(kind)
        return {"names": list(self._names), "row_of": row_of, "rows": rows, "texts": list(texts)}


def _steadier(outcome: Outcome, alone: Outcome, exact: bool) -> tuple[int, int]:
    """How many members' payments vary less than their losses, and for how many that is unknown."""
    margin = _ROUNDING if exact else RESOLUTION
    less = outcome.std < (1 - margin) * alone.std - 1e-9 * alone.mean
    # Exact figures that are this close are equal. Others could lie either way.
    not_less = ~less if exact else outcome.std > (1 + margin) * alone.std
    not_less = (not_less & ~np.isnan(outcome.std)) | (alone.std == 0)
    return int(less.sum()), int((~less & ~not_less).sum())


def summary(comparison: Comparison, names: Sequence[str], exact: bool) -> list[dict[str, Any]]:
    """For staying alone and for each rule: the measures summed over members, and who is hurt.

    The figures are `exact` if they come from scenarios.
    """
    by_size = np.argsort(-comparison.alone.mean, kind="stable")

    def who(flags: np.ndarray) -> dict[str, Any]:
        members = by_size[flags[by_size]]
        return {"count": len(members), "names": [names[i] for i in members[:_NAMED]]}

    def describe(name: str, outcome: Outcome) -> dict[str, Any]:
        columns = [getattr(outcome, measure) for measure in _MEASURES]
        equivalents = outcome.certainty_equivalent
        steadier, perhaps_steadier = _steadier(outcome, comparison.alone, exact)
        return {
            "key": name,
            "title": _TITLES[name],
            "fair": np.allclose(outcome.mean, comparison.alone.mean, rtol=2e-3, atol=0),
            "sums": [rounded(np.inf if np.inf in x else x.sum()) for x in columns[1:]],
            "worse_off": who(outcome.worse_off),
            "above": who(outcome.above_largest_loss),
            "undecided": int(outcome.undecided.sum()),
            "steadier": steadier,
            "perhaps_steadier": perhaps_steadier,
            "both_infinite": int(
                (np.isinf(equivalents) & np.isinf(comparison.alone.certainty_equivalent)).sum()
            ),
            "unlimited": bool(np.isinf(outcome.largest).all()),
            "infinite": int(np.isinf(equivalents).sum()),
            "unresolved": int(np.isnan(equivalents).sum()),
        }

    return [describe(name, outcome) for name, outcome in comparison.outcomes().items()]
