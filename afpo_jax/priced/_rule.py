"""The result of `solve_priced`."""

from collections.abc import Iterator
from types import ModuleType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from afpo_jax._core import Check, Numbers, entry, own_settings, require
from afpo_jax._solver import Membership, Rule, Status
from afpo_jax.priced._market import boundary_levels

_STARTS = ("proportional", "alone")
_BY_MEMBER = ("expected_shares", "flat_bills", "premiums", "start_breaks_cap")


class PricedRule(Rule):
    """A Pareto optimal rule under which each member's share is worth what their start is.

    Worth is the mean under Q ∝ J·P, which counts bad years for more. `pool` is the retained pool
    under the real chances, and `fairness_error` is the largest |E_Q h_i - E_Q Y_i| / E_Q Y_i. The
    rule is not actuarially fair. Beside those of a `Rule`, it has these attributes, of shape (n,)
    but for the first and last.

    Attributes:
        start: "proportional" or "alone".
        expected_shares: E h_i(S), in money.
        flat_bills: E_Q Y_i, the share that the member could have had as a fixed amount.
        premiums: each member's part of a cover's premium, or 0.
        start_breaks_cap: whether the start can cost the member more than their cap. They could not
            keep it, so they may be worse off than they would be with it.
        log_mean_multiplier: log E J(S).
    """

    start: str
    expected_shares: Array
    flat_bills: Array
    premiums: Array
    start_breaks_cap: Array
    log_mean_multiplier: Array
    _static = ("start",)

    def __init__(
        self,
        *,
        start: str,
        expected_shares: Array,
        flat_bills: Array,
        premiums: Array,
        start_breaks_cap: Array,
        log_mean_multiplier: Array,
        **rule: Any,
    ) -> None:
        super().__init__(**rule)
        if start not in _STARTS:
            raise ValueError(f"start must be 'proportional' or 'alone', not {start!r}")
        self._set(start=start, expected_shares=expected_shares, flat_bills=flat_bills)
        self._set(premiums=premiums, start_breaks_cap=start_breaks_cap)
        self._set(log_mean_multiplier=log_mean_multiplier)
        shapes = {np.shape(getattr(self, name)) for name in _BY_MEMBER}
        if shapes != {self.log_alpha.shape} or np.ndim(log_mean_multiplier):
            raise ValueError("a priced rule needs one of each figure for each member")
        if start_breaks_cap.dtype != bool:
            raise ValueError("start_breaks_cap must be true or false for each member")
        require(self)

    def checks(self, xp: ModuleType) -> Iterator[Check]:
        failed = self.status != int(Status.CONVERGED)
        for name in ("expected_shares", "flat_bills", "premiums", "log_mean_multiplier"):
            yield Check(xp.isfinite(getattr(self, name)) | failed, f"{name} must be finite")

    @property
    @own_settings()
    def expected_bills(self) -> Array:
        """What each member pays on average, with their part of any cover's premium."""
        return self.expected_shares + self.premiums

    @property
    @own_settings()
    def surcharges(self) -> Array:
        """Each expected share less the expected loss. They sum to 0: a negative is a discount."""
        return self.expected_shares - self.pool.means

    @property
    def flat_bill_loading(self) -> Array:
        """What a fixed amount costs over the expected loss, for the pool: E_Q S / E S - 1."""
        return _loading(self.flat_bills, self.pool.means)

    def price(self, total: Numbers) -> Array:
        """J(total) / E J: what a payment of 1 counts for in such a year. Its mean is 1."""
        members = Membership(self.disutility, self.pool.means)
        return _price(members, self.log_alpha, self.log_multiplier(total), self.log_mean_multiplier)

    def arrays(self) -> dict[str, np.ndarray]:
        """What the constructor needs beside `start` and the parts of a `Rule`."""
        names = (*_BY_MEMBER, "log_mean_multiplier")
        return {name: np.asarray(getattr(self, name)) for name in names}


@entry(cells=lambda flat_bills, _: flat_bills.size)
def _loading(flat_bills: Array, means: Array) -> Array:
    return flat_bills.sum(-1) / means.sum(-1) - 1


@entry()
def _price(members: Membership, log_alpha: Array, levels: Array, log_mean: Array) -> Array:
    if log_alpha.ndim > 1:
        return jax.vmap(_price)(members, log_alpha, levels, log_mean)
    low, high = boundary_levels(members, jnp.where(members.present, log_alpha, 0))
    levels = jnp.where(levels == -jnp.inf, low, jnp.where(levels == jnp.inf, high, levels))
    return jnp.exp(levels - log_mean)
