"""From the year's total to each member's bill, in whole cents."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from afpo_jax._core import Check, enforce
from afpo_jax._solver import Rule
from afpo_jax.files._agreement import Agreement, as_agreement, naming
from afpo_jax.files._atomic import replacing
from afpo_jax.files._rounding import MAX_UNITS, apportion
from afpo_jax.pool import require_unmasked
from afpo_jax.tables import as_csv, by_member, read_losses

__all__ = ["Settlement", "settle"]

_MOST_DECIMALS = 12
_FLAG = "--decimals (in Python, decimals=)"


@dataclass(frozen=True, repr=False)
class Settlement:
    """Each member's bill, as exact decimals in the order of `names`.

    Attributes:
        total: the pool's loss for the year.
        shares: they sum exactly to `total` less `recovery`.
        recovery: what a stop-loss cover pays the pool, or 0.
        premiums: each member's part of the cost of that cover, or None.
        losses: each member's actual loss, or None if only the total was given.
        balances: share + premium - loss, or None. Above 0 the member pays in, below 0 receives.
    """

    names: tuple[str, ...]
    total: Decimal
    shares: tuple[Decimal, ...]
    recovery: Decimal
    premiums: tuple[Decimal, ...] | None
    losses: tuple[Decimal, ...] | None
    balances: tuple[Decimal, ...] | None

    def columns(self) -> dict[str, Sequence[Any]]:
        """The table that `afpo settle` prints, ready for a pandas or Polars DataFrame."""
        columns: dict[str, Sequence[Any]] = {"member": self.names, "share": self.shares}
        if self.premiums is not None:
            columns["premium"] = self.premiums
        if self.losses is not None and self.balances is not None:
            zero = self.total - self.total  # With the right number of decimals.
            columns["loss"] = self.losses
            columns["pays_in"] = tuple(x if x > 0 else zero for x in self.balances)
            columns["receives"] = tuple(x.copy_abs() if x < 0 else zero for x in self.balances)
        return columns

    def to_csv(self, path: str | os.PathLike[str], *, excel: bool = False) -> None:
        """Write `columns` in UTF-8, with names that no spreadsheet will run as formulas.

        With `excel`, a byte-order mark comes first, without which Excel garbles accents.
        """
        with replacing(path) as file:
            file.write(as_csv(self.columns(), excel=excel).encode())

    def __repr__(self) -> str:
        return f"<Settlement of {self.total:,f} among {len(self.names):,} members>"


def settle(
    subject: Agreement | Rule,
    total: Any = None,
    *,
    losses: Any = None,
    decimals: int = 2,
    missing_as_zero: bool = False,
) -> Settlement:
    """Split a year's loss into whole cents that sum exactly to it and respect every bound.

    Shares are computed in float64 whatever JAX's setting, and rounded by largest remainders,
    with ties going to the earlier member.

    Args:
        subject: an agreement, or a bare rule.
        total: the pool's loss, before any stop-loss cover.
        losses: each member's actual loss, in place of `total`: amounts in member order, a dict or
            pandas Series by name, or a table for `tables.read_losses`. One may be negative (a
            recovery), but not their sum.
        decimals: the places to keep: 2 for cents, 0 for whole units, -3 for thousands.
        missing_as_zero: give a loss of 0 to the members that a table, dict or Series leaves out.
    """
    agreement = as_agreement(subject)
    if (total is None) == (losses is None):
        raise ValueError("give either the total or the members' losses")
    if not isinstance(decimals, int | np.integer) or abs(decimals) > _MOST_DECIMALS:
        raise ValueError(
            f"decimals must be a whole number from -{_MOST_DECIMALS} to {_MOST_DECIMALS}, "
            f"not {decimals!r}"
        )
    unit = _Unit(int(decimals))
    actual = None
    if losses is None:
        if np.ndim(total):
            raise ValueError("the total must be one number: pass members' own losses as losses=")
        whole = int(unit.count(total, "the total"))
    else:
        with naming(agreement.names):
            amounts = _in_member_order(losses, agreement.names, missing_as_zero)
            actual = unit.count(amounts, "the loss")
        whole = sum(actual.tolist())
        unit.require_range(abs(whole))
    if whole < 0:
        raise ValueError(
            f"the total must be finite and not negative, as a pool shares losses (got "
            f"{unit.decimal(whole):,f}): correct the signs, or carry the recovery to another year"
        )

    with jax.enable_x64(True):
        rule, cover = jax.tree.map(_widened, (agreement.rule, agreement.cover))
        retained, premiums = whole, None
        if cover is not None:
            retained = min(whole, round(unit.of(float(cover.retained(unit.money(whole))))))
            exact = unit.of(np.asarray(cover.premiums))
            unit.require_range(exact.sum())
            most = np.where(exact > 0, np.inf, 0)
            premiums = apportion(exact, round(exact.sum()), np.zeros_like(exact), most)
        shares = _whole_shares(rule, retained, unit)

    owed = shares if premiums is None else shares + premiums
    return Settlement(
        names=agreement.names,
        total=unit.decimal(whole),
        shares=unit.decimals(shares),
        recovery=unit.decimal(whole - retained),
        premiums=None if premiums is None else unit.decimals(premiums),
        losses=None if actual is None else unit.decimals(actual),
        balances=None if actual is None else unit.decimals(owed - actual),
    )


@dataclass(frozen=True)
class _Unit:
    """The smallest amount that is billed, 10^-places."""

    places: int

    def of(self, money: Any) -> Any:
        return money * 10**self.places if self.places > 0 else money / 10**-self.places

    def money(self, units: int) -> float:
        return float(self.decimal(units))

    def decimal(self, units: int) -> Decimal:
        # From text, so that the caller's decimal context cannot round it.
        places = max(self.places, 0)
        return Decimal(f"{units * 10 ** (places - self.places)}e-{places}")

    def decimals(self, units: np.ndarray) -> tuple[Decimal, ...]:
        return tuple(map(self.decimal, units.tolist()))

    def count(self, amounts: Any, what: str) -> np.ndarray:
        """Amounts as whole units. They may be off by the rounding of a float, and no more."""
        require_unmasked(amounts, what)
        try:
            given = np.asarray(amounts)
            money = given.astype(float)
        except (TypeError, ValueError):
            raise ValueError(f"{what} must be a number, such as 1234.56") from None
        enforce(Check(np.isfinite(money), f"{what} must be finite", money))
        self.require_range(self.of(float(abs(money).max())))
        units = self.of(money)
        eps = np.finfo(given.dtype if given.dtype.kind == "f" else float).eps
        problem = (
            f"{what} is not a whole number of {self.decimal(1):f}, so no shares can sum to it "
            f"exactly: round it, or keep more places with {_FLAG}"
        )
        enforce(Check(abs(units - np.rint(units)) <= 1e-4 + 2 * eps * abs(units), problem, money))
        return np.rint(units).astype(np.int64)

    def require_range(self, units: float) -> None:
        if units >= MAX_UNITS:
            raise ValueError(
                f"an amount has more than 15 digits in units of {self.decimal(1):f}, which is more "
                f"than the rule resolves: keep fewer places with {_FLAG}"
            )


def _widened(leaf: Any) -> jax.Array:
    values = np.asarray(leaf)
    return jnp.asarray(values.astype(float) if values.dtype.kind == "f" else values)


def _whole_shares(rule: Rule, total: int, unit: _Unit) -> np.ndarray:
    exact = unit.of(np.asarray(rule.shares(unit.money(total))))
    if not np.isfinite(exact).all():
        raise ValueError(f"the rule gives no finite shares at a total of {unit.decimal(total):,f}")
    unit.require_range(abs(exact).max())
    present = np.asarray(rule.pool.means) > 0
    lower, upper = (np.where(present, unit.of(np.asarray(x)), 0) for x in rule.disutility.bounds())
    # A cap of 0.29 is 29 cents, though 0.29 * 100 is a little less.
    slack = 1 + 2 * np.finfo(float).eps
    lower, upper = np.ceil(lower * slack), np.floor(upper * slack)
    if upper.sum() < total:
        raise ValueError(
            f"in whole units of {unit.decimal(1):f} the caps sum to "
            f"{unit.decimal(int(upper.sum())):,f}, less than the total: keep more places "
            f"with {_FLAG}"
        )
    return apportion(exact, total, lower, upper)


def _in_member_order(losses: Any, names: Sequence[str], missing_as_zero: bool) -> Any:
    losses = by_member(losses, names)
    if isinstance(losses, str | os.PathLike | Mapping) or hasattr(losses, "columns"):
        return read_losses(losses, names, missing_as_zero=missing_as_zero)
    if np.shape(losses) != (len(names),):
        raise ValueError(
            f"losses has shape {np.shape(losses)}: give one for each of the {len(names):,} members"
        )
    return losses
