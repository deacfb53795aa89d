"""The result of a solve."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from afpo_jax._core import (
    PATIENCE,
    Check,
    Numbers,
    Pytree,
    enforce,
    entry,
    floats,
    on_host,
    own_settings,
    register_for_export,
    require_total,
    runs_here,
)
from afpo_jax._solver import allocation
from afpo_jax._solver.allocation import BLOCK_CELLS
from afpo_jax._solver.fixed_point import History
from afpo_jax._solver.implicit import Response
from afpo_jax._solver.membership import Membership, cap_slack
from afpo_jax._solver.padding import SMALL_POOL, lengthened, with_more_members
from afpo_jax._solver.problem import in_one_precision
from afpo_jax._solver.status import Status
from afpo_jax.disutility import Disutility
from afpo_jax.pool import Pool

register_for_export(History)
_Reading = Callable[[Membership, Array, Array], Array]
# Shares at up to this many concrete totals are read one by one, by code that `solve` prepares.
_FEW_TOTALS = 4


class Weighted(Pytree):
    """What every solved rule says of its `log_alpha` and `status`."""

    if TYPE_CHECKING:  # A subclass declares them, in their place among its fields.
        log_alpha: Array
        status: Array

    @property
    def alpha(self) -> Array:
        """The weights, which sum to 1. Small ones may underflow to 0: `log_alpha` does not."""
        return jnp.exp(self.log_alpha)

    @property
    @own_settings()
    def converged(self) -> Array:
        """Whether each error that was measured is within its tolerance."""
        return self.status == int(Status.CONVERGED)


class Rule(Weighted):
    """A sharing rule: at total s, member i pays the h_i with α_i v_i'(h_i) = J(s).

    Attributes:
        pool, disutility: what was solved.
        log_alpha: log α, shape (n,). It is -∞ for a member with no expected loss, and NaN for
            all if the solve failed.
        status: a value of `Status`.
        iterations: how many times the weights were changed.
        fairness_error: the largest |E h_i(S) - E X_i| / E X_i, as measured.
        nodes: the number of totals on which it was measured (None for a loaded rule).

    A rule that comes out of `jax.vmap` has the batch axes in front of every shape.
    """

    pool: Pool
    disutility: Disutility
    log_alpha: Array
    status: Array
    iterations: Array
    fairness_error: Array
    nodes: Array | None
    _distances: History | None  # With -1 for NaN, which `debug_nans` would take for a fault.
    _response: Response | None

    @own_settings()
    def __init__(
        self,
        *,
        pool: Pool,
        disutility: Disutility,
        log_alpha: Array,
        status: Array,
        iterations: Array,
        fairness_error: Array,
        nodes: Array | None = None,
        history: History | None = None,
        _response: Response | None = None,
    ) -> None:
        self._set(pool=pool, disutility=disutility, log_alpha=log_alpha, status=status)
        self._set(iterations=iterations, fairness_error=fairness_error, nodes=nodes)
        self._set(_response=_response)
        self._set(_distances=jax.tree.map(lambda x: jnp.where(jnp.isnan(x), -1, x), history))

    @property
    @own_settings()
    def history(self) -> History | None:
        """For method="fixed_point", the distances between successive weights."""
        return jax.tree.map(lambda x: jnp.where(x < 0, jnp.nan, x), self._distances)

    def shares(self, total: Numbers) -> Array:
        """What each member pays, shape total.shape + (n,), for any total from 0 to Σ caps."""
        return self._at(total, _shares)

    def marginal_shares(self, total: Numbers) -> Array:
        """h_i'(s): each member's part of one more unit of loss, shape total.shape + (n,)."""
        return self._at(total, _slopes)

    def log_multiplier(self, total: Numbers) -> Array:
        """log J(s), shape total.shape: -∞ at 0 and ∞ at Σ caps."""
        return self._at(total, allocation.log_multiplier)

    def _at(self, total: Numbers, function: _Reading) -> Array:
        total, members = floats(total, "total"), Membership(self.disutility, self.pool.means)
        require_payable(members, total)
        # The law plays no part, so rules for pools with any number of totals share compiled code.
        by_member, count = function is not allocation.log_multiplier, members.means.size
        small = self.log_alpha.ndim == 1 and count <= SMALL_POOL and total.size
        if not (small and runs_here((members, self.log_alpha, total))):
            response = self._response if by_member else None
            return _read(members, self.log_alpha, response, total, function)
        members = with_more_members(members)
        log_alpha: Any = lengthened(self.log_alpha, members.means.size, -np.inf)
        apart = by_member and total.size <= _FEW_TOTALS
        parts: Any = np.asarray(total).reshape(-1, 1 if apart else total.size)
        read = [np.asarray(_read(members, log_alpha, None, x, function)) for x in parts]
        found = np.concatenate(read) if apart else read[0]
        found = found[:, :count] if by_member else found
        return jax.device_put(found.reshape(total.shape + found.shape[1:]))


@own_settings()
def require_payable(members: Membership, total: Array) -> None:
    """Raise for a concrete total that no rule can share."""
    require_total(total)
    if on_host((members, total)) and members.means.ndim == 1 and members.disutility.has_cap:
        values, ceiling = np.asarray(total), members.ceiling_on_host()
        problem = f"a total must not exceed the sum of the members' caps, {ceiling:.10g}"
        payable = values <= ceiling * (1 + cap_slack(values.dtype))
        enforce(Check(payable, problem, values, per_member=False))


def prepare_shares(members: Membership) -> None:
    """Begin to compile `Rule.shares` for a few totals, for members who are already padded."""
    zeros = np.zeros(members.means.size, members.means.dtype)
    _read.prepare(members, zeros, None, zeros[:1], _shares)


def _shares(members: Membership, a: Array, totals: Array) -> Array:
    return allocation.shares_and_slopes(members, a, totals)[0]


def _slopes(members: Membership, a: Array, totals: Array) -> Array:
    return allocation.shares_and_slopes(members, a, totals)[1]


def _cells(members: Membership, log_alpha: Array, response: object, total: Array, _: object) -> int:
    # This program compiles in an eighth of the time of a solve, so optimising it pays sooner.
    cells = 8 * log_alpha.size * (total.size + 1)
    # A call for whole blocks is seldom the only one, so it is optimised from the first.
    return max(cells, PATIENCE + 1) if log_alpha.size * total.size > BLOCK_CELLS else cells


@entry(4, cells=_cells)
def _read(
    members: Membership,
    log_alpha: Array,
    response: Response | None,
    total: Array,
    function: _Reading,
) -> Array:
    if log_alpha.ndim > 1:
        return jax.vmap(lambda m, a, r: _read(m, a, r, total, function))(
            members, log_alpha, response
        )
    members, log_alpha = in_one_precision(members, log_alpha)
    a = jnp.where(log_alpha == -jnp.inf, 0, log_alpha)
    a = a if response is None else response.carried_by(a)
    return function(members, a, total.astype(a.dtype))
