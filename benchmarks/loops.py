"""Count the sequential loop trips of a solve, with a CPU's blocks and with an accelerator's.

On an accelerator each trip launches its own kernels, so the count bounds the time from below.
It depends on the shapes alone, and is the same on any device.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar
from unittest import mock

import jax
from jax import lax

import afpo_jax as afpo
from afpo_jax._solver import hardware
from benchmarks import measure, pools

_MEMORY = 16 << 30
_Carry = TypeVar("_Carry")


@contextmanager
def _counting(trips: list[None]) -> Iterator[None]:
    """Make every loop that is traced add to `trips` whenever its body runs."""

    def counted(body: Callable[..., _Carry]) -> Callable[..., _Carry]:
        def step(*carry: object) -> _Carry:
            jax.debug.callback(lambda: trips.append(None))
            return body(*carry)

        return step

    loop, repeat = lax.while_loop, lax.fori_loop
    with (
        mock.patch.object(lax, "while_loop", lambda go, body, x: loop(go, counted(body), x)),
        mock.patch.object(lax, "fori_loop", lambda i, j, body, x: repeat(i, j, counted(body), x)),
    ):
        yield


def count(kind: str, n: int, law: str) -> dict[str, Any]:
    """The trips on both paths, and how far apart their answers are."""
    measure.configure()
    pool, disutility = pools.solvable(kind, n, law)
    row: dict[str, Any] = {"pool": kind, "law": law, "n": n}
    weights = []
    for name, shapes in (("cpu", hardware.CPU), ("accelerator", hardware.accelerator(_MEMORY))):
        trips: list[None] = []
        jax.clear_caches()
        with _counting(trips), mock.patch.object(hardware, "hardware", return_value=shapes):
            weights.append(afpo.solve(pool, disutility).log_alpha)
            jax.effects_barrier()
        row[name] = len(trips)
    return row | {"difference": float(abs(weights[0] - weights[1]).max())}
