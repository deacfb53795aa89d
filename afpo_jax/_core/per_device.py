"""Call a function inside `jax.shard_map` as if on one device.

There, each type records the mesh axes along which the value varies, and a loop's carry or a
branch's result must match in that too. Every constant that starts a loop would need a cast.
Instead, this primitive traces the function on plain types, and declares that all its results
vary as its arguments do. That is right for any function that has no collective. Its derivative,
transpose and batch are calls of the same kind.
"""

from collections.abc import Callable, Hashable, Sequence
from typing import Any, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.core import ShapedArray
from jax.extend.core import ClosedJaxpr, Jaxpr, Primitive, jaxpr_as_fun
from jax.interpreters import ad, batching, mlir
from jax.sharding import NamedSharding, PartitionSpec

from afpo_jax._core.implicit import moving_tangents
from afpo_jax._core.settings import own_settings

_Result = TypeVar("_Result")
_ByPosition: TypeAlias = dict[int, Array]
_Tangent: TypeAlias = Array | ad.Zero

_per_device = Primitive("per_device")
_per_device.multiple_results = True


def varying_axes(tree: object) -> frozenset[Hashable]:
    """The axes of an enclosing `shard_map` along which any leaf varies."""
    return frozenset().union(
        *(jax.typeof(leaf).manual_axis_type.varying for leaf in jax.tree.leaves(tree))
    )


@own_settings()
def per_device(function: Callable[..., _Result], *arguments: object) -> _Result:
    """function(*arguments), for pytrees of arrays."""
    plain = jax.tree.map(lambda leaf: _plain(jax.typeof(leaf)), arguments)
    traced, results = jax.make_jaxpr(function, return_shape=True)(*plain)
    operands = [*traced.consts, *jax.tree.leaves(arguments)]
    axes = varying_axes(operands)
    # The transpose of this cast sums the gradient of a shared argument over the devices.
    varied = (lax.pcast(x, tuple(axes - varying_axes(x)), to="varying") for x in operands)
    found = _per_device.bind(*varied, program=traced.jaxpr)
    return jax.tree.unflatten(jax.tree.structure(results), found)


def _plain(aval: Any) -> jax.ShapeDtypeStruct:
    return jax.ShapeDtypeStruct(aval.shape, aval.dtype, weak_type=aval.weak_type)


def _run(*operands: Array, program: Jaxpr) -> list[Array]:
    count = len(program.constvars)
    return jaxpr_as_fun(ClosedJaxpr(program, operands[:count]))(*operands[count:])


def _types(*operands: ShapedArray, program: Jaxpr) -> list[ShapedArray]:
    whole = NamedSharding(operands[0].sharding.mesh, PartitionSpec())
    varying = operands[0].manual_axis_type
    return [x.aval.update(sharding=whole, manual_axis_type=varying) for x in program.outvars]


def _along(
    program: Jaxpr, fixed: _ByPosition, kept: Sequence[int]
) -> Callable[[_ByPosition], tuple[_ByPosition, list[Array]]]:
    """The results at positions `kept`, as a function of the operands that are not `fixed`."""

    def restricted(free: _ByPosition) -> tuple[_ByPosition, list[Array]]:
        operands = fixed | free
        results = _run(*(operands[i] for i in sorted(operands)), program=program)
        return {i: results[i] for i in kept}, results

    return restricted


def _jvp(
    primals: Sequence[Array], tangents: Sequence[_Tangent], *, program: Jaxpr
) -> tuple[list[Array], list[_Tangent]]:
    moves = moving_tangents(primals, tangents)
    types = [_plain(x.aval) for x in program.outvars]
    real = [i for i, x in enumerate(types) if jnp.issubdtype(x.dtype, jnp.floating)]

    def linearize(
        operands: _ByPosition,
    ) -> tuple[Callable[[_ByPosition], _ByPosition], list[Array]]:
        free = {i: operands[i] for i in moves}
        return jax.linearize(_along(program, operands, real), free, has_aux=True)[1:]

    linear, results = per_device(linearize, dict(enumerate(primals)))
    pushed = per_device(lambda linear, moves: linear(moves), linear, moves) if moves else {}
    zeros = [ad.Zero(jax.typeof(x).to_tangent_aval()) for x in results]
    return results, [pushed.get(i, zero) for i, zero in enumerate(zeros)]


def _transpose(
    cotangents: Sequence[_Tangent], *operands: Any, program: Jaxpr
) -> list[Array | None]:
    linear = {i: _plain(x.aval) for i, x in enumerate(operands) if ad.is_undefined_primal(x)}

    def pull_back(fixed: _ByPosition, given: _ByPosition) -> _ByPosition:
        function = _along(program, fixed, list(given))
        return jax.linear_transpose(lambda free: function(free)[0], linear)(given)[0]

    given = {i: x for i, x in enumerate(cotangents) if not isinstance(x, ad.Zero)}
    fixed = {i: x for i, x in enumerate(operands) if i not in linear}
    found = per_device(pull_back, fixed, given) if given else {}
    return [found.get(i) for i in range(len(operands))]


def _batch(
    operands: Sequence[Array], axes: Sequence[int | None], *, program: Jaxpr
) -> tuple[list[Array], list[int]]:
    batched = jax.vmap(lambda *operands: _run(*operands, program=program), tuple(axes))
    results = per_device(batched, *operands)
    return results, [0] * len(results)


def _lower(context: mlir.LoweringRuleContext, *operands: object, program: Jaxpr) -> Any:
    plain = context.replace(
        avals_in=[x.aval for x in (*program.constvars, *program.invars)],
        avals_out=[x.aval for x in program.outvars],
    )
    return mlir.lower_fun(_run, multiple_results=True)(plain, *operands, program=program)


_per_device.def_impl(_run)
_per_device.def_abstract_eval(_types)
mlir.register_lowering(_per_device, _lower)
ad.primitive_jvps[_per_device] = _jvp
ad.primitive_transposes[_per_device] = _transpose
batching.primitive_batchers[_per_device] = _batch
