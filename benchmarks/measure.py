"""Measure one pool. Each runs in a fresh process, so compile times and peak memory are its own."""

import multiprocessing
import platform
import resource
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import jax
import numpy as np

import afpo_jax as afpo
from benchmarks import peers, pools, release

DENSE_LIMIT = 10_000  # Beyond this, the dense grid takes minutes and tens of GiB.
CVXPY_LIMIT = 100  # At 1,000 members it is still unsolved after two minutes.
_IN_DETAIL = (1000, 10**6)  # These get a gradient and float32 too, which must each be compiled.
_WARM = 4.0  # Seconds of turns: a few turns of a large pool leave a ratio uncertain by a tenth.

_Result = TypeVar("_Result")


def in_fresh_process(function: Callable[..., _Result], *arguments: object) -> _Result:
    print("measuring", function.__name__, *arguments, file=sys.stderr)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as executor:
        return executor.submit(function, *arguments).result()


def once(call: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    result = jax.block_until_ready(call())
    return time.perf_counter() - start, result


def warm(*calls: Callable[[], Any], seconds: float = 1.0) -> list[float]:
    """The median time of each call. They take turns, so a ratio of two sees the same machine."""
    times: list[list[float]] = []
    deadline = time.perf_counter() + seconds
    # Slow calls vary least, so three of them are enough.
    while len(times) < (3 if np.sum(times) > 5 else 5) or time.perf_counter() < deadline:
        times.append([once(call)[0] for call in calls])
    return np.median(times, axis=0).tolist()


def peak_gib() -> float:
    """This process's peak resident memory so far, or the device's if that is an accelerator."""
    on_device = jax.devices()[0].memory_stats()
    if on_device:
        return on_device["peak_bytes_in_use"] / 2**30
    unit = 1 if platform.system() == "Darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 2**30


def configure() -> None:
    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_enable_compilation_cache", False)


def lognormal_aggregate(n: int) -> dict[str, float]:
    configure()
    model = pools.all_different_lognormals(n)
    return {"n": n, "seconds": once(lambda: afpo.aggregate(model))[0], "peak_gib": peak_gib()}


def device() -> dict[str, str]:
    found = jax.devices()[0]
    return {"platform": found.platform, "device": found.device_kind}


def gradient(pool: afpo.Pool, disutility: afpo.disutility.Disutility) -> Any:
    """One log α, and its gradient in every parameter of the disutility."""
    return jax.value_and_grad(lambda d: afpo.solve(pool, d).log_alpha[0])(disutility)


def exported(kind: str, n: int, law: str, arrays: list[np.ndarray]) -> bytearray:
    """The program of a jitted solve, so that another release can take turns with it."""
    configure()
    pool = afpo.Pool(*arrays)
    leaves, tree = jax.tree.flatten((pool, pools.build(kind, n, law).preferences(pool)[0]))
    solve = jax.jit(lambda *x: jax.tree.leaves(afpo.solve(*jax.tree.unflatten(tree, x))))
    return jax.export.export(solve)(*leaves).serialize()


def _solves(
    kind: str, n: int, law: str, old: Path | None, with_gradient: bool
) -> tuple[dict[str, Any], pools.Case, afpo.Rule, pools.Shares]:
    configure()
    case = pools.build(kind, n, law)
    pool = afpo.aggregate(case.model)
    disutility, shares = case.preferences(pool)
    on_host = jax.tree.map(np.array, (pool, disutility))
    to_device, inputs = once(lambda: jax.device_put(on_host))
    calls = {"solve": partial(jax.jit(afpo.solve), *inputs)}
    first_call, rule = once(calls["solve"])
    if not rule.converged:
        raise afpo.ConvergenceError(f"{kind}, {law}, {n}: {afpo.Status(int(rule.status)).name}")
    row: dict[str, Any] = {
        "pool": kind,
        "law": law,
        "n": n,
        "atoms": pool.support.size,
        "nodes": int(rule.nodes),
        "steps": int(rule.iterations),
        "fairness_error": float(rule.fairness_error),
        "first_call": first_call,
        "to_device": to_device,
        "to_host": once(lambda: np.array(rule.log_alpha))[0],
        "peak_gib": peak_gib(),
    }
    if with_gradient:
        calls["gradient"] = partial(jax.jit(gradient), *inputs)
        once(calls["gradient"])
    if old:
        program = release.run(old, exported, kind, n, law, jax.tree.leaves(on_host[0]))
        run, form = jax.export.deserialize(program).call, jax.tree.structure(rule)
        # It takes and returns the same pytrees, which in a small pool are much of the time.
        released = jax.jit(lambda *x: jax.tree.unflatten(form, run(*jax.tree.leaves(x))))
        calls["release"] = partial(released, *inputs)
        np.testing.assert_allclose(calls["release"]().log_alpha, rule.log_alpha, rtol=0, atol=1e-7)
    return (
        row | dict(zip(calls, warm(*calls.values(), seconds=_WARM), strict=True)),
        case,
        rule,
        shares,
    )


def hard_pool(kind: str, n: int, law: str, old: Path | None) -> dict[str, Any]:
    """A pool with kinks or a wide law, which is too large for any peer."""
    return _solves(kind, n, law, old, with_gradient=False)[0]


def one_pool(kind: str, n: int, old: Path | None) -> dict[str, Any]:
    """A pool with independent losses, with its error and its peers."""
    row, case, rule, shares = _solves(kind, n, "independent", old, n in _IN_DETAIL)
    pool, disutility = rule.pool, rule.disutility
    (row["aggregate"],) = warm(lambda: afpo.aggregate(case.model), seconds=0.5)

    if n in _IN_DETAIL:
        single = jax.tree.map(lambda x: x.astype(np.float32), (pool, disutility))
        solve_single = partial(jax.jit(afpo.solve), *single)
        error = float(abs(solve_single().log_alpha - rule.log_alpha).max())
        row["float32"] = {"seconds": warm(solve_single, seconds=0.5)[0], "error": error}

    grid = peers.Grid.of(*map(np.asarray, (pool.support, pool.probs, pool.means)))
    start = -np.asarray(disutility.log_marginal(pool.means))
    exact = peers.dense_numpy(
        grid if n <= DENSE_LIMIT else grid.interpolated(), shares, start, 1e-12
    )
    row["error"] = float(abs(rule.log_alpha - exact).max())
    row["peers"] = _peers(shares, pool, disutility, grid, start, exact) if n <= DENSE_LIMIT else {}
    return row


def _peers(
    shares: pools.Shares,
    pool: afpo.Pool,
    disutility: afpo.disutility.Disutility,
    grid: peers.Grid,
    start: np.ndarray,
    exact: np.ndarray,
) -> dict[str, Any]:
    def timed(call: Callable[[], Any]) -> dict[str, Any]:
        try:
            first, log_alpha = once(call)
        except ArithmeticError as error:
            return {"failed": str(error)}
        seconds = warm(call, seconds=0.3)[0] if first < 0.3 else first
        return {"first": first, "seconds": seconds, "error": float(abs(log_alpha - exact).max())}

    if isinstance(disutility, afpo.disutility.Power):
        if len(start) > CVXPY_LIMIT:
            return {}
        return {"CVXPY": timed(partial(peers.cvxpy_clarabel, grid, np.asarray(disutility.sigma)))}

    algorithm = jax.jit(lambda p, d: afpo.solve(p, d, method="fixed_point").log_alpha)
    compiled = algorithm.lower(pool, disutility).compile()
    tried: list[dict[str, Any]] = [
        timed(partial(peers.scipy_root, grid, shares, start, method)) | {"method": method}
        for method in peers.SCIPY_METHODS
    ]
    return {
        # At the limit it is the slowest by far, and would take a tenth of the whole benchmark.
        "dense NumPy": timed(partial(peers.dense_numpy, grid, shares))
        if len(start) < DENSE_LIMIT
        else None,
        "fixed_point": timed(partial(compiled, pool, disutility)),
        "SciPy root": min(tried, key=lambda t: (not t.get("error", 1) < 1e-8, t.get("seconds", 0))),
    }
