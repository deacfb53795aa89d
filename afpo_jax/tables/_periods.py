"""A catastrophe model's period loss table, in the Open Results Data standard.

A sample table (splt) has a row for each period, event, member and sample. A moment table (mplt)
has the mean over the samples instead. Both leave out the periods with no loss.
"""

import math
import re
from collections.abc import Sequence

import numpy as np

from afpo_jax.tables import _joint, _long
from afpo_jax.tables._amounts import read_amounts, require_amounts
from afpo_jax.tables._matching import ABSENT
from afpo_jax.tables._table import Table
from afpo_jax.tables._words import listed

_ANALYTICAL, _SAMPLED = 1, 2  # The values of SampleType.
_MEAN_SAMPLE = -1  # The SampleId of the analytical mean.
_ROUNDING = 5e-7  # The model prints a weight to six decimals.
_SINGLE = 2e-7  # Or saves it in single precision, with this relative error.
_MOST_PERIODS = 2**31  # The model numbers them in 32 bits.
_CLOSE = 1.01  # A count of periods that is known to within this factor needs no notice.
_MARKS = ("periodweight", "sampleid", "sampletype")
# The standard's other columns. One beyond these may tell apart rows that should not be added.
_STANDARD = re.compile(
    "eventid|eventrate|year|month|day|hour|minute|(chanceof|sd|max)loss"
    "|(footprint|(mean|max)?impacted)exposure"
)


def is_model_output(table: Table) -> bool:
    """Whether the table has columns whose rows must not simply be added up."""
    return "quantile" in table.keys or any(_long.find_role(table, m) is not None for m in _MARKS)


def refuse_quantiles(table: Table, instead: str) -> None:
    if "quantile" in table.keys:
        raise ValueError(
            f"{table.origin} holds quantiles, which do not add up over members: give {instead}"
        )


def read_periods(
    table: Table, names: Sequence[str], years: int | None, sample_type: int | None
) -> _joint.Joint:
    """A scenario is a period and a sample. The events in it add."""
    refuse_quantiles(table, "the model's table of period losses (splt or mplt)")
    period = _long.find_role(table, "scenario")
    if period is None and table.roles.headings("year"):
        period = _long.find_role(table, "year")
    if period is None:
        raise ValueError(
            f"{table.origin} has no column 'Period'. Give the model's table of period losses (splt "
            "or mplt), or its table of event losses (melt) with --events (in Python, events=)"
        )
    member, loss = _long.require_role(table, "member"), _long.require_role(table, "loss")
    weight, sample, kind = (_long.find_role(table, role) for role in _MARKS)
    if weight is None:
        weight = _long.find_role(table, "weight")
    table.require_rows()
    columns = [j for j in (period, loss, weight, sample, kind) if j is not None]
    numbers = dict(zip(columns, read_amounts(table, columns, money=[loss]), strict=True))
    mention_other_columns(table, member, *columns)
    amounts = numbers[loss]
    for j in (period, sample, kind):
        if j is not None:
            require_whole(table, j, numbers[j])
    if sample is not None:
        samples = _samples(table, numbers[sample].astype(int), sample_type)
    else:
        kinds = None if kind is None else numbers[kind]
        samples = rows_of_type(table, kinds, sample_type).astype(int)
    # Statistics other than the mean need not be amounts at all.
    amounts = np.where(samples > 0, amounts, 0)
    require_amounts(table, amounts[:, None], [loss], signed=True)

    distinct, periods = np.unique(numbers[period], return_inverse=True)
    chances = np.full(len(distinct), np.nan)
    if weight is not None and not np.isnan(numbers[weight]).all():
        require_amounts(table, numbers[weight][:, None], [weight])
        chances = _long.one_each(table, weight, numbers[weight], periods, "period")
    count, each = _count_periods(table, chances, int(distinct[-1]), years), int(samples.max())
    if count:
        _joint.mention_longer_span(table, period, distinct, count)

    scenarios = np.full(len(table), ABSENT)
    pairs = periods * each + samples - 1
    listed_pairs, scenarios[samples > 0] = np.unique(pairs[samples > 0], return_inverse=True)
    weights = None if count else chances[listed_pairs // each] / each
    members = _long.members_of_rows(table, member, names, amounts)
    losses = _joint.added_up(table, scenarios, members, amounts, names, weights)
    spread = f"with {each:,} sample{'s' * (each > 1)} of each"
    if sample is None or not (numbers[sample] == samples).any(where=samples > 0):
        spread = "with each event's loss at its mean"
    if weights is None:
        table.notice(f"read a model's {count:,} equally likely periods, {spread}")
        return _joint.over_years(table, losses, None, count * each)
    quiet = max(1 - weights.sum(), 0)
    table.notice(f"read a model's weighted periods, {spread}. No loss has a chance of {quiet:.6g}")
    return _joint.with_quiet(losses, np.append(weights, quiet), 1)


def mention_other_columns(table: Table, *used: int | None) -> None:
    keys = [key.replace("_", "") for key in table.keys]
    others = (j for j in table.others(*used) if not _STANDARD.fullmatch(keys[j]))
    table.leave_out(others, "not part of a model's table. Rows that differ only there are added")


def require_whole(table: Table, column: int, values: np.ndarray) -> None:
    is_whole = (abs(values) < _MOST_PERIODS) & (values == np.rint(values))
    if not is_whole.all():
        problem = "the model writes a whole number here. Restore it, or remove the row"
        raise table.error(int(is_whole.argmin()), column, problem)


def rows_of_type(table: Table, kinds: np.ndarray | None, sample_type: int | None) -> np.ndarray:
    """A moment table gives each loss twice: by integration, and as the mean of the samples."""
    if kinds is None:
        if sample_type is not None:
            raise ValueError(f"{table.origin} has no column 'SampleType': leave out --sample-type")
        return np.ones(len(table), bool)
    present = np.unique(kinds).astype(int).tolist()
    chosen = sample_type or (_ANALYTICAL if _ANALYTICAL in present else _SAMPLED)
    if chosen not in present:
        raise ValueError(
            f"{table.origin} has no rows of SampleType {chosen}, only {listed(present)}"
        )
    if sample_type is None and len(present) > 1:
        table.notice(
            f"used the rows of SampleType {chosen}. For the means of the model's samples, give "
            f"--sample-type {_SAMPLED} (in Python, sample_type=)"
        )
    return kinds == chosen


def _samples(table: Table, ids: np.ndarray, sample_type: int | None) -> np.ndarray:
    """Each row's sample from 1, or 0 for a row that is not used."""
    analytical = sample_type == _ANALYTICAL or (sample_type is None and ids.max() < 1)
    samples = (ids == _MEAN_SAMPLE).astype(int) if analytical else np.maximum(ids, 0)
    if not samples.any():
        wanted = f"of {_MEAN_SAMPLE}, the mean" if analytical else "above 0"
        raise ValueError(
            f"{table.origin} has no row with a SampleId {wanted}: run the model for it"
        )
    return samples


def _count_periods(table: Table, chances: np.ndarray, last: int, years: int | None) -> int:
    """How many equally likely periods the model has, or 0 if they are not equally likely."""
    weight = float(chances[0])
    if not chances.max() > 0:
        if years is None:
            raise ValueError(
                f"{table.origin} gives no PeriodWeight above 0, so it does not say how many "
                f"periods had no loss: give the number of all with {_joint.YEARS_FLAG}"
            )
        return years
    counts = range(0)
    if not np.ptp(chances) and weight > 1 / _MOST_PERIODS:
        slack = _ROUNDING + _SINGLE * weight if round(weight, 6) == weight else _SINGLE * weight
        counts = range(math.ceil(1 / (weight + slack)), math.floor(1 / (weight - slack)) + 1)
        counts = range(max(counts.start, len(chances)), counts.stop)
    if years is not None:
        if years not in counts:
            raise ValueError(
                f"{table.origin}: its PeriodWeight is not that of {years:,} equally likely "
                "periods. Leave out --years"
            )
        return years
    if not counts:
        if chances.sum() > 1 + _ROUNDING * len(chances):
            raise ValueError(
                f"{table.origin}: the periods' weights sum to {chances.sum():.6g}, which is more "
                "than 1. Give the output of one run, as the model wrote it"
            )
        return 0
    return _likeliest(table, range(last, counts.stop) if last in counts else counts, weight)


def _likeliest(table: Table, counts: range, weight: float) -> int:
    """Of the numbers of periods whose weight rounds to this, the exact one or the roundest."""
    count = round(1 / weight)
    is_exact = count in counts and abs(count * weight - 1) <= _SINGLE
    if not is_exact:
        steps = (10**power for power in reversed(range(len(str(counts[-1])))))
        count = next(n for step in steps if (n := -(-counts.start // step) * step) in counts)
    if len(counts) > 1 and not (is_exact and count <= _CLOSE * counts.start):
        table.notice(
            f"a PeriodWeight of {weight:f} may be rounded, and fits {counts[0]:,} to "
            f"{counts[-1]:,} periods. If the model did not have {count:,}, give the number with "
            + _joint.YEARS_FLAG
        )
    return count
