"""Amounts of money as text."""

import math
from dataclasses import dataclass

import numpy as np


def rounded(amount: float, digits: int = 3) -> str:
    """An amount to three significant digits, which is as far as the comparison can be trusted."""
    if not math.isfinite(amount):
        return "not resolved" if math.isnan(amount) else "infinite"
    if amount == 0:
        return "0"
    text = f"{amount:.{digits - 1}e}"
    exponent = int(text.partition("e")[2])
    return f"{float(text):,.{max(digits - 1 - exponent, 0)}f}" if -6 <= exponent < 15 else text


def three_digits(amounts: np.ndarray) -> np.ndarray:
    """The numbers that `rounded` writes. Few are distinct, so each need only be written once."""
    usual = np.isfinite(amounts) & (abs(amounts) > 1e-300)
    unit = 10 ** (np.floor(np.log10(abs(np.where(usual, amounts, 1)))) - 2)
    return np.where(usual, np.round(amounts / unit) * unit, amounts)


@dataclass(frozen=True)
class Money:
    """Writes amounts with one number of decimals."""

    decimals: int

    @classmethod
    def suiting(cls, means: np.ndarray) -> "Money":
        """Enough decimals for four digits of a usual member's amount."""
        usual = np.median(means[means > 0]) if means.any() else 1
        return cls(0 if usual >= 1000 else max(3 - math.floor(math.log10(usual)), 2))

    def __call__(self, amount: float) -> str:
        if not math.isfinite(amount):
            return "none" if math.isnan(amount) else "no limit"
        if abs(amount) < 10**-self.decimals:
            return rounded(amount)
        return f"{amount:,.{self.decimals}f}"
