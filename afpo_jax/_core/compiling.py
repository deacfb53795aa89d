"""Compile a small problem lightly, since optimising its code would take far longer than running it.

| call | XLA's optimiser | time to compile | time to run |
|---|---|---|---|
| small and concrete, on a CPU | off | a fifth | some five times as long |
| the same, once such calls have added up | its cheap passes | under a half | the same |
| large, on an accelerator, or under a transformation | all of it | | |

The choice follows from shapes and a count of calls, never from a clock, so a program that is run
again gives the same digits.
"""

import gc
import threading
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import cache, wraps
from typing import Any, ParamSpec, TypeVar

import jax
import numpy as np
from jax.extend import source_info_util
from jax.extend.core import get_opaque_trace_state

from afpo_jax._core.settings import own_settings

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")

# Unoptimised code takes some 0.3 µs to search a cell, so this many cost what compiling again does.
_PATIENCE = 1 << 23
# A call itself costs about as much as this many.
_LEAST_CELLS = 1 << 10
# From this many in one call, the run outweighs even a full compilation.
_LARGE = 1 << 25
# The programs are hundreds of tiny kernels. XLA's older emitters compile those sooner.
_OPTIONS = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_parallel_codegen_split_count": 2,
    "xla_llvm_disable_expensive_passes": True,
    # These rewrite nested loops again and again, which takes a third of the time and gains little.
    "xla_disable_hlo_passes": (
        "simplify-while-loops,while-loop-constant-sinking,while-loop-invariant-code-motion"
    ),
}

_idle_core = threading.Lock()  # Held while something is compiled ahead of need.
with jax.core.eval_context():
    _UNTRANSFORMED = get_opaque_trace_state()


def quick_jit(
    *static: int, cells: Callable[..., float], meanwhile: Callable[..., object] | None = None
) -> Callable[[Callable[_Arguments, _Result]], Callable[_Arguments, _Result]]:
    """`jax.jit` for a function of positional arguments, with no more optimising than will pay.

    Args:
        static: the positions of static arguments.
        cells: from the same arguments, about how many cells (a member at a total) one call
            visits. Infinity asks for full optimisation.
        meanwhile: called with the same arguments while a first light call compiles and runs,
            which leaves a core idle. It can compile what is likely to be wanted next.
    """

    def decorate(function: Callable[..., _Result]) -> Any:
        spent: Counter[object] = Counter()

        @cache
        def compiled(level: int | None) -> jax.stages.Wrapped:
            options = None if level is None else _options(level)
            return jax.jit(function, static_argnums=static, compiler_options=options)

        @wraps(function)
        def call(*arguments: object) -> _Result:
            dynamic = [x for i, x in enumerate(arguments) if i not in static]
            arrays = jax.tree.leaves(dynamic)
            if not runs_here(arrays):
                return compiled(None)(*arguments)
            work = cells(*arguments)
            key = *map(np.shape, arrays), *(hash(arguments[i]) for i in static)
            first = key not in spent
            spent[key] += int(min(max(work, _LEAST_CELLS), _LARGE))
            program = compiled(None if work >= _LARGE else int(spent[key] > _PATIENCE))
            if not first or work >= _LARGE:
                return program(*arguments)
            with _hasty_tracing():
                if meanwhile is None or _idle_core.locked():
                    return program(*arguments)
                # JAX's settings belong to a thread, so all that reads them is done in this one.
                lowered, inputs = program.lower(*arguments), jax.device_put(dynamic)
                with _idle_core, ThreadPoolExecutor(1) as aside:
                    result = aside.submit(_compile_and_run, lowered, inputs)
                    meanwhile(*arguments)
                    return result.result()

        return call

    return decorate


@own_settings()
def _compile_and_run(lowered: jax.stages.Lowered, inputs: Sequence[object]) -> Any:
    return lowered.compile()(*inputs)


@contextmanager
def _hasty_tracing() -> Iterator[None]:
    """Leave out two things that take a tenth of a first call, and that it has no use for.

    One is to note the line that each operation came from, for a profiler. The other is to look
    for garbage among the new objects, which JAX's caches keep.
    """
    undo = ExitStack()
    undo.enter_context(source_info_util.user_context(source_info_util.current().traceback))
    if gc.isenabled():
        undo.callback(gc.enable)
        gc.disable()
    try:
        yield
    finally:
        undo.close()  # Not by `with`: JAX would give any error a cause of its own.


def runs_here(tree: object) -> bool:
    """Whether a call on these arrays would run at once on one CPU, outside any transformation."""
    return (
        get_opaque_trace_state() == _UNTRANSFORMED
        and default_platform() == "cpu"
        and all(_on_one_cpu(x) for x in jax.tree.leaves(tree) if isinstance(x, jax.Array))
    )


def default_platform() -> str:
    """The kind of device that code is being traced for: the mesh's, or JAX's default one."""
    chosen = jax.sharding.get_abstract_mesh().abstract_device or jax.default_device.value
    return getattr(chosen, "platform", chosen) or jax.default_backend()


def _on_one_cpu(array: Any) -> bool:
    concrete = not isinstance(array, jax.core.Tracer)
    return concrete and [device.platform for device in array.sharding.device_set] == ["cpu"]


@cache
def _options(level: int) -> dict[str, Any]:
    """Those that this version of XLA knows. It refuses the others."""

    def known(options: Sequence[tuple[str, Any]]) -> bool:
        try:
            jax.jit(lambda: None).lower().compile(dict(options))
        except jax.errors.JaxRuntimeError:
            return False
        return True

    wanted = [*_OPTIONS.items(), ("xla_backend_optimization_level", level)]
    return dict(wanted if known(wanted) else [option for option in wanted if known([option])])
