"""The page's figures as text."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from afpo_jax.comparison import Comparison, Outcome

_TITLES = {
    "alone": "Alone",
    "afpo": "This rule",
    "uniform": "Equal shares",
    "mean_proportional": "In proportion to expected loss",
    "conditional_mean": "Conditional mean",
}
_MEASURES = ("mean", "std", "value_at_risk", "tail_value_at_risk", "certainty_equivalent")
_NAMED = 12


def money(amount: float, digits: int | None = None) -> str:
    """An amount to a sensible number of decimals, or to `digits` significant ones."""
    if not math.isfinite(amount):
        return "not resolved" if math.isnan(amount) else "infinite"
    if digits is not None:
        amount = float(f"{amount:.{digits}g}")
    size = abs(amount)
    if size == 0:
        return "0"
    if not 1e-6 <= size < 1e15:
        return f"{amount:.2e}"
    leading = math.floor(math.log10(size))
    if digits is None and size >= 1:
        return f"{amount:,.{0 if size >= 1e4 else 2}f}"
    return f"{amount:,.{max((digits or 3) - 1 - leading, 0)}f}"


class Members:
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
            notes = outcome.worse_off + 2 * outcome.above_largest_loss
            columns.append(np.vstack([*(getattr(outcome, name) for name in _MEASURES), notes]))
        self._names, self._table = names, np.vstack(columns).T.copy()
        self._payments = len(payments)

    def row(self, member: int) -> list[list[str]]:
        values = self._table[member].tolist()
        *amounts, cap = values[: self._payments]
        row = [[*map(money, amounts), "no cap" if cap == math.inf else money(cap)]]
        worse, above = "worse off", "can pay more than their largest loss"
        for start in range(self._payments, len(values), len(_MEASURES) + 1):
            *measures, note = values[start : start + len(_MEASURES) + 1]
            notes = ("", worse, above, f"{worse}; {above}")
            row.append([*(money(amount, 3) for amount in measures), notes[int(note)]])
        return row

    def packed(self) -> dict[str, Any]:
        """All rows for the page's search box, with each distinct row and text stored once."""
        kinds: dict[bytes, int] = {}
        texts: dict[str, int] = {}
        rows, row_of = [], []
        for member, values in enumerate(self._table.astype(np.float64)):
            kind = kinds.setdefault(values.tobytes(), len(kinds))
            if kind == len(rows):
                cells = (cell for part in self.row(member) for cell in part)
                rows.append([texts.setdefault(cell, len(texts)) for cell in cells])
            row_of.append(kind)
        return {"names": list(self._names), "row_of": row_of, "rows": rows, "texts": list(texts)}


def summary(comparison: Comparison, names: Sequence[str]) -> list[dict[str, Any]]:
    """For staying alone and for each rule: the measures summed over members, and who is hurt."""
    by_size = np.argsort(-comparison.alone.mean, kind="stable")

    def who(flags: np.ndarray) -> dict[str, Any]:
        members = by_size[flags[by_size]]
        return {"count": len(members), "names": [names[i] for i in members[:_NAMED]]}

    def describe(name: str, outcome: Outcome) -> dict[str, Any]:
        columns = [getattr(outcome, measure) for measure in _MEASURES]
        equivalents = outcome.certainty_equivalent
        return {
            "key": name,
            "title": _TITLES[name],
            "fair": np.allclose(outcome.mean, comparison.alone.mean, rtol=2e-3, atol=0),
            "sums": [money(np.inf if np.inf in x else x.sum(), 3) for x in columns[1:]],
            "worse_off": who(outcome.worse_off),
            "above": who(outcome.above_largest_loss),
            "undecided": int(outcome.undecided.sum()),
            "steadier": int((outcome.std < 0.99 * comparison.alone.std).sum()),
            "infinite": int(np.isinf(equivalents).sum()),
            "unresolved": int(np.isnan(equivalents).sum()),
        }

    return [describe(name, outcome) for name, outcome in comparison.outcomes().items()]
