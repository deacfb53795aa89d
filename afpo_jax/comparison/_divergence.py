"""Which expected disutilities and variances are infinite under rules that are not linear.

No grid can show this, so it is read from how the shares grow and how the tail falls.
"""

import numpy as np

from afpo_jax.comparison._figures import Figures
from afpo_jax.comparison._kinds import Kinds
from afpo_jax.comparison._preferences import AT_BOUND, Preferences
from afpo_jax.severity import Tail


def under_afpo(
    preferences: Preferences, present: np.ndarray, tail: Tail
) -> tuple[np.ndarray, np.ndarray]:
    """Whose expected disutility, and whose variance, is infinite.

    The most tolerant members without a cap set the growth of J(s). Everyone's v' grows like J,
    and their v like J to the power of their `elasticity`.
    """
    rate, power, elasticity = preferences.rate, preferences.power, preferences.elasticity
    free = present & (preferences.upper == np.inf)
    if not free.any() or np.isnan(rate[free]).any():
        return np.zeros_like(present), np.zeros_like(present)
    polynomial = free & (rate == 0)
    if polynomial.any():
        degree = power[polynomial].min() - 1  # J grows like s to this power.
        growth = np.where(polynomial, degree / (power - 1), 0)  # And each share like s to this.
        infinite = degree * elasticity >= AT_BOUND * tail.moments
    else:
        growth = free * 1.0
        infinite = elasticity / (1 / rate[free]).sum() >= AT_BOUND * tail.exponential
    return present & (elasticity > 0) & infinite, 2 * growth >= AT_BOUND * tail.moments


def under_conditional_mean(
    kinds: Kinds, tail: Tail, total: Tail, preferences: Preferences, alone: Figures
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Whose expected disutility is infinite, whose variance is, and whose E v cannot be told.

    By Jensen's inequality, whatever is finite alone stays finite. Of the other members, those
    with the pool's heaviest tail take a fixed part of a large total, and the rest ever less.
    """
    rate, power = preferences.rate, preferences.power
    infinite_alone = alone.log_expected[0] == np.inf
    unbounded = alone.largest == np.inf
    growth = np.zeros(preferences.n)
    if total.moments < np.inf:  # With Pareto tails, the share grows like s to this power.
        growth = np.maximum(1 + total.moments - tail.moments, 0)
        heaviest = growth >= 1
    elif total.exponential > 0:
        heaviest = unbounded & (AT_BOUND * tail.exponential <= total.exponential)
    elif infinite_alone.any():
        heaviest = _keeps_its_part(kinds, alone.mean.sum())
    else:
        heaviest = np.zeros(preferences.n, bool)

    # Beside other light tails as heavy as theirs, a member's part may be small enough.
    outgrown = heaviest & (rate > 0) & ((total.exponential == 0) | (heaviest.sum() == 1))
    # These members' shares come as close as one likes to their own largest loss.
    if not unbounded.any():
        exposed = ~unbounded
    elif unbounded.sum() == 1:
        exposed = unbounded
    else:
        exposed = heaviest & (total.exponential < np.inf)
    by_moment = (rate == 0) & (growth * power >= AT_BOUND * total.moments)
    diverges = outgrown | by_moment | ((rate == np.inf) & exposed)
    infinite = infinite_alone & diverges
    unknown = (
        infinite_alone & ~infinite & (rate > 0) & ((total.exponential == 0) | (rate == np.inf))
    )
    return infinite, 2 * growth >= AT_BOUND * total.moments, unknown


def _keeps_its_part(kinds: Kinds, mean: float) -> np.ndarray:
    """Whose part of the largest claims does not shrink, as far out as floating point can see."""
    amounts = mean * np.exp(np.arange(-20.0, 200))
    rates = kinds.claims_above(amounts)
    last = max(int(np.sum(rates > 1e-250)), 2)
    parts = kinds.sources.claims_above(amounts[last - 2 : last]) / rates[last - 2 : last, None]
    return (parts[1] > 0) & (parts[1] >= AT_BOUND * parts[0])
