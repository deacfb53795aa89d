"""Rounding shares to whole units of money without losing or gaining one."""

import numpy as np

# Below this, float64 holds every whole number and still resolves an eighth of a unit.
MAX_UNITS = 10**15


def apportion(shares: np.ndarray, total: int, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """Whole numbers near `shares` that sum to `total` and lie between `lower` and `upper`.

    This is the method of largest remainders: round down, then hand the units left over, one
    each, to those who were rounded down most. Ties go to the earlier member. The bounds are
    whole numbers or infinite, and must leave room for the total.
    """
    units = np.clip(np.floor(shares), lower, upper).astype(np.int64)
    while gap := total - int(units.sum()):
        sign = 1 if gap > 0 else -1
        room = upper - units if gap > 0 else units - lower
        able = np.flatnonzero(room > 0)
        if not able.size:
            raise ValueError("the bounds leave no room for the total")
        # More units than members are left only if bounds bind. Whole rounds are dealt at once.
        if rounds := abs(gap) // able.size:
            units[able] += sign * np.minimum(room[able], rounds).astype(np.int64)
            continue
        # Noise in the last bits must not decide between members who are alike.
        claims = np.round(sign * (shares - units)[able], 6)
        units[able[np.argsort(-claims, kind="stable")[: abs(gap)]]] += sign
    return units
