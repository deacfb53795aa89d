"""Working out only some of the many members who differ in nothing but their claim rate.

Their figures, alone and under a rule, are smooth in the rate, so the others' are interpolated, in
logs. Each member who was worked out is also predicted from their neighbours, and where that fails,
nobody is guessed.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from afpo_jax.comparison._figures import Figures
from afpo_jax.comparison._kinds import distinct_members
from afpo_jax.disutility import Disutility
from afpo_jax.losses import Marginals

FEW_KINDS = 2000  # Up to this many, working out everyone takes about a second.
_SPACING = 0.12  # Between the members worked out, in the log of the rate.
_REFINEMENT, _FINEST = 4, 1e-3  # Where many are left, the spacing shrinks so, down to this.
_NODES = 4  # A cubic.
_TOLERANCE = 1e-3  # In a prediction across twice the spacing, a tenth of `RESOLUTION`.

RISKS = "value_at_risk", "tail_value_at_risk"
WorkOut = Callable[[np.ndarray], None]


class Cohorts(NamedTuple):
    """Members with one label differ only in their claim rate, and so in their mean."""

    labels: np.ndarray | None  # None if every member is to be worked out.
    means: np.ndarray

    def fill_in(
        self, figures: Figures, fields: Sequence[str], members: np.ndarray, work_out: WorkOut
    ) -> None:
        """Complete `log_expected` and these other `fields` for `members`."""
        spacing = _SPACING
        while self.labels is not None and len(members) > FEW_KINDS and spacing > _FINEST:
            idle, members = members[self.means[members] == 0], members[self.means[members] > 0]
            if not members.size:
                return work_out(idle)
            members = members[np.lexsort((self.means[members], self.labels[members]))]
            cohorts, x = self.labels[members], np.log(self.means[members])
            ends = np.diff(cohorts) != 0
            marked = np.append(True, ends | (np.diff(x // spacing) != 0)) | np.append(ends, True)
            work_out(np.append(idle, members[marked]))
            members = _interpolate(figures, fields, members, cohorts, x, marked)
            spacing /= _REFINEMENT
        if members.size:
            work_out(members)


def cohorts_of(disutility: Disutility, laws: Marginals, means: np.ndarray, kinds: int) -> Cohorts:
    """The cohorts of a pool with so many kinds of member."""
    if kinds <= FEW_KINDS:
        return Cohorts(None, means)
    return Cohorts(distinct_members(disutility, laws.kinds(apart_from_rate=True))[1], means)


def _interpolate(
    figures: Figures,
    fields: Sequence[str],
    members: np.ndarray,
    cohorts: np.ndarray,
    x: np.ndarray,
    marked: np.ndarray,
) -> np.ndarray:
    """Fill in sorted members from those `marked` as known, and return whom that does not serve."""
    anchors, rest = np.flatnonzero(marked), np.flatnonzero(~marked)
    least, middle, most = figures.log_expected[:, members[anchors]]
    known = np.vstack([*(np.log(getattr(figures, f)[members[anchors]]) for f in fields), middle])
    first, stop = (
        np.searchsorted(cohorts[anchors], cohorts[anchors], s) for s in ("left", "right")
    )

    def predict(at: np.ndarray, nodes: np.ndarray) -> np.ndarray:
        nodes = np.clip(nodes, 0, len(anchors) - 1)  # A cohort with too few is not trusted.
        return _polynomial(x[anchors][nodes], known[:, nodes], x[at])

    own, steps = np.arange(len(anchors)), np.arange(_NODES)[:, None]
    others = np.clip(own - _NODES // 2, first, stop - _NODES - 1) + steps
    guess = predict(anchors, others + (others >= own))
    trusted = ((guess == known) | (abs(guess - known) <= _TOLERANCE)).all(axis=0)
    trusted &= stop - first > _NODES

    left = np.searchsorted(anchors, rest) - 1
    found = predict(rest, np.clip(left - 1, first[left], stop[left] - _NODES) + steps)
    doubt = np.where(np.isinf(middle), 0, [middle - least, most - middle])
    less, more = np.maximum(doubt[:, left], doubt[:, left + 1])
    sound = trusted[left] & trusted[left + 1] & ~np.isnan(found).any(axis=0)
    guessed, found = members[rest[sound]], found[:, sound]
    for field, logs in zip(fields, found, strict=False):
        getattr(figures, field)[guessed] = np.exp(logs)
    figures.log_expected[:, guessed] = found[-1] + [
        -less[sound],
        np.zeros(sound.sum()),
        more[sound],
    ]
    return members[rest[~sound]]


def _polynomial(x: np.ndarray, y: np.ndarray, at: np.ndarray) -> np.ndarray:
    """Lagrange's, for x of shape (nodes, m) and y (figures, nodes, m). A flat y may be inf."""
    ratios = (at - x) / (x[:, None] - x)
    weights = np.where(np.eye(len(x), dtype=bool)[..., None], 1, ratios).prod(axis=1)
    values = (weights * y).sum(axis=1)
    flat = (y == y[:, :1]).all(axis=1)
    return np.where(flat, y[:, 0], np.where(np.isfinite(values), values, np.nan))
