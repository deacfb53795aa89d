"""`solve`: check the input, run a method, and attach the derivative."""

from functools import partial
from typing import Any, Literal, NamedTuple

import chex
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from afpo_jax._core import (
    Numbers,
    enforce,
    entry,
    floats,
    is_traced,
    non_negative,
    on_host,
    own_settings,
    reduce_together,
    replace,
    require_length,
    runs_here,
)
from afpo_jax._solver import fixed_point, newton
from afpo_jax._solver.fixed_point import History
from afpo_jax._solver.implicit import Response, as_solution, failure_mark
from afpo_jax._solver.membership import Membership, ratio
from afpo_jax._solver.padding import SMALL_POOL, lengthened, with_more_members, with_more_totals
from afpo_jax._solver.problem import WAYS, Problem, outline, pose
from afpo_jax._solver.progress import Solution, default_tolerance
from afpo_jax._solver.rule import Rule, prepare_shares
from afpo_jax._solver.status import RUNNING, ConvergenceError, Status
from afpo_jax._solver.summing import NAMED, worth_trying
from afpo_jax._solver.validation import is_valid, require_options, validate
from afpo_jax.disutility import Disutility
from afpo_jax.pool import Pool

_DEFAULT_STEPS = {"auto": newton.DEFAULT_STEPS, "fixed_point": fixed_point.DEFAULT_STEPS}


@own_settings()
def solve(
    pool: Pool,
    disutility: Disutility,
    *,
    method: Literal["auto", "fixed_point"] = "auto",
    init: Numbers | Rule | None = None,
    tol: float | Array | None = None,
    max_steps: int | None = None,
    throw: bool = True,
) -> Rule:
    """Find the rule that is actuarially fair and Pareto optimal.

    It solves α_i v_i'(h_i(s)) = J(s), Σ_i h_i(s) = s and E h_i(S) = E X_i.

    Args:
        pool: the law of the total, and the members' means.
        disutility: the members' attitudes to risk.
        method: "auto" is the tuned path. "fixed_point" is the paper's Algorithm 1 on the whole
            grid from equal weights, and fills `Rule.history`.
        init: weights α on any scale, or an earlier `Rule`, to start from.
        tol: the largest relative fairness error to accept. The default is 1e-10, or 1e-4 in
            float32.
        max_steps: the most changes of the weights: by default 500, or 2,000 for "fixed_point".
        throw: whether a failure to converge raises. If not, and always under `jit`, `vmap` or
            `grad`, the rule has NaN weights and a `status` that says why.

    Raises:
        ValueError: for bad input with concrete values.
        ConvergenceError: if no fair rule was reached.
    """
    if method not in _DEFAULT_STEPS:
        raise ValueError(f"method must be 'auto' or 'fixed_point', not {method!r}")
    max_steps = _DEFAULT_STEPS[method] if max_steps is None else max_steps
    require_options(tol, max_steps)
    validate(pool, disutility)

    start = _log_start(init, pool)
    rule = solve_unchecked(pool, disutility, start, tol, method, int(max_steps))
    if not is_traced(throw) and throw:
        raise_on_failure(rule.status, rule.fairness_error)
    return rule


def raise_on_failure(status: Array, error: Array) -> None:
    """Raise `ConvergenceError` for a concrete status other than success."""
    if not is_traced(status, error) and int(status) != Status.CONVERGED:
        raise ConvergenceError(
            f"the solve did not converge (fairness error {float(error):.1e}): "
            f"{Status(int(status)).message}"
        )


def _log_start(init: Numbers | Rule | None, pool: Pool) -> Array | None:
    if init is None:
        return None
    values = init.log_alpha if isinstance(init, Rule) else floats(init, "init")
    require_length(values, pool.means.size, "init", "value for each member")
    if on_host(values):
        weights = np.exp(np.asarray(values)) if isinstance(init, Rule) else np.asarray(values)
        enforce(non_negative(weights, "the starting weight in init"))
    return values if isinstance(init, Rule) else jnp.log(values)


def _start(members: Membership, log_init: Array | None, method: str) -> Array:
    """The first a. Its scale is free, and is chosen to keep u near 0, where floats are dense."""
    centre, tolerance = members.at_means()
    if log_init is None:
        if method == "auto":
            return centre
        log_init = jnp.zeros_like(centre)
    # A weight that underflowed to 0 says nothing, so that member starts from the default.
    given = members.present & (log_init > -jnp.inf)
    offset = jnp.where(given, log_init.astype(centre.dtype) - centre, 0)
    tolerance = jnp.where(given, tolerance, 0)
    shift = ratio(*reduce_together([tolerance * offset, tolerance]))
    return centre + jnp.where(given, offset - shift, 0)


def run(
    pool: Pool,
    disutility: Disutility,
    log_init: Array | None = None,
    tol: float | Array | None = None,
    method: str = "auto",
    max_steps: int = newton.DEFAULT_STEPS,
    atoms: Array | None = None,
    ways: tuple[str, ...] = WAYS,
    taken: Array | int = 0,
) -> tuple[Problem, Solution, History | None]:
    """The differentiable problem, and its solution with no derivative attached.

    `ways` names the ways of summing that the default method may use. No other is traced.
    `taken` is how many of its `max_steps` were spent in reaching `log_init`.
    """
    chex.assert_rank([pool.support, pool.probs, pool.means], 1)
    chex.assert_equal_shape([pool.support, pool.probs])
    problem = pose(pool, disutility, atoms, ways)
    fixed, log_init, tol = lax.stop_gradient((problem, log_init, tol))
    dtype = fixed.totals.dtype
    tol = jnp.asarray(default_tolerance(dtype) if tol is None else tol, dtype)

    valid = is_valid(pool, disutility) & (tol > 0)
    if log_init is not None:
        valid &= (log_init < jnp.inf).all()
    status = jnp.where(valid, jnp.int32(RUNNING), jnp.int32(Status.INVALID_INPUT))
    start = _start(fixed.members, log_init, method)
    if method == "auto":
        return problem, newton.accelerate(fixed, start, status, tol, max_steps, taken), None
    return problem, *fixed_point.iterate(fixed, start, status, tol, max_steps)


@own_settings()
def solve_unchecked(
    pool: Pool,
    disutility: Disutility,
    log_init: Array | None = None,
    tol: float | Array | None = None,
    method: str = "auto",
    max_steps: int = newton.DEFAULT_STEPS,
) -> Rule:
    """`solve` as it is under a trace: bad input and failure show only in the rule's status.

    One program has every way of summing. But a small concrete pool is given them in turn, each as
    a program of its own, so that only those that it needs are compiled.
    """
    count, rule = pool.means.size, partial(Rule, pool=pool, disutility=disutility)
    first, *later = _attempts(pool, disutility, log_init, tol, method, max_steps)
    if first.ways == WAYS:
        return rule(**_attempt(*first)[0])

    if _attempt.prepare(*first):
        prepare_shares(Membership(first.disutility, first.pool.means))
    found, reached = _attempt(*first)
    for attempt in later:
        if int(found["status"]) != Status.PRECISION:
            break
        found, reached = _attempt(*attempt._replace(log_init=reached, taken=found["iterations"]))
    response = found["_response"]
    log_alpha, a = (jax.device_put(np.asarray(x)[:count]) for x in (found["log_alpha"], response.a))
    return rule(**found | {"log_alpha": log_alpha, "_response": response._replace(a=a)})


def prepare_solve(pool: Pool, disutility: Disutility) -> None:
    """Begin to compile `solve_unchecked` for a concrete pool of this shape."""
    _attempt.prepare(*_attempts(pool, disutility, None, None, "auto", newton.DEFAULT_STEPS)[0])


class _Attempt(NamedTuple):
    """The arguments of `_attempt`."""

    pool: Pool
    disutility: Disutility
    log_init: Any
    tol: Any
    atoms: Any
    taken: Any
    method: str
    max_steps: int
    ways: tuple[str, ...]


def _attempts(
    pool: Pool, disutility: Disutility, log_init: Any, tol: Any, method: str, max_steps: int
) -> list[_Attempt]:
    """One with every way, or for a small concrete pool one for each way, with padded members."""
    atoms, taken = np.array([pool.support.size, 0], np.int32)
    pool = with_more_totals(pool) if on_host(pool) else pool
    options = atoms, taken, method, max_steps
    if pool.means.size > SMALL_POOL or not runs_here((pool, disutility, log_init, tol)):
        return [_Attempt(pool, disutility, log_init, tol, *options, WAYS)]

    members = with_more_members(Membership(disutility, pool.means))
    pool, length = replace(pool, means=members.means), members.means.size
    blank = np.full(length, -np.inf if method == "auto" else 0, pool.means.dtype)
    start = blank if log_init is None else lengthened(log_init, length, -np.inf)
    goal = np.asarray(default_tolerance(blank.dtype) if tol is None else tol, blank.dtype)
    ways = worth_trying(outline(pool, members.disutility)) if method == "auto" else ["cells"]
    return [_Attempt(pool, members.disutility, start, goal, *options, (way,)) for way in ways]


def _cells(pool: Pool, disutility: Disutility, *options: Any) -> float:
    *_, method, _, (way, *others) = options
    if others:
        return np.inf
    # The paper's algorithm takes some five times as many passes.
    return NAMED[way](outline(pool, disutility)).work() * (1 if method == "auto" else 5)


@entry(6, 7, 8, cells=_cells)
def _attempt(
    pool: Pool,
    disutility: Disutility,
    log_init: Array | None,
    tol: float | Array | None,
    atoms: Array,
    taken: Array,
    method: str,
    max_steps: int,
    ways: tuple[str, ...],
) -> tuple[dict, Array]:
    """The fields of a `Rule`, and the weights that were reached even if they are not fair."""
    problem, solution, history = run(
        pool, disutility, log_init, tol, method, max_steps, atoms, ways, taken
    )
    a = as_solution(problem, solution)
    log_alpha = problem.members.normalise(a, solution.log_alpha)
    mark = failure_mark(solution, (pool, disutility))
    found = {
        "log_alpha": log_alpha + mark,
        "_response": Response.of(a + mark),
        "status": solution.status,
        "iterations": solution.steps,
        "fairness_error": solution.error,
        "nodes": solution.nodes.used,
        "history": history,
    }
    return found, solution.a
