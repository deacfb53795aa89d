"""The law of a model's total, and the figures under the rules that need no more than it."""

import numpy as np

from afpo_jax._solver import Rule
from afpo_jax.analysis import blocks, member_shares
from afpo_jax.comparison import _divergence
from afpo_jax.comparison._ceded import Ceded
from afpo_jax.comparison._far_tail import far_tail, one_large_claim
from afpo_jax.comparison._figures import (
    RESOLUTION,
    Figures,
    Progress,
    deviation,
    risk_measures,
    survival,
)
from afpo_jax.comparison._preferences import Preferences, log_expectation
from afpo_jax.comparison._totals import AFFORDABLE, sorted_law, thinned, with_tail
from afpo_jax.losses import LossModel, Marginals
from afpo_jax.severity import Tail

_MOST_CUMULANTS = 200  # Each costs a pass over the members.
_THINNED = 256  # About as many totals as thinning leaves.


class Sharing:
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
            self.deviation = self.spread(self.totals.values[:, None], np.full(1, centre))[0]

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
            figures.std[members] = self.spread(shares, figures.mean[members])
            if not infinite[members].all():
                marginals = self.ceded.log_marginals(levels, log_alpha, members)
                sizes = preferences.log_disutility_of_shares(shares, marginals, members)
                figures.log_expected[:, members] = self.log_expected(sizes, shares)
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
                figures.log_expected[:, members] = self.log_expected(sizes, shares)
        figures.log_expected[:, infinite] = np.inf
        figures.finite = ~infinite & ~np.isnan(preferences.rate)

        members = preferences.in_need_of_cumulants(figures, self.chosen)
        rates, index = np.unique((preferences.rate * fractions)[members], return_inverse=True)
        if 0 < len(rates) <= _MOST_CUMULANTS and not (self.mixed or self.ceded.present):
            kinds = self.sources.take(self.chosen)
            cumulants = np.array([kinds.cumulant(t) @ self.counts for t in rates])
            preferences.use_cumulants(figures, members, cumulants[index])
        return figures

    def _add_premiums(self, figures: Figures) -> np.ndarray:
        """Add them to the largest payments, and return for whom that is more than they can bear."""
        premiums = self.ceded.premiums
        figures.largest = figures.largest + premiums
        if not premiums.any():
            return premiums > 0
        everyone = np.arange(len(premiums))
        return (premiums > 0) & self.preferences.unbearable(figures.largest, everyone)

    def spread(self, shares: np.ndarray, mean: np.ndarray) -> np.ndarray:
        """The standard deviation of shares that have a row for each of `totals`."""
        found = deviation(shares, mean, self.totals.far_probs, self.totals.doubt)
        return np.where(self.coarse & (mean > 0), np.nan, found)

    def log_expected(self, sizes: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """The rows of `Figures.log_expected` for such shares, given log |v| at each."""
        probs, doubt = self.totals.far_probs[:, None], self.totals.doubt[:, None]
        found = log_expectation(sizes, shares < 0, probs, doubt)
        found[:, self.coarse & np.isfinite(found[0])] = np.nan
        return found
