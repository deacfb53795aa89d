"""Calls that JAX transforms without looking inside: `block_sum` and `per_device`.

Both are one primitive, whose derivative, transpose and batch are calls of the same kind. Nothing
plainer in JAX can serve:

- `block_sum` is a loop whose length is known only as it runs, which JAX cannot reverse.
  `custom_vjp` would give up forward mode, `custom_linear_solve` transposes only square solves,
  and `linear_call` cannot be batched.
- `per_device` hides from a function the mesh axes along which its arguments vary in a
  `shard_map`. Casts would be needed on the start of every loop and on the result of every branch,
  and an inner `shard_map` without checks sums the gradients of separate devices.
"""

from collections.abc import Callable, Hashable, Sequence
from typing import Any, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.core import ShapedArray
from jax.extend.core import ClosedJaxpr, Primitive, jaxpr_as_fun
from jax.interpreters import ad, batching, mlir
from jax.sharding import NamedSharding, PartitionSpec

from afpo_jax._core.implicit import every_tangent, moving_tangents, restricted
from afpo_jax._core.settings import own_settings

_Result = TypeVar("_Result")
_Flat: TypeAlias = Callable[..., Sequence[Array]]

_opaque = Primitive("opaque_call")
_opaque.multiple_results = True


def block_sum(term: Callable[..., _Result], count: Array, *inputs: Any, like: _Result) -> _Result:
    """Σ term(index, *inputs) over index < count, shaped like `like`, differentiable to any order.

    Each term is recomputed when needed and never stored, so memory does not grow with `count`.
    `term` must get every traced value from `inputs`, not from a closure.
    """
    return _call(term, (count, *inputs), like, summed=True)


@own_settings()
def per_device(function: Callable[..., _Result], *arguments: object) -> _Result:
    """function(*arguments) inside `shard_map`, as if on one device. It may have no collective."""
    traced, like = jax.make_jaxpr(function, return_shape=True)(*jax.tree.map(_plain, arguments))

    def run(constants: list[Array], *arguments: object) -> list[Array]:
        return jaxpr_as_fun(ClosedJaxpr(traced.jaxpr, constants))(*jax.tree.leaves(arguments))

    return _call(run, (traced.consts, *arguments), like, summed=False)


def varying_axes(tree: object) -> frozenset[Hashable]:
    """The axes of an enclosing `shard_map` along which any leaf varies."""
    return frozenset().union(
        *(jax.typeof(leaf).manual_axis_type.varying for leaf in jax.tree.leaves(tree))
    )


def _plain(x: Any) -> jax.ShapeDtypeStruct:
    x = x if isinstance(x, ShapedArray | jax.ShapeDtypeStruct) else jax.typeof(x)
    return jax.ShapeDtypeStruct(x.shape, x.dtype, weak_type=x.weak_type)


def _call(function: Callable[..., Any], arguments: Any, like: _Result, summed: bool) -> _Result:
    leaves, tree = jax.tree.flatten(arguments)
    types, results = jax.tree.flatten(jax.tree.map(_plain, like))

    @own_settings()
    def flat(*leaves: Array) -> list[Array]:
        return jax.tree.leaves(function(*jax.tree.unflatten(tree, leaves)))

    # The transpose of this cast sums the gradient of a shared argument over the devices.
    axes = varying_axes(leaves)
    operands = (
        lax.pcast(jnp.asarray(x), tuple(axes - varying_axes(x)), to="varying") for x in leaves
    )
    found = _opaque.bind(*operands, function=flat, types=tuple(types), summed=summed)
    return jax.tree.unflatten(results, found)


def _run(*operands: Array, function: _Flat, types: Sequence[Any], summed: bool) -> Sequence[Array]:
    def add(index: Array, sums: list[Array]) -> list[Array]:
        return [x + y for x, y in zip(sums, function(index, *operands[1:]), strict=True)]

    if not summed:
        return function(*operands)
    zeros = [jnp.zeros(x.shape, x.dtype) for x in types]
    return lax.fori_loop(jnp.zeros_like(operands[0]), operands[0], add, zeros)


def _jvp(
    primals: Sequence[Array], tangents: Sequence[Any], *, function: _Flat, types: Any, summed: bool
) -> tuple[list[Array], list[Any]]:
    moves = moving_tangents(primals, tangents)
    real = {i: x for i, x in enumerate(types) if jnp.issubdtype(x.dtype, jnp.floating)}

    def linearize(operands: Sequence[Array]) -> tuple[Callable[..., Any], Sequence[Array]]:
        def both(*operands: Array) -> tuple[dict[int, Array], Sequence[Array]]:
            results = function(*operands)
            return {i: results[i] for i in real}, results

        free = {i: operands[i] for i in moves}
        return jax.linearize(restricted(both, operands), free, has_aux=True)[1:]

    if summed:
        results = _opaque.bind(*primals, function=function, types=types, summed=True)
        pushed = _call(lambda x, moves: linearize(x)[0](moves), (primals, moves), real, True)
    else:  # What the derivative needs is kept, since the function may be a whole solve.
        linear, results = per_device(linearize, primals)
        pushed = per_device(lambda linear, moves: linear(moves), linear, moves) if moves else {}
    return results, every_tangent(results, pushed)


def _transpose(
    cotangents: Sequence[Any], *operands: Any, function: _Flat, types: Any, summed: bool
) -> list[Any]:
    linear = {i: _plain(x.aval) for i, x in enumerate(operands) if ad.is_undefined_primal(x)}
    given = {i: x for i, x in enumerate(cotangents) if not isinstance(x, ad.Zero)}

    def pull_back(fixed: Sequence[Any], given: dict[int, Array]) -> dict[int, Array]:
        def kept(*operands: Array) -> dict[int, Array]:
            return {i: x for i, x in enumerate(function(*operands)) if i in given}

        origin = {i: jnp.zeros(x.shape, x.dtype) for i, x in linear.items()}
        return jax.vjp(restricted(kept, fixed), origin)[1](given)[0]

    fixed = [None if i in linear else x for i, x in enumerate(operands)]
    found = _call(pull_back, (fixed, given), linear, summed) if given else {}
    return [found.get(i) for i in range(len(operands))]


def _batch(
    operands: Sequence[Array], axes: Sequence[Any], *, function: _Flat, types: Any, summed: bool
) -> tuple[list[Array], list[int]]:
    size = next(x.shape[axis] for x, axis in zip(operands, axes, strict=True) if axis is not None)

    def while_counted(index: Array, count: Array, *inputs: Array) -> list[Array]:
        return [jnp.where(index < count, part, 0) for part in function(index, *inputs)]

    batched = jax.vmap(while_counted, (None, *axes)) if summed else jax.vmap(function, tuple(axes))
    operands = [operands[0].max(), *operands] if summed else operands
    like = [x.update(shape=(size, *x.shape)) for x in types]
    return _call(batched, tuple(operands), like, summed), [0] * len(types)


def _types(*operands: ShapedArray, function: _Flat, types: Any, summed: bool) -> list[ShapedArray]:
    widest = max(operands, key=lambda x: len(x.sharding.mesh.axis_names))
    whole = NamedSharding(widest.sharding.mesh, PartitionSpec())
    return [
        widest.update(shape=x.shape, dtype=x.dtype, weak_type=x.weak_type, sharding=whole)
        for x in types
    ]


def _lower(context: mlir.LoweringRuleContext, *operands: object, **parameters: Any) -> Any:
    def plain(types: Sequence[Any]) -> list[ShapedArray]:
        return [ShapedArray(x.shape, x.dtype, x.weak_type) for x in types]

    if not parameters["summed"]:
        context = context.replace(
            avals_in=plain(context.avals_in), avals_out=plain(context.avals_out)
        )
    return mlir.lower_fun(_run, multiple_results=True)(context, *operands, **parameters)


_opaque.def_impl(_run)
_opaque.def_abstract_eval(_types)
mlir.register_lowering(_opaque, _lower)
ad.primitive_jvps[_opaque] = _jvp
ad.primitive_transposes[_opaque] = _transpose
batching.primitive_batchers[_opaque] = _batch
