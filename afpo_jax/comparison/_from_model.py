"""The figures for a loss model: each member's own law, the total's, and then each rule in turn."""

import numpy as np

from afpo_jax._core import widened
from afpo_jax._solver import Rule
from afpo_jax.aggregation import Conditioned
from afpo_jax.analysis import blocks, member_shares
from afpo_jax.comparison import _divergence
from afpo_jax.comparison._alone import add_grid_figures, exact_figures
from afpo_jax.comparison._ceded import Ceded
from afpo_jax.comparison._cohorts import FEW_KINDS, fill_in
from afpo_jax.comparison._far_tail import far_tail, one_large_claim
from afpo_jax.comparison._figures import (
    RESOLUTION,
    Figures,
    Progress,
    deviation,
    risk_measures,
    survival,
)
from afpo_jax.comparison._kinds import distinct_members
from afpo_jax.comparison._preferences import Preferences, log_expectation
from afpo_jax.comparison._totals import AFFORDABLE, sorted_law, thinned, with_tail
from afpo_jax.losses import LossModel, Marginals
from afpo_jax.severity import Tail

_MOST_CUMULANTS = 200  # Each costs a pass over the members.
_THINNED = 256  # About as many totals as thinning leaves.
_LOWEST_YEARS = 1e-9  # Totals this unlikely and low move no figure, and would need a tilt more.
_BAND = np.array([[0.98], [1.02]])  # Claims this near an amount stand for the density at it.


def model_figures(
    rule: Rule,
    model: LossModel,
    ceded: Ceded,
    preferences: Preferences,
    level: float,
    report: Progress,
) -> tuple[dict[str, Figures], np.ndarray, np.ndarray]:
    """The figures of one member of each kind, those members, and the kind of each member."""
    model = widened(model)  # In NumPy, where nothing is compiled.
    laws, tail = model.marginals(), model.tail()
    sources = laws if model.independent else model.marginals(attributed=True)
    labels = [laws.kinds()] if sources is laws else [laws.kinds(), sources.kinds()]
    if ceded.present:  # Its cost may be split in any way.
        parts = ceded.premiums, np.asarray(rule.pool.means)
        labels += [np.unique(part, return_inverse=True)[1] for part in parts]
    chosen, kinds = distinct_members(rule.disutility, *labels)

    alone = exact_figures(model, tail, preferences)
    exposed = chosen[alone.mean[chosen] > 0]

    def work_out(members: np.ndarray) -> None:
        add_grid_figures(alone, laws, tail, preferences, members, len(exposed), level, report)

    if len(exposed) <= FEW_KINDS:
        work_out(exposed)
    else:
        _, cohorts = distinct_members(rule.disutility, laws.kinds(apart_from_rate=True))
        fill_in(alone, exposed, cohorts[exposed], work_out)

    report("Comparing rules", 0, 1)
    counts, shared = np.bincount(kinds), alone.mean
    if ceded.present:
        shared = np.asarray(rule.pool.means, float)
    sharing = _Sharing(rule, model, ceded, sources, preferences, alone, chosen, counts, level)
    figures = {
        "alone": alone,
        "afpo": sharing.afpo(report),
        "uniform": sharing.proportional(np.full(model.size, 1 / model.size)),
        "mean_proportional": sharing.proportional(shared / shared.sum()),
    }
    if not (sharing.mixed or ceded.present):
        figures["conditional_mean"] = sharing.conditional_mean(tail, report)
    return figures, chosen, kinds


class _Sharing:
    """The law of the total after any cover, and what the chosen members pay under each rule."""

    def __init__(
        self,
        rule: Rule,
        model: LossModel,
        ceded: Ceded,
        sources: Marginals,
        preferences: Preferences,
        alone: Figures,
        chosen: np.ndarray,
        counts: np.ndarray,
        level: float,
    ) -> None:
        self.rule, self.model, self.preferences, self.alone = rule, model, preferences, alone
        self.sources, self.chosen, self.counts, self.level = sources, chosen, counts, level
        self.mixed = any(part.factor is not None for part in sources.parts)
        self.ceded, self.mean = ceded, alone.mean.sum()
        self.largest = float(ceded.retained(alone.largest.sum()))
        self.variance, self.tail = float(model.total_variance()), model.total_tail()
        heavy = self.tail.exponential == 0
        if ceded.present and self.largest < np.inf:
            self.tail = Tail(moments=np.inf, exponential=np.inf)

        def retained_claims(claims: np.ndarray) -> np.ndarray:
            """To raise the total beyond the retention, a claim must also use up the cover."""
            through = claims >= one_large_claim(np.float64(ceded.retention), self.mean)
            more = ceded.limit if ceded.limit < np.inf else 0  # Or `largest` ends the law.
            return self.pooled_claims((claims + through * more)[:, 0])[:, None]

        orders = preferences.highest_order(chosen)
        if self.tail.exponential == 0:  # Exponential growth is then infinite, and needs no tail.
            orders = np.where(preferences.rate[chosen] > 0, 2, orders)
        order = min(orders.max(), self.tail.moments)
        values, probs = sorted_law(rule.pool)
        tail = far_tail(
            values[:, None],
            survival(probs)[:, None],
            retained_claims,
            mean=self.mean,
            largest=self.largest,
            heavy=heavy,
            order=order,
            huge=preferences.huge,
        )
        self.whole = self.totals = with_tail(values, probs, tail, order, self.variance)
        self.rows = np.arange(len(self.whole.values))
        if len(self.rows) * len(chosen) > AFFORDABLE and len(self.rows) > _THINNED:
            self.rows, self.totals = thinned(self.whole, level)
        # A grid too coarse for the variance of the total is too coarse for any share's spread.
        centre = probs @ values if ceded.present else self.mean
        squares = (self.totals.values - centre) ** 2
        allowed = RESOLUTION * self.variance + self.totals.doubt @ squares + 1e-12 * self.mean**2
        excess = self.totals.far_probs @ squares - self.variance
        # A cover lowers the variance, to a figure that only the grid can give.
        self.coarse = (excess if ceded.present else abs(excess)) > allowed
        self.deviation = np.sqrt(self.variance)
        if ceded.present and (self.largest < np.inf or self.variance < np.inf):
            self.deviation = self._deviation(self.totals.values[:, None], np.full(1, centre))[0]

    def pooled_claims(self, amounts: np.ndarray) -> np.ndarray:
        """The expected number of claims above each amount, in the whole pool."""
        total = np.zeros(len(amounts))
        if not total.size:
            return total
        for block in blocks(np.arange(len(self.chosen)), len(amounts)):
            block = np.unique(block)
            total += (
                self.sources.take(self.chosen[block]).claims_above(amounts) @ self.counts[block]
            )
        return total

    def afpo(self, report: Progress) -> Figures:
        rule, preferences, totals = self.rule, self.preferences, self.totals
        figures, log_alpha = Figures(self.model.size), np.asarray(rule.log_alpha, float)
        present = log_alpha > -np.inf
        caps = np.where(present, preferences.upper, 0)
        # The rule says nothing of totals above Σ caps, so for it the law ends with the pool's.
        top = totals.values[: totals.in_pool].max()
        ceiling = np.inf if caps.sum() == np.inf else top
        levels = np.asarray(rule.log_multiplier(np.minimum(totals.values, ceiling)))

        figures.largest = caps
        if self.largest < caps.sum() * (1 - 1e-6):
            figures.largest = np.asarray(rule.shares(self.largest), float)
        infinite, endless = _divergence.under_afpo(preferences, present, self.tail)
        if caps.sum() < np.inf:
            infinite, endless = np.zeros((2, len(caps)), bool)
            if abs(self.largest - caps.sum()) <= 1e-6 * caps.sum():
                infinite = present & preferences.unbearable(caps, np.arange(len(caps)))
        infinite = infinite | self._add_premiums(figures)
        for done, members in enumerate(groups := list(blocks(self.chosen, len(levels)))):
            report("Comparing rules", done, len(groups))
            shares = self.ceded.premiums[members] + member_shares(rule, levels, members)
            figures.set_risk(members, risk_measures(shares, totals.probs, self.level))
            figures.std[members] = self._deviation(shares, figures.mean[members])
            if not infinite[members].all():
                marginals = self.ceded.log_marginals(levels, log_alpha, members)
                sizes = preferences.log_disutility_of_shares(shares, marginals, members)
                figures.log_expected[:, members] = self._log_expectation(sizes, shares)
        figures.std[endless] = np.inf
        figures.log_expected[:, infinite] = np.inf
        figures.finite = ~infinite & ~np.isnan(preferences.rate[present & (caps == np.inf)]).any()
        return figures

    def proportional(self, fractions: np.ndarray) -> Figures:
        """The rule under which each member pays a fixed fraction of the total."""
        preferences, totals = self.preferences, self.totals
        figures, everyone = Figures(len(fractions)), np.arange(len(fractions))
        risk = risk_measures(self.whole.values[:, None], self.whole.probs, self.level)
        figures.set_risk(everyone, self.ceded.premiums + risk * fractions)
        figures.std = np.where(fractions > 0, fractions * self.deviation, 0)
        figures.largest = np.where(fractions > 0, fractions * self.largest, 0)
        infinite = preferences.diverges(fractions, self.tail, self.largest, everyone)
        infinite |= self._add_premiums(figures)
        for members in blocks(self.chosen, len(totals.values)):
            if not infinite[members].all():
                shares = self.ceded.premiums[members] + np.outer(totals.values, fractions[members])
                sizes = preferences.log_disutility(shares, members)
                figures.log_expected[:, members] = self._log_expectation(sizes, shares)
        figures.log_expected[:, infinite] = np.inf
        figures.finite = ~infinite & ~np.isnan(preferences.rate)

        members = preferences.in_need_of_cumulants(figures, self.chosen)
        rates, index = np.unique((preferences.rate * fractions)[members], return_inverse=True)
        if 0 < len(rates) <= _MOST_CUMULANTS and not (self.mixed or self.ceded.present):
            kinds = self.sources.take(self.chosen)
            cumulants = np.array([kinds.cumulant(t) @ self.counts for t in rates])
            preferences.use_cumulants(figures, members, cumulants[index])
        return figures

    def _conditioned(self, report: Progress) -> tuple[Figures, np.ndarray, np.ndarray]:
        """Risk measures, the chosen members' shares over their means, and who is swamped."""
        whole, totals, alone = self.whole, self.totals, self.alone
        n = self.model.size
        figures, column = Figures(n), np.full(n, -1)
        column[self.chosen] = np.arange(len(self.chosen))
        rows = self.rows[: totals.in_pool]
        table = np.zeros((len(rows), len(self.chosen)), np.float32)
        done, probs = 0, whole.probs[: whole.in_pool]
        report("Finding conditional means", done, n)
        least = whole.values[np.searchsorted(np.cumsum(probs), _LOWEST_YEARS)]
        given = Conditioned(self.model, np.maximum(whole.values[: whole.in_pool], least))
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
            figures.set_risk(
                members, weights * risk_measures(curves.T, probs, self.level)[:, curve]
            )
            own = (column[members] >= 0) & (alone.mean[members] > 0)
            scale = weights[own] / alone.mean[members[own]]
            table[:, column[members[own]]] = curves[:, rows][curve[own]].T * scale
            report("Finding conditional means", done := done + len(members), n)
        return figures, table, swamped

    def conditional_mean(self, tail: Tail, report: Progress) -> Figures:
        """The rule under which each member pays E[X_i | S]. `tail` is of their own losses."""
        preferences, totals, alone = self.preferences, self.totals, self.alone
        figures, table, swamped = self._conditioned(report)
        far = totals.values[totals.in_pool :]
        band = one_large_claim(far, self.mean) * _BAND
        density = np.subtract(*self.pooled_claims(band.ravel()).reshape(2, -1))[:, None]
        last = np.flatnonzero(totals.far_probs[: totals.in_pool])[-1]
        infinite, endless, unknown = _divergence.under_conditional_mean(
            self.sources, tail, self.tail, preferences, alone, self.pooled_claims
        )
        for columns in blocks(np.arange(len(self.chosen)), len(totals.values)):
            members = self.chosen[columns]
            mean = alone.mean[members]
            shares = table[:, columns] * mean
            if far.size:
                # Far out the total holds one large claim, and this is the chance that it is theirs.
                some, places = np.unique(members, return_inverse=True)
                above = self.sources.take(some).claims_above(band.ravel())[:, places]
                chance = np.where(density > 0, (above[: far.size] - above[far.size :]) / density, 0)
                beyond = mean + np.maximum(far - self.mean, 0)[:, None] * chance
                floor = shares[last] if self.tail.exponential > 0 else 0
                shares = np.concatenate([shares, np.maximum(beyond, floor)])
            shares = np.minimum(shares, alone.largest[members])
            # Conditional means can jump from one total to the next, which thinning would miss.
            faithful = abs(totals.probs @ shares - mean) <= RESOLUTION / 4 * mean
            faithful &= ~swamped[members]
            figures.std[members] = np.where(faithful, self._deviation(shares, mean), np.nan)
            if not infinite[members].all():
                sizes = preferences.log_disutility(shares, members)
                found = self._log_expectation(sizes, shares)
                found[1:, (~faithful | unknown[members]) & (found[0] < np.inf)] = np.nan
                figures.log_expected[:, members] = found

        faithless = abs(figures.mean - alone.mean) > RESOLUTION / 4 * alone.mean
        figures.tail_value_at_risk[faithless | swamped] = figures.value_at_risk[swamped] = np.nan
        figures.mean, figures.largest = alone.mean, alone.largest
        figures.std[endless] = np.inf
        figures.log_expected[:, infinite] = np.inf
        return figures

    def _add_premiums(self, figures: Figures) -> np.ndarray:
        """Add them to the largest payments, and return for whom that is more than they can bear."""
        premiums = self.ceded.premiums
        figures.largest = figures.largest + premiums
        if not premiums.any():
            return premiums > 0
        everyone = np.arange(len(premiums))
        return (premiums > 0) & self.preferences.unbearable(figures.largest, everyone)

    def _deviation(self, shares: np.ndarray, mean: np.ndarray) -> np.ndarray:
        found = deviation(shares, mean, self.totals.far_probs, self.totals.doubt)
        return np.where(self.coarse & (mean > 0), np.nan, found)

    def _log_expectation(self, sizes: np.ndarray, shares: np.ndarray) -> np.ndarray:
        probs, doubt = self.totals.far_probs[:, None], self.totals.doubt[:, None]
        found = log_expectation(sizes, shares < 0, probs, doubt)
        found[:, self.coarse & np.isfinite(found[0])] = np.nan
        return found
