"""`reserve.solve`: check the input, run the rounds on a grid that is fine enough, and report."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from afpo_jax._core import (
    Check,
    MemberError,
    Numbers,
    enforce,
    entry,
    floats,
    on_host,
    own_settings,
    quick_jit,
    runs_here,
    unchecked,
)
from afpo_jax._solver import (
    RUNNING,
    ConvergenceError,
    Membership,
    Status,
    in_one_precision,
    is_valid,
    require_options,
    validate,
)
from afpo_jax.disutility import Disutility
from afpo_jax.pool import Pool
from afpo_jax.reserve import _rounds
from afpo_jax.reserve._derivative import Given, differentiable
from afpo_jax.reserve._rule import ReserveRule
from afpo_jax.reserve._setting import HALVED, Resolution, Setting
from afpo_jax.reserve._tail import REMEDY

# The policy is one dense system, of up to 4,096 unknowns after two doublings and 8,192 after three.
_AUTOMATIC_DOUBLINGS, _MOST_DOUBLINGS = 2, 3
_DEFAULT_STEPS = 100  # Leaves room for every move of the meshes and every refusal.
# If more of E J than this comes from the end of the grid, a longer grid would change the rule.
_MOST_AT_END = 0.01
_ROUGH_TOL = 1e-7  # Below the change in the bills at which the rounds stop.


class _Found(NamedTuple):
    state: _rounds.RoundState  # With NaN weights and calls unless it converged.
    tilted: Array
    grid_error: Array
    too_coarse: Array
    constant: Array
    part_at_end: Array


@own_settings()
def solve(
    pool: Pool,
    disutility: Disutility,
    limit: Numbers,
    *,
    tol: float | Array | None = None,
    max_steps: int | None = None,
    refine: int | None = None,
    throw: bool = True,
) -> ReserveRule:
    """Find the rule that is Pareto optimal, and fair in the long run, for a pool with a reserve.

    Years are independent. One opens with a reserve F, meets the total S, and closes with F′
    between 0 and `limit`. Members pay S + F′ - F, split so that α_i v_i'(h_i) = J, and J is next
    year's expected J unless F′ is at a bound.

    Args:
        pool: the law of one year's total, and the members' means.
        disutility: the members' attitudes to risk.
        limit: the most that the reserve may hold, in money. 0 gives the one-year rule.
        tol: the largest relative fairness error to accept, as for `afpo.solve`.
        max_steps: the most changes of the weights: by default 100.
        refine: how many times to double the grid, from 0 to 3. By default it is doubled, up to
            twice, until bills are right to 1e-5 (1e-3 in float32). Under `jit` and `vmap` its
            points move but their number cannot grow, so the default there is 0.
        throw: whether a failure to converge raises. If not, and always under `jit`, `vmap` or
            `grad`, the rule is NaN and has a `status` that says why.

    Raises:
        ValueError: for bad input with concrete values, which includes an infinite E J.
        ConvergenceError: if no fair rule was reached, or the grid is too coarse.
    """
    limit = floats(limit, "limit")
    max_steps = _DEFAULT_STEPS if max_steps is None else max_steps
    require_options(tol, max_steps)
    _check_options(limit, refine)
    grids = range(_AUTOMATIC_DOUBLINGS + 1) if refine is None else [refine]
    return _on_first_fine_grid(grids, pool, disutility, limit, tol, max_steps, throw)


@own_settings()
def estimate(pool: Pool, disutility: Disutility, limit: float, throw: bool = True) -> ReserveRule:
    """`solve` for comparing limits. In float64 it starts on half the grid, and aims at 1e-4."""
    first, tol = (HALVED, _ROUGH_TOL) if pool.means.dtype == jnp.float64 else (0, None)
    amount, grids = floats(limit, "limit"), range(first, _AUTOMATIC_DOUBLINGS + 1)
    return _on_first_fine_grid(grids, pool, disutility, amount, tol, _DEFAULT_STEPS, throw)


def _on_first_fine_grid(
    grids: Sequence[int],
    pool: Pool,
    disutility: Disutility,
    limit: Array,
    tol: float | Array | None,
    max_steps: int,
    throw: bool,
) -> ReserveRule:
    """`grids` has the numbers of doublings to try."""
    tight_caps = _check_pool(pool, disutility, limit)
    pool, disutility = in_one_precision(pool, disutility)
    inputs = pool, disutility, jnp.asarray(limit, pool.means.dtype)
    fixed = lax.stop_gradient((*inputs, tol))
    search = _search if runs_here(fixed) else _search_in_one

    for doublings in grids:
        sizes = Resolution.of(pool, doublings)
        outcome = search(*fixed, sizes, np.int32(max_steps))
        if not on_host(outcome) or not outcome.too_coarse:
            break
    if on_host((inputs, outcome)):
        _refuse_unsuitable(outcome, limit)
        if on_host(throw) and throw:
            if tight_caps and outcome.state.status == int(Status.NO_FAIR_RULE):
                raise tight_caps
            _raise_on_failure(outcome, doublings, sizes.accuracy)
    last = outcome.state
    return _rule(outcome, Given(*inputs, last.policy.grid, last.marks, outcome.tilted, sizes))


def _search(
    pool: Pool,
    disutility: Disutility,
    limit: Array,
    tol: Array | float | None,
    sizes: Resolution,
    max_steps: Any,
) -> _Found:
    inputs = pool, disutility, limit, sizes, max_steps
    if shapes := _begin.prepare(*inputs):
        _rounds.prepare(shapes[0], shapes[1], disutility, max_steps)
    setting, first, *facts = _begin(*inputs)
    prepare = partial(_finish.prepare, setting, first, *facts)
    return _finish(setting, _rounds.iterate(setting, first, tol, max_steps, prepare), *facts)


_search_in_one = entry()(_search)


@quick_jit(cells=lambda pool, disutility, limit, sizes, _: sizes.work(pool) / 4)
def _begin(
    pool: Pool, disutility: Disutility, limit: Array, sizes: Resolution, max_steps: Array
) -> tuple[Setting, _rounds.RoundState, Array, Array, Array]:
    setting = Setting.of(pool, disutility, limit, sizes)
    whole = setting.whole
    a = setting.members.at_means()[0]
    marks = jnp.linspace(0, 1, sizes.knots, dtype=a.dtype)
    levels = setting.levels(a, marks)
    tilted = whole.tilted(setting.scale.read(marks, levels, whole.totals))
    setting = setting.tilted_by(tilted)

    constant, part_at_end = whole.totals[0] == whole.totals[-1], whole.part_at_end(tilted)
    suitable = (limit > 0) & (limit < jnp.inf) & ~constant & ~(part_at_end > _MOST_AT_END)
    valid = is_valid(pool, disutility) & (suitable | (limit == 0))
    status = jnp.where(max_steps > 0, jnp.int32(RUNNING), jnp.int32(Status.MAX_STEPS))
    status = jnp.where(valid, status, jnp.int32(Status.INVALID_INPUT))
    return setting, _rounds.start(setting, a, marks, levels, status), tilted, constant, part_at_end


@quick_jit(cells=lambda setting, *_: setting.sizes.work(setting.pool) / 4)
def _finish(
    setting: Setting, state: _rounds.RoundState, tilted: Array, constant: Array, part_at_end: Array
) -> _Found:
    error = _rounds.grid_error(setting, state)
    converged = state.status == int(Status.CONVERGED)
    too_coarse = converged & ~(error <= setting.sizes.accuracy)
    failure = jnp.where(converged & ~too_coarse, jnp.zeros_like(error), jnp.nan)
    state = state._replace(
        a=state.a + failure,
        policy=state.policy._replace(calls=state.policy.calls + failure),
        status=jnp.where(too_coarse, jnp.int32(int(Status.PRECISION)), state.status),
    )
    return _Found(state, tilted, error, too_coarse, constant, part_at_end)


@entry(cells=lambda outcome, given: given.pool.means.size)
def _rule(outcome: _Found, given: Given) -> ReserveRule:
    a, calls = differentiable(outcome.state.a, outcome.state.policy.calls, given)
    return unchecked(
        ReserveRule,
        pool=given.pool,
        disutility=given.disutility,
        limit=given.limit,
        log_alpha=Membership(given.disutility, given.pool.means).normalise(a) + 0 * calls[0],
        grid=outcome.state.policy.grid,
        calls=calls,
        status=outcome.state.status,
        iterations=outcome.state.rounds,
        fairness_error=outcome.state.fairness_error,
        grid_error=outcome.grid_error,
    )


def _check_options(limit: Array, refine: int | None) -> None:
    if limit.ndim:
        raise ValueError(f"limit has shape {limit.shape}: give one amount (use jax.vmap for many)")
    if on_host(limit):
        amount = float(limit)
        enforce(Check(0 <= amount < np.inf, "limit must be finite and not negative", amount))
    if refine is not None and not (
        isinstance(refine, int | np.integer) and 0 <= refine <= _MOST_DOUBLINGS
    ):
        raise ValueError(
            f"refine must be a whole number from 0 to {_MOST_DOUBLINGS}, and static under jit "
            f"(got {refine})"
        )


def _check_pool(pool: Pool, disutility: Disutility, limit: Array) -> MemberError | None:
    """Raise for bad input, but only return an error that the reserve may overcome."""
    try:
        validate(pool, disutility)
    except MemberError as error:
        # A reserve narrows the calls, so caps that leave no fair rule for one year may leave one.
        # That is the one check of `validate` that `is_valid` does not make.
        if not on_host((pool, disutility)) or (on_host(limit) and float(limit) == 0):
            raise
        with jax.ensure_compile_time_eval():
            if not is_valid(pool, disutility):
                raise
        return error
    return None


def _refuse_unsuitable(outcome: _Found, limit: Array) -> None:
    if float(limit) == 0:
        return
    if outcome.constant:
        raise ValueError(
            "the total is the same every year, so a reserve would never move: use a limit of 0"
        )
    if outcome.part_at_end > _MOST_AT_END:
        raise ValueError(
            "the tail is too heavy for these members to plan a reserve: their expected marginal "
            f"disutility is infinite or nearly so, with {float(outcome.part_at_end):.0%} of it "
            f"from the very end of the pool's grid; {REMEDY}"
        )


def _raise_on_failure(outcome: _Found, doublings: int, accuracy: float) -> None:
    state, status = outcome.state, Status(int(outcome.state.status))
    if outcome.too_coarse:
        bits = jnp.finfo(state.a.dtype).bits
        finer = [f"pass refine={doublings + 1} (--refine in the command)"]
        remedies = finer * (doublings < _MOST_DOUBLINGS) + ["turn on float64"] * (bits == 32)
        raise ConvergenceError(
            f"a grid of {state.policy.grid.size:,} reserves leaves an error of "
            f"{float(outcome.grid_error):.1e} in the bills, above {accuracy:.0e}: "
            f"{', or '.join([*remedies, 'lower the limit'])}"
        )
    if status != Status.CONVERGED:
        raise ConvergenceError(
            f"the reserve solve did not converge in {int(state.rounds)} rounds: {status.message}"
        )
