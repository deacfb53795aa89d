"""The figures for a loss model when each member pays their conditional mean."""

import numpy as np

from afpo_jax._member_shares import blocks
from afpo_jax.aggregation import Conditioned
from afpo_jax.comparison import _divergence
from afpo_jax.comparison._far_tail import one_large_claim
from afpo_jax.comparison._figures import RESOLUTION, Figures, Progress, risk_measures
from afpo_jax.comparison._sharing import Sharing
from afpo_jax.losses import LossModel
from afpo_jax.severity import Tail

_BAND = np.array([[0.98], [1.02]])  # Claims this near an amount stand for the density at it.


def conditional_figures(
    sharing: Sharing, model: LossModel, alone: Figures, tail: Tail, report: Progress
) -> Figures:
    """The rule under which each member pays E[X_i | S]. `tail` is of their own losses."""
    total, kinds, preferences = sharing.total, sharing.kinds, sharing.preferences
    totals = total.totals
    figures, table, swamped = _conditioned(sharing, model, alone, report)
    far = totals.values[totals.in_pool :]
    band = one_large_claim(far, total.mean) * _BAND
    density = np.subtract(*kinds.claims_above(band.ravel()).reshape(2, -1))[:, None]
    last = np.flatnonzero(totals.far_probs[: totals.in_pool])[-1]
    infinite, endless, unknown = _divergence.under_conditional_mean(
        kinds, tail, total.tail, preferences, alone
    )
    infinite |= preferences.skipped

    def work_out(some: np.ndarray) -> None:
        for members in blocks(some, len(totals.values)):
            mean = alone.mean[members]
            shares = table[:, kinds.of_member[members]] * mean
            if far.size:
                # Far out the total holds one large claim, and this is the chance that it is theirs.
                each, places = np.unique(members, return_inverse=True)
                above = kinds.sources.take(each).claims_above(band.ravel())[:, places]
                chance = np.where(density > 0, (above[: far.size] - above[far.size :]) / density, 0)
                beyond = mean + np.maximum(far - total.mean, 0)[:, None] * chance
                floor = shares[last] if total.tail.exponential > 0 else 0
                shares = np.concatenate([shares, np.maximum(beyond, floor)])
            shares = np.minimum(shares, alone.largest[members])
            # Conditional means can jump from one total to the next, which thinning would miss.
            faithful = abs(totals.probs @ shares - mean) <= RESOLUTION / 4 * mean
            faithful &= ~swamped[members]
            figures.std[members] = np.where(faithful, total.spread(shares, mean), np.nan)
            if not infinite[members].all():
                sizes = preferences.log_disutility(shares, members)
                found = total.log_expected(sizes, shares, preferences.as_power(members))
                found[1:, (~faithful | unknown[members]) & (found[0] < np.inf)] = np.nan
                figures.log_expected[:, members] = found
        figures.log_expected[:, infinite] = np.inf

    sharing.cohorts.fill_in(figures, ("std",), kinds.chosen, work_out)

    faithless = abs(figures.mean - alone.mean) > RESOLUTION / 4 * alone.mean
    figures.tail_value_at_risk[faithless | swamped] = figures.value_at_risk[swamped] = np.nan
    figures.mean, figures.largest = alone.mean, alone.largest
    figures.std[endless] = np.inf
    return figures


def _conditioned(
    sharing: Sharing, model: LossModel, alone: Figures, report: Progress
) -> tuple[Figures, np.ndarray, np.ndarray]:
    """Risk measures, the chosen members' shares over their means, and who is swamped."""
    total, kinds, n = sharing.total, sharing.kinds, model.size
    whole, totals = total.whole, total.totals
    figures, column = Figures(n), np.full(n, -1)
    column[kinds.chosen] = np.arange(len(kinds.chosen))
    rows = total.rows[: totals.in_pool]
    table = np.zeros((len(rows), len(kinds.chosen)), np.float32)
    done, probs = 0, whole.probs[: whole.in_pool]
    report("Finding conditional means", done, n)
    given = Conditioned(model, whole.values[: whole.in_pool], brief=True)
    swamped = np.zeros(n, bool)
    for members, weights, curve, curves in given.curves():
        if given.blur.any():
            # A total is taken to say nothing of claims that its grid swamps.
            weight, mean, variance = (
                np.bincount(curve, x, len(curves))[:, None]
                for x in (weights, alone.mean[members], alone.std[members] ** 2)
            )
            lost = given.blur * mean > RESOLUTION * variance
            curves = np.where(lost, mean / weight, curves)
            swamped[members] = (lost @ probs > RESOLUTION)[curve]
        figures.set_risk(members, weights * risk_measures(curves.T, probs, sharing.level)[:, curve])
        own = (column[members] >= 0) & (alone.mean[members] > 0)
        scale = weights[own] / alone.mean[members[own]]
        table[:, column[members[own]]] = curves[:, rows][curve[own]].T * scale
        report("Finding conditional means", done := done + len(members), n)
    return figures, table, swamped
