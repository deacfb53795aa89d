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
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from functools import cache, partial
from typing import Any, Generic, ParamSpec, TypeVar

import jax
import numpy as np
from jax.extend import source_info_util
from jax.extend.core import get_opaque_trace_state

from afpo_jax._core.settings import own_settings

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")

# Unoptimised code takes some 0.3 µs to search a cell, so this many cost what compiling again does.
PATIENCE = 1 << 23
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

with jax.core.eval_context():
    _UNTRANSFORMED = get_opaque_trace_state()


def quick_jit(
    *static: int, cells: Callable[..., float]
) -> Callable[[Callable[_Arguments, _Result]], "Program[_Arguments, _Result]"]:
    """`jax.jit` for a function of positional arguments, with no more optimising than will pay.

    Args:
        static: the positions of static arguments.
        cells: from the same arguments, about how many cells (a member at a total) one call
            visits. Infinity asks for full optimisation.
    """
    return lambda function: Program(function, static, cells)


class Program(Generic[_Arguments, _Result]):
    """A jitted function, whose first light call can be compiled ahead on another thread.

    Tracing holds Python's lock and compiling does not, so one program can be traced while the last
    is compiled. JAX's settings belong to a thread, so all tracing is done in the caller's.
    """

    def __init__(
        self,
        function: Callable[_Arguments, _Result],
        static: tuple[int, ...],
        cells: Callable[..., float],
    ) -> None:
        self._function, self._static, self._cells = function, static, cells
        self._by_level: dict[int | None, jax.stages.Wrapped] = {}
        self._spent: Counter[object] = Counter()
        self._ahead: dict[object, Future[jax.stages.Compiled]] = {}

    @own_settings()
    def __call__(self, *arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> _Result:
        _refuse(keywords)
        if (key := self._key(arguments)) is None:
            return self._jitted(None)(*arguments)
        first, work = key not in self._spent, self._work(arguments)
        self._spent[key] += work
        program = self._jitted(None if work >= _LARGE else int(self._spent[key] > PATIENCE))
        if not first or work >= _LARGE:
            return program(*arguments)
        if compiling := self._ahead.pop(key, None):
            wait([compiling])  # The call then finds the code in JAX's cache.
        with _hasty_tracing():
            return program(*arguments)

    @own_settings()
    def prepare(self, *arguments: Any) -> Any:
        """Begin to compile for these arguments, of which shapes will do for the arrays.

        Returns the shapes of the result, or None if this would not be a first light call.
        """
        key = self._key(arguments)
        if key is None or key in self._spent or key in self._ahead:
            return None
        if (work := self._work(arguments)) >= _LARGE:
            return None
        with _hasty_tracing():
            traced = self._jitted(int(work > PATIENCE)).trace(*arguments)
            self._ahead[key] = _aside(traced.lower().compile)
        return traced.out_info

    @own_settings()
    def start(
        self, *arguments: _Arguments.args, **keywords: _Arguments.kwargs
    ) -> Callable[[], _Result]:
        """Begin a call, and return what waits for its result. Only a first light one goes aside."""
        _refuse(keywords)
        if self.prepare(*arguments) is None:
            return partial(self, *arguments)
        key, inputs = self._key(arguments), jax.device_put(self._dynamic(arguments))
        self._spent[key] += self._work(arguments)
        compiled = self._ahead.pop(key)
        return _aside(lambda: compiled.result()(*inputs)).result

    def _dynamic(self, arguments: Sequence[object]) -> list[object]:
        return [x for i, x in enumerate(arguments) if i not in self._static]

    def _key(self, arguments: Sequence[object]) -> object:
        """What tells one program from another, or None for a call that would not run here."""
        arrays = jax.tree.leaves(self._dynamic(arguments))
        if not runs_here(arrays):
            return None
        return *map(np.shape, arrays), *(hash(arguments[i]) for i in self._static)

    def _work(self, arguments: Sequence[object]) -> int:
        return int(min(max(self._cells(*arguments), _LEAST_CELLS), _LARGE))

    def _jitted(self, level: int | None) -> jax.stages.Wrapped:
        if level not in self._by_level:
            options = None if level is None else _options(level)
            self._by_level[level] = jax.jit(
                self._function, static_argnums=self._static, compiler_options=options
            )
        return self._by_level[level]


def _refuse(keywords: dict[str, object]) -> None:
    if keywords:
        raise TypeError(f"give {', '.join(keywords)} by position")


def _aside(task: Callable[[], _Result]) -> Future[_Result]:
    """Do a task on a thread that ends with it."""
    thread = ThreadPoolExecutor(1, "afpo_jax")
    future = thread.submit(own_settings()(task))
    thread.shutdown(wait=False)
    return future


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
