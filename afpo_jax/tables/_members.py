"""The members table."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from afpo_jax._solver import solve
from afpo_jax.aggregation import aggregate
from afpo_jax.disutility import Disutility
from afpo_jax.files import Agreement, naming
from afpo_jax.losses import LossModel
from afpo_jax.pool import Pool, Scenarios, StopLoss
from afpo_jax.tables._families import DISUTILITY, FREQUENCY, SEVERITY, Builder, known_keys
from afpo_jax.tables._headings import Headings, Roles, count_of
from afpo_jax.tables._labels import Mark, mark_of
from afpo_jax.tables._numbers import is_blank
from afpo_jax.tables._scenarios import LOSS_ROLES, check_counts, read_scenarios
from afpo_jax.tables._table import Reader, Table
from afpo_jax.tables._totals import Amounts, drop_total_rows
from afpo_jax.tables._words import as_name


@dataclass(frozen=True, eq=False, repr=False)
class Members:
    """A members table, read. Everything is in the order of its rows.

    Attributes:
        names, disutility: who the members are, and their attitudes to risk.
        model: their losses, or None if scenarios give them.
        scenarios, weights: the (scenarios, members) losses and their weights, or None. A large
            long table gives a SciPy sparse array.
    """

    names: tuple[str, ...]
    disutility: Disutility
    model: LossModel | None = None
    scenarios: Scenarios | None = None
    weights: np.ndarray | None = None

    def pool(self, **grid: Any) -> Pool:
        """The pool of these members' losses. Keywords go to `aggregate`."""
        with naming(self.names):
            if self.model is not None:
                return aggregate(self.model, **grid)
            if self.scenarios is None:
                raise ValueError("these members have no losses: give a model or scenarios")
            if grid:
                raise ValueError("scenarios are used as they stand, with no grid to set")
            return Pool.from_scenarios(self.scenarios, self.weights)

    def solve(self, on: Pool | StopLoss | None = None, **options: Any) -> Agreement:
        """Solve on `self.pool()`, on another pool of these members, or on what a cover leaves.

        Keywords go to `afpo.solve`. Errors call members by name.
        """
        on = self.pool() if on is None else on
        pool, cover = (on.pool, on) if isinstance(on, StopLoss) else (on, None)
        with naming(self.names):
            rule = solve(pool, self.disutility, **options)
        return Agreement(
            rule,
            self.names,
            model=self.model,
            scenarios=self.scenarios,
            weights=self.weights,
            cover=cover,
        )

    def __repr__(self) -> str:
        return f"<Members: {len(self.names):,}>"


def read_members(
    table: Any,
    scenarios: Any = None,
    *,
    years: int | None = None,
    sample_type: int | None = None,
    columns: Headings | None = None,
    weights: str | None = None,
    encoding: str | None = None,
    decimal_mark: str | None = None,
    sheet: str | None = None,
    scenarios_sheet: str | None = None,
) -> Members:
    """Read a members table, and the scenarios that give its losses if it has none of its own.

    Each is the path of a CSV, TSV, xlsx or Parquet file, a pandas or Polars frame, or a dict of
    columns. What is left out or assumed is logged as a warning, under "afpo_jax".

    Args:
        table: one row a member.
        scenarios: one row a scenario and one column a member, matched by name; or rows of
            `member`, `year` and `loss`; or a catastrophe model's table of period losses.
        years: how many years the table covers, with the quiet ones that it leaves out.
        sample_type: of a model's losses, 1 for the analytical means or 2 for the samples.
        columns: the headings that stand for the usual ones, as in {"loss": "Paid"}. Give a list
            for a role whose heading differs between the tables.
        weights: the column that weights the scenarios. The default is `weight` or `probability`
            if there is one, and else equal weights.
        encoding: the code page of a file that is not Unicode, such as "cp1251".
        decimal_mark: "point" or "comma", for a table whose own numbers leave it open.
        sheet, scenarios_sheet: the sheet to read, where a workbook has several that would do.

    Raises:
        ValueError: naming the row, member and column at fault.
    """
    if scenarios is None and (weights or scenarios_sheet):
        raise ValueError("weights and a scenarios sheet belong to scenarios, and none were given")
    every = known_keys(DISUTILITY, SEVERITY, FREQUENCY)
    kinds = (DISUTILITY, SEVERITY, FREQUENCY) if scenarios is None else (DISUTILITY,)
    check_counts(years, sample_type, is_used=scenarios is not None)
    roles = Roles(columns, [*LOSS_ROLES, *sorted(every - {"member"})])
    read = Table(table, count_of(every), Reader(encoding, decimal_mark, sheet, roles))
    member = read.require("member", "which names each member", every)
    _drop_totals(read, member, every)
    names = read.name_rows(member)

    builder = Builder(read, *kinds)
    preferences = builder.disutility()
    used = {"member", *(kind.column for kind in kinds), *(p.key for p in builder.wanted)}
    unknown = [j for j, key in enumerate(read.keys) if key not in every]
    model = builder.model() if scenarios is None else None
    read.refuse_slips(unknown, sorted(used.difference(read.keys)))
    read.leave_out(unknown, "not part of a members table")
    idle = [j for j, key in enumerate(read.keys) if key in every - used]
    filled = [j for j in idle if not all(map(is_blank, read.cells(j)))]
    own = known_keys(*kinds)
    read.leave_out((j for j in filled if read.keys[j] in own), "no member's family takes it")
    read.leave_out((j for j in filled if read.keys[j] not in own), "the scenarios give the losses")
    builder.mention_unused_cells()
    builder.mention_zero_limits()
    losses = chances = None
    if scenarios is not None:
        reader = Reader(encoding, decimal_mark, scenarios_sheet, roles)
        losses, chances = read_scenarios(scenarios, names, weights, reader, years, sample_type)
    roles.require_found()
    return Members(names, preferences, model, losses, chances)


def _drop_totals(table: Table, member: int, known: set[str]) -> None:
    """A member called Total has a disutility, and a row of totals has none."""
    family, severity = table.find(DISUTILITY.column), table.find(SEVERITY.column)
    cells = () if family is None else table.cells(family)
    blanks = set(filter(is_blank, {cell for cell in cells if isinstance(cell, str)}))
    rows = [
        row
        for row, cell in enumerate(cells)
        if (cell in blanks if isinstance(cell, str) else is_blank(cell))
    ]
    if not rows:
        return
    marks = np.full(len(table), Mark.DATA)
    for row in rows:
        name = as_name(table.columns[member][row])
        # One empty cell may be a slip in a member's row. Two set the row apart.
        is_apart = not name or (severity is not None and is_blank(table.columns[severity][row]))
        mark = mark_of(name)
        marks[row] = mark if mark >= Mark.MEAN else Mark.ODD if is_apart else Mark.NAMED
    columns = [j for j, key in enumerate(table.keys) if key in known and j != member]
    values = np.stack([table.peek(j) for j in columns], axis=1)
    # Where a sum would mean nothing, as for sigma, a row of totals may show some sort of average.
    own = values[marks == Mark.DATA]
    low = np.fmin.reduce(own, axis=0, initial=np.inf)
    high = np.fmax.reduce(own, axis=0, initial=-np.inf)
    values[(marks >= Mark.MEAN)[:, None] & (values >= low) & (values <= high)] = np.nan
    otherwise = "If it is a member, give it a disutility"
    drop_total_rows(table, Amounts(values, columns, marks, otherwise))
