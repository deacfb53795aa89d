"""`solve_priced`: check the input, find the equilibrium, and attach its derivative."""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scipy import sparse

from afpo_jax._core import (
    PATIENCE,
    MemberError,
    Numbers,
    Values,
    entry,
    is_traced,
    on_host,
    own_settings,
    runs_here,
)
from afpo_jax._solver import (
    RUNNING,
    SMALL_POOL,
    WAYS,
    ConvergenceError,
    Response,
    Status,
    default_tolerance,
    failure_mark,
    in_one_precision,
    is_valid,
    outline,
    require_options,
    validate,
    with_more_totals,
    worth_trying,
)
from afpo_jax.disutility import Disutility
from afpo_jax.losses import LossModel
from afpo_jax.pool import Pool, StopLoss
from afpo_jax.priced import _derivative, _iteration, _tail
from afpo_jax.priced._market import Market
from afpo_jax.priced._rule import PricedRule
from afpo_jax.priced._start import OwnLosses, start_of

_NAMES = {"proportional": "proportional sharing", "alone": "staying alone"}


class StartBreaksCap(UserWarning):
    """Some members could not keep their start. `members` names them, as a `MemberError` does."""

    def __init__(self, members: MemberError) -> None:
        super().__init__(members)
        self.members = members


class _Diagnosis(NamedTuple):
    """Why there may be no rule."""

    endless_top: Array  # Whether Σ caps is a possible total with an infinite price.
    part_at_end: Array
    left_out: Array  # Members with a mean of 0 whose start is nonetheless worth something.
    refused: Array  # What each start was worth at the last prices that left no fair rule.


@own_settings()
def solve_priced(
    pool: Pool | StopLoss,
    disutility: Disutility,
    *,
    losses: LossModel | Numbers | sparse.sparray | None = None,
    weights: Numbers | None = None,
    tol: float | Array | None = None,
    max_steps: int | None = None,
    throw: bool = True,
) -> PricedRule:
    """Find the Pareto optimal rule that no member and no group would leave for their start.

    Each member starts from a payment Y_i and trades it at the price J:
    α_i v_i'(h_i(s)) = J(s), Σ_i h_i(s) = s and E[J(S) h_i(S)] = E[J(S) Y_i]. Those who carry
    others' bad years get a discount, and those who shed them a surcharge. If there are several such
    rules, this is the one reached from the fair rule.

    Args:
        pool: the law of the total and the members' means, or a cover from `stop_loss`.
        disutility: the members' attitudes to their shares. Unlike in `solve`, their level matters.
        losses: what the pool was made from, before any cover: scenarios of shape (scenarios, n),
            or a concrete loss model. Members then start from their own losses. The default start
            is proportional sharing, Y_i = S E X_i / E S.
        weights: of the scenarios. The default is the pool's own chances if it has a total for each
            scenario, and else equal weights.
        tol: the largest |E[J h_i] / E[J Y_i] - 1| to accept: by default 1e-10, or 1e-4 in float32.
        max_steps: the most changes of the prices, by default 200.
        throw: whether a failure raises. If not, and always under `jit`, `vmap` or `grad`, the rule
            has NaN weights and a `status` that says why.

    Raises:
        ValueError: for bad input with concrete values, or a tail too heavy to have a price.
        ConvergenceError: if no rule was reached.

    Warns:
        StartBreaksCap: if a start can cost a member more than their cap.
    """
    rule = start_priced(pool, disutility, losses, weights, tol, max_steps, throw)()
    if on_host(rule) and not is_traced(throw):
        mention_caps(rule)
    return rule


@own_settings()
def start_priced(
    pool: Pool | StopLoss,
    disutility: Disutility,
    losses: LossModel | Numbers | sparse.sparray | None = None,
    weights: Numbers | None = None,
    tol: float | Array | None = None,
    max_steps: int | None = None,
    throw: bool = True,
) -> Callable[[], PricedRule]:
    """Begin `solve_priced`, on another thread if it must be compiled. The result waits for it."""
    max_steps = _iteration.DEFAULT_STEPS if max_steps is None else max_steps
    require_options(tol, max_steps)
    kept, cover = (pool.pool, pool) if isinstance(pool, StopLoss) else (pool, None)
    validate(kept, disutility)
    with jax.ensure_compile_time_eval():
        start = start_of(pool, losses, weights)
        if isinstance(losses, LossModel) and on_host(disutility):  # noqa: SIM102
            if cover is None or cover.limit < np.inf:
                _tail.check_tail(losses, disutility)

    law, atoms = start.law, start.law.support.size
    if start.own is None and on_host(law):  # Pools of nearly one length then share compiled code.
        law = with_more_totals(law)
    steps = np.int32(min(max_steps, np.iinfo(np.int32).max))
    inputs = law, np.int32(atoms), disutility, start.own, start.largest, start.matches, tol, steps
    ways = _first_ways(law, disutility) if runs_here(inputs) else WAYS
    solved = _solve.start(*inputs, ways)
    premiums: Any = (
        np.zeros(kept.means.shape, kept.means.dtype) if cover is None else cover.premiums
    )

    @own_settings()
    def result() -> PricedRule:
        (found, diagnosis), name = solved(), "proportional" if losses is None else "alone"
        if ways != WAYS and int(found["status"]) == Status.PRECISION:
            found, diagnosis = _solve(*inputs, WAYS)
        rule = PricedRule(pool=kept, disutility=disutility, start=name, premiums=premiums, **found)
        checked = on_host(rule) and not is_traced(throw) and throw
        if checked and int(rule.status) != Status.CONVERGED:
            raise _failure(rule, jax.tree.map(np.asarray, diagnosis))
        return rule

    return result


def _first_ways(pool: Pool, disutility: Disutility) -> tuple[str, ...]:
    """As in `solve`, panels are first compiled alone for a small concrete pool that they suit."""
    small = pool.means.size <= SMALL_POOL
    return ("panels",) if small and worth_trying(outline(pool, disutility))[0] == "panels" else WAYS


def _cells(pool: Pool, atoms: Any, disutility: Disutility, *options: Any) -> int:
    cells = 8 * pool.means.size * min(pool.support.size, 64)
    # A pool that defeats panels can take thousands of passes over every cell.
    return cells if options[-1] == _first_ways(pool, disutility) else max(cells, PATIENCE + 1)


@entry(8, cells=_cells)
def _solve(
    pool: Pool,
    atoms: Any,
    disutility: Disutility,
    own: OwnLosses | None,
    largest: Values,
    matches: Values | bool,
    tol: float | Array | None,
    max_steps: Any,
    ways: tuple[str, ...],
) -> tuple[dict, _Diagnosis]:
    pool, disutility = in_one_precision(pool, disutility)
    dtype = pool.means.dtype
    own = jax.tree.map(lambda x: x.astype(dtype) if x.dtype.kind == "f" else x, own)
    market = Market.of(pool, disutility, own, atoms, ways)
    fixed, tol = lax.stop_gradient((market, default_tolerance(dtype) if tol is None else tol))
    members, tol = fixed.problem.members, jnp.asarray(tol, dtype)

    limits = fixed.levels(jnp.zeros_like(members.means), jnp.zeros_like(fixed.probs))
    endless_top = ((limits == jnp.inf) & (fixed.probs > 0)).any()
    valid = is_valid(pool, disutility) & matches & (tol > 0) & ~endless_top
    status = jnp.where(valid, jnp.int32(RUNNING), jnp.int32(Status.INVALID_INPUT))
    found = _iteration.find(fixed, status, tol, max_steps)

    at_end, left_out = _tail.part_at_end(fixed, found.point.levels), jnp.zeros((), bool)
    if fixed.own is not None:
        worth = fixed.own.expected(fixed.tilted(found.point.levels)[0])
        left_out = ~members.present & (abs(worth) > tol * worth.sum())
    unsuitable = (at_end > _tail.MOST_AT_END) | left_out.any()
    found = found._replace(status=jnp.where(unsuitable, int(Status.INVALID_INPUT), found.status))

    a = _derivative.weights(market, found)
    mark = failure_mark(found, (pool, disutility, own))  # type: ignore[arg-type]
    log_alpha = market.problem.members.normalise(a, found.point.log_alpha)
    bills, flat, log_mean = _derivative.figures(market, a, found)
    # J has the scale of α, which sums to 1 in a rule.
    scale = jax.nn.logsumexp(a, where=members.present)
    rule = {
        "log_alpha": log_alpha + mark,
        "_response": Response.of(a + mark),
        "status": found.status,
        "iterations": found.steps,
        "fairness_error": found.error,
        "nodes": jnp.where(found.point.nodes.points > 0, found.point.nodes.points, atoms),
        "expected_shares": bills + mark,
        "flat_bills": flat + mark,
        "log_mean_multiplier": log_mean - scale + mark,
        "start_breaks_cap": members.present
        & (lax.stop_gradient(largest) > members.caps * (1 + 16 * jnp.finfo(dtype).eps)),
    }
    refused = fixed.worth(fixed.tilted(found.refused)[0])
    return rule, _Diagnosis(endless_top, at_end, left_out, refused)


def _failure(rule: PricedRule, diagnosis: _Diagnosis) -> Exception:
    if diagnosis.endless_top:
        return ValueError(
            "the total can reach the sum of the members' caps, where the price of a year is "
            "infinite: raise a cap, or lower the total with a stop-loss cover"
        )
    if diagnosis.part_at_end > _tail.MOST_AT_END:
        cause = (
            f"the price of the total is infinite or nearly so, with {diagnosis.part_at_end:.0%} of "
            "it from the very end of the pool's grid"
        )
        return ValueError(_tail.TOO_HEAVY.format(cause))
    status, means = Status(int(rule.status)), np.asarray(rule.pool.means)
    blocked = (means > 0) & (status == Status.NO_FAIR_RULE)
    worthless = diagnosis.left_out | blocked & (diagnosis.refused <= 0)
    if worthless.any():
        return MemberError(
            "recoveries, or the member's part of the cover, cancel their own losses at the pool's "
            "prices or on average: start from proportional sharing",
            np.flatnonzero(worthless).tolist(),
        )
    # Whoever can keep their start can pay for it, so the fault lies with the others.
    if (members := np.flatnonzero(blocked & np.asarray(rule.start_breaks_cap))).size:
        caps = np.broadcast_to(rule.disutility.bounds()[1], means.shape)
        members = members[np.argsort(-diagnosis.refused[members] / caps[members], kind="stable")]
        return MemberError(
            f"{_NAMES[rule.start]} can cost more than the member's cap, and no prices were found "
            "at which they can pay for that start within it: raise the caps, from the first named, "
            "or buy a stop-loss cover, or use the fair rule",
            members.tolist(),
            caps[members].tolist(),
        )
    unsettled = status in (Status.MAX_STEPS, Status.NO_FAIR_RULE)
    return ConvergenceError(
        f"the priced rule did not converge (error {float(rule.fairness_error):.1e}): "
        + ("raise max_steps, or use the fair rule" if unsettled else status.message)
    )


def mention_caps(rule: PricedRule) -> None:
    """Warn of the members of a concrete rule who could not keep their start."""
    members = np.flatnonzero(rule.start_breaks_cap)
    if members.size and int(rule.status) == Status.CONVERGED:
        problem = (
            f"{_NAMES[rule.start]} can cost more than the member's cap, so it is not a start that "
            "they could keep, and they may be worse off than with it"
        )
        warnings.warn(StartBreaksCap(MemberError(problem, members.tolist())), stacklevel=4)
