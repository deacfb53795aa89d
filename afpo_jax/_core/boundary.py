"""Where a caller's JAX program enters the numerics, which are written for plain arrays."""

from collections.abc import Callable, Sequence
from functools import partial, wraps
from typing import Any, ParamSpec, TypeVar

import jax
import jax.numpy as jnp
from jax.core import ShapedArray
from jax.sharding import AbstractMesh, NamedSharding, PartitionSpec

from afpo_jax._core.compiling import Program
from afpo_jax._core.opaque import per_device, varying_axes

_Arguments = ParamSpec("_Arguments")
_Arrays = TypeVar("_Arrays")
_Result = TypeVar("_Result")


def entry(
    *static: int, cells: Callable[..., float] = lambda *_: jnp.inf
) -> Callable[[Callable[_Arguments, _Result]], Program[_Arguments, _Result]]:
    """`quick_jit` for a function that a caller's own JAX program may reach.

    It also works on a mesh with explicit axes, and inside `shard_map`. Meshes are dealt with while
    tracing, at no cost to a warm call.
    """

    def decorate(function: Callable[..., _Result]) -> Any:
        @wraps(function)
        def adapted(*arguments: object) -> _Result:
            def call(arrays: dict[int, object]) -> _Result:
                return function(*(arrays.get(i, x) for i, x in enumerate(arguments)))

            arrays = {i: x for i, x in enumerate(arguments) if i not in static}
            local = partial(per_device, call) if varying_axes(arrays) else call
            return _with_automatic_axes(local, arrays)

        return Program(adapted, static, cells)

    return decorate


def _with_automatic_axes(function: Callable[[_Arrays], _Result], arrays: _Arrays) -> _Result:
    """Leave the sharding inside `function` to the compiler, and state that of its results."""
    types = [jax.typeof(leaf) for leaf in jax.tree.leaves(arrays)]
    meshes = [jax.sharding.get_abstract_mesh(), *(x.sharding.mesh for x in types)]
    mesh = next((mesh for mesh in meshes if mesh.explicit_axes), None)
    if mesh is None:
        return function(arrays)
    automatic = partial(jax.sharding.auto_axes, axes=mesh.explicit_axes)
    function = jax.jit(function)  # Traced once, though it is called twice.
    with jax.sharding.use_abstract_mesh(mesh):
        # An array from outside the mesh must join it by arithmetic: `vmap` cannot batch the
        # transpose of a `reshard` from no mesh.
        arrays = jax.tree.map(lambda x: x * 1 if _is_stray(jax.typeof(x)) else x, arrays)
        shapes = jax.eval_shape(automatic(function, out_sharding=PartitionSpec()), arrays)
        shardings = jax.tree.map(lambda x: _sharded_like(types, x.shape, mesh), shapes)
        return automatic(function, out_sharding=shardings)(arrays)


def _is_stray(aval: ShapedArray) -> bool:
    return aval.sharding.mesh.empty and jnp.issubdtype(aval.dtype, jnp.floating)


def _sharded_like(
    types: Sequence[ShapedArray], shape: Sequence[int], mesh: AbstractMesh
) -> NamedSharding:
    """Split each axis as an argument's axis of that length is: members stay where they were."""
    splits = {
        length: names if isinstance(names, tuple) else (names,)
        for x in types
        for length, names in zip(x.shape, x.sharding.spec, strict=True)
        if names
    }
    spec: list[tuple[str, ...] | None] = []
    free = set(mesh.explicit_axes)
    for length in reversed(shape):  # Members are last, and have first choice of the mesh's axes.
        names = splits.get(length, ())
        spec.insert(0, names if names and free.issuperset(names) else None)
        free -= set(spec[0] or ())
    return NamedSharding(mesh, PartitionSpec(*spec))
