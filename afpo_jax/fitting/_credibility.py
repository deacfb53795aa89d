"""Bühlmann–Straub credibility."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike


class Credibility(NamedTuple):
    """The estimates of the Bühlmann–Straub model. Arrays have one value for each member.

    Attributes:
        within: s², the variance from period to period of a member with a weight of 1.
        between: a, the variance of the members' true means. It is left negative if it comes out so.
        collective: the mean of `own`, weighted by `credibility`. If `between` is not positive, by
            the members' weights.
        own: each member's weighted mean, or NaN for one with no weight.
        credibility: Z = w / (w + s² / a) for a member of total weight w, or 0 if a is not positive.
        premiums: Z × own + (1 - Z) × collective.
    """

    within: float
    between: float
    collective: float
    own: np.ndarray
    credibility: np.ndarray
    premiums: np.ndarray


def buhlmann_straub(
    ratios: ArrayLike, weights: ArrayLike | None = None, *, within: float | None = None
) -> Credibility:
    """Estimate each member's mean by credibility, with the usual unbiased estimators.

    Args:
        ratios: (members, periods), the experience for each unit of weight. NaN is a period missed.
        weights: of the same shape, 1 by default. A weight of 0 or NaN is also a period missed.
        within: s², if it is known. Otherwise some member needs two periods.
    """
    x = np.asarray(ratios, float)
    w = np.ones_like(x) if weights is None else np.asarray(weights, float)
    if x.ndim != 2 or w.shape != x.shape:
        raise ValueError(
            "ratios and weights each need one row a member and one column a period (got shapes "
            f"{x.shape} and {w.shape})"
        )
    if (w < 0).any() or np.isinf(w).any() or np.isinf(x[w > 0]).any():
        raise ValueError("ratios must be finite, and weights finite and not negative")
    seen = (w > 0) & ~np.isnan(x)
    x, w = np.where(seen, x, 0), np.where(seen, w, 0)
    totals = w.sum(axis=1)
    present = totals > 0
    if not present.any():
        raise ValueError("no member has a period with a ratio and a positive weight")
    own = (w * x).sum(axis=1) / np.where(present, totals, 1)
    if within is None:
        freedom = seen.sum() - present.sum()
        if not freedom:
            raise ValueError("no member has two periods to show the variance within: give within=")
        within = (w * (x - own[:, None]) ** 2).sum() / freedom
    elif not 0 <= within < np.inf:
        raise ValueError(f"within is a variance, so it must be finite and not negative ({within})")

    whole = totals.sum()
    collective, between, credibility = totals @ own / whole, 0.0, np.zeros(len(x))
    if present.sum() > 1:
        spread = totals @ (own - collective) ** 2 - (present.sum() - 1) * within
        between = spread / (totals @ (1 - totals / whole))
    if between > 0:
        credibility[present] = totals[present] / (totals[present] + within / between)
        collective = credibility @ own / credibility.sum()
    premiums = credibility * own + (1 - credibility) * collective
    own[~present] = np.nan
    return Credibility(float(within), float(between), float(collective), own, credibility, premiums)


def claim_rates(counts: np.ndarray, exposures: np.ndarray) -> tuple[Credibility, bool]:
    """Credibility on counts for each unit of exposure, and whether s² had to be assumed.

    Where no member's ratio moves from year to year, s² is taken as Poisson's, which is the mean
    rate. An s² of 0 would give full credibility, and no rate to a member who never claimed.
    """
    exposed = exposures > 0
    ratios = np.divide(counts, exposures, out=np.full(counts.shape, np.nan), where=exposed)
    low, high = np.fmin.reduce(ratios, axis=1), np.fmax.reduce(ratios, axis=1)
    is_still = not (high > low * (1 + 1e-9)).any()
    within = counts.sum() / exposures.sum() if is_still else None
    return buhlmann_straub(ratios, exposures, within=within), is_still
