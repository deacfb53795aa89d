"""A sum over a run-time number of blocks that can be differentiated to any order.

The solver learns how many nodes it needs only as it runs, and JAX cannot reverse a loop of
unknown length. A sum is special, though: its derivative and its transpose are sums over the
same blocks. This primitive says so. Each block is recomputed when needed, never stored, so
memory does not grow with the number of blocks.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jax.sharding import NamedSharding, PartitionSpec

from afpo_jax._core import moving_tangents, own_settings

_Term = Callable[..., Sequence[Array]]
_Shapes = tuple[tuple[tuple[int, ...], Any], ...]

_block_sum = Primitive("block_sum")
_block_sum.multiple_results = True


def block_sum(term: Callable[[Array, Any], Array], count: Array, inputs: Any, like: Array) -> Array:
    """Σ term(index, inputs) over index < count, shaped like `like`.

    `term` must get every traced value from `inputs`, not from a closure.
    """
    leaves, tree = jax.tree.flatten(inputs)

    @own_settings()
    def flat_term(index: Array, *leaves: Array) -> list[Array]:
        return [term(index, jax.tree.unflatten(tree, leaves))]

    arrays = map(jnp.asarray, leaves)
    return _block_sum.bind(count, *arrays, term=flat_term, shapes=((like.shape, like.dtype),))[0]


def _run(count: Array, *inputs: Array, term: _Term, shapes: _Shapes) -> list[Array]:
    def add(index: Array, sums: list[Array]) -> list[Array]:
        return [total + part for total, part in zip(sums, term(index, *inputs), strict=True)]

    return lax.fori_loop(jnp.zeros_like(count), count, add, [jnp.zeros(*s) for s in shapes])


def _as_function_of(chosen: list[int], term: _Term, index: Array, inputs: Sequence[Any]) -> _Term:
    def restricted(*values: Array) -> list[Array]:
        replaced = dict(zip(chosen, values, strict=True))
        return list(term(index, *(replaced.get(i, x) for i, x in enumerate(inputs))))

    return restricted


def _jvp(primals: Sequence[Array], tangents: Sequence[Any], *, term: _Term, shapes: _Shapes) -> Any:
    count, *inputs = primals
    size = len(inputs)
    moves = moving_tangents(inputs, tangents[1:])
    moving = list(moves)

    def tangent_term(index: Array, *both: Array) -> list[Array]:
        function = _as_function_of(moving, term, index, both[:size])
        return jax.jvp(function, tuple(both[i] for i in moving), both[size:])[1]

    return (
        _block_sum.bind(*primals, term=term, shapes=shapes),
        _block_sum.bind(count, *inputs, *moves.values(), term=tangent_term, shapes=shapes),
    )


def _transpose(cotangents: Any, count: Array, *inputs: Any, term: _Term, shapes: _Shapes) -> Any:
    linear = [i for i, x in enumerate(inputs) if ad.is_undefined_primal(x)]
    fixed = [i for i in range(len(inputs)) if i not in linear]
    linear_shapes = tuple((inputs[i].aval.shape, inputs[i].aval.dtype) for i in linear)

    def transposed_term(index: Array, *both: Array) -> list[Array]:
        known = dict(zip(fixed, both, strict=False))
        slots = [known.get(i) for i in range(len(fixed) + len(linear))]
        origin = (jnp.zeros(*shape) for shape in linear_shapes)
        _, pull_back = jax.vjp(_as_function_of(linear, term, index, slots), *origin)
        return list(pull_back(list(both[len(fixed) :])))

    operands = [inputs[i] for i in fixed] + [ad.instantiate_zeros(c) for c in cotangents]
    results = _block_sum.bind(count, *operands, term=transposed_term, shapes=linear_shapes)
    found = dict(zip(linear, results, strict=True))
    return [None, *(found.get(i) for i in range(len(inputs)))]


def _batch(operands: Sequence[Array], axes: Sequence[Any], *, term: _Term, shapes: _Shapes) -> Any:
    size = next(x.shape[axis] for x, axis in zip(operands, axes, strict=True) if axis is not None)

    def while_counted(index: Array, count: Array, *inputs: Array) -> list[Array]:
        return [jnp.where(index < count, part, 0) for part in term(index, *inputs)]

    batched_term = jax.vmap(while_counted, in_axes=(None, *axes))
    batched_shapes = tuple(((size, *shape), dtype) for shape, dtype in shapes)
    results = _block_sum.bind(
        jnp.max(operands[0]), *operands, term=batched_term, shapes=batched_shapes
    )
    return results, [0] * len(results)


def _types(*operands: Any, term: _Term, shapes: _Shapes) -> list[Any]:
    mesh = max((x.sharding.mesh for x in operands), key=lambda mesh: len(mesh.axis_names))
    whole = NamedSharding(mesh, PartitionSpec())
    return [jax.core.ShapedArray(*shape, sharding=whole) for shape in shapes]


_block_sum.def_impl(_run)
_block_sum.def_abstract_eval(_types)
mlir.register_lowering(_block_sum, mlir.lower_fun(_run, multiple_results=True))
ad.primitive_jvps[_block_sum] = _jvp
ad.primitive_transposes[_block_sum] = _transpose
batching.primitive_batchers[_block_sum] = _batch
