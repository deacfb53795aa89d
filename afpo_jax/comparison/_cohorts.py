"""Working out only some of the many members who differ in nothing but their claim rate.

Their own figures are smooth in the rate, so the others' are interpolated, in logs. Each member who
was worked out is also predicted from their neighbours, and where that fails, nobody is guessed.
"""

from collections.abc import Callable

import numpy as np

from afpo_jax.comparison._figures import Figures

FEW_KINDS = 2000  # Up to this many, working out everyone takes about a second.
_SPACING = 0.12  # Between the members worked out, in the log of the rate.
_NODES = 4  # A cubic.
_TOLERANCE = 1e-3  # In a prediction across twice the spacing, a tenth of `RESOLUTION`.


def fill_in(
    figures: Figures,
    members: np.ndarray,
    cohorts: np.ndarray,
    work_out: Callable[[np.ndarray], None],
) -> None:
    """Complete the figures of `members`. Those with one label in `cohorts` differ only in rate."""
    order = np.lexsort((figures.mean[members], cohorts))
    members, cohorts, x = members[order], cohorts[order], np.log(figures.mean[members[order]])
    ends = np.diff(cohorts) != 0
    marked = np.append(True, ends | (np.diff(x // _SPACING) != 0)) | np.append(ends, True)
    anchors, rest = np.flatnonzero(marked), np.flatnonzero(~marked)
    work_out(members[anchors])

    least, middle, most = figures.log_expected[:, members[anchors]]
    risks = np.log([figures.value_at_risk, figures.tail_value_at_risk])[:, members[anchors]]
    known = np.vstack([risks, middle])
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
    figures.value_at_risk[guessed], figures.tail_value_at_risk[guessed] = np.exp(found[:2])
    figures.log_expected[:, guessed] = found[2] + [-less[sound], np.zeros(sound.sum()), more[sound]]
    if not sound.all():
        work_out(members[rest[~sound]])


def _polynomial(x: np.ndarray, y: np.ndarray, at: np.ndarray) -> np.ndarray:
    """Lagrange's, for x of shape (nodes, m) and y (figures, nodes, m). A flat y may be inf."""
    ratios = (at - x) / (x[:, None] - x)
    weights = np.where(np.eye(len(x), dtype=bool)[..., None], 1, ratios).prod(axis=1)
    values = (weights * y).sum(axis=1)
    flat = (y == y[:, :1]).all(axis=1)
    return np.where(flat, y[:, 0], np.where(np.isfinite(values), values, np.nan))
