"""Attach a derivative rule to a value that was found by iteration.

`jax.custom_jvp` would do, but inside `lax.scan` or `lax.map` JAX drops such a rule after one
reverse pass, and the second derivative of an iterated value then silently comes out as 0. A
primitive keeps its rule under every transformation. `custom_linear_solve` serves for the linear
system inside a rule, but cannot attach one.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from afpo_jax._core.settings import own_settings

_Output = TypeVar("_Output")
_Pair: TypeAlias = tuple[Sequence[Array], dict[int, Array]]  # Values, and the tangents of some.
_FlatRule: TypeAlias = Callable[[Sequence[Array], Sequence[Array], dict[int, Array]], _Pair]

_attach = Primitive("attach_derivative")
_attach.multiple_results = True


class Direction(NamedTuple):
    """The inputs of a rule, and the tangents of those leaves that move, by position."""

    inputs: Any
    tangents: dict[int, Array]

    def push(self, function: Callable[..., _Output]) -> _Output:
        """The derivative of function(inputs) along this direction."""
        leaves, tree = jax.tree.flatten(self.inputs)
        free = restricted(lambda *leaves: function(jax.tree.unflatten(tree, leaves)), leaves)
        return jax.jvp(free, ({i: leaves[i] for i in self.tangents},), (self.tangents,))[1]

    def moving(self) -> Any:
        """The inputs, with each leaf replaced by whether it moves."""
        leaves, tree = jax.tree.flatten(self.inputs)
        return jax.tree.unflatten(tree, (i in self.tangents for i in range(len(leaves))))


def with_derivative(
    value: _Output,
    inputs: object,
    rule: Callable[[_Output, Direction], tuple[_Output, _Output | None]],
) -> _Output:
    """Return the pytree `value`, as a function of `inputs` whose JVP is rule(value, direction).

    The rule returns the value and its tangent, or None if that is 0. It must get every traced array
    from `direction.inputs`. The value that it receives has the same rule, for higher orders.
    """
    (values, form), (leaves, tree) = map(jax.tree.flatten, (jax.lax.stop_gradient(value), inputs))

    @own_settings()
    def flat(values: Sequence[Array], leaves: Sequence[Array], tangents: dict[int, Array]) -> _Pair:
        direction = Direction(jax.tree.unflatten(tree, leaves), tangents)
        values, changes = map(jax.tree.leaves, rule(jax.tree.unflatten(form, values), direction))
        return values, moving_tangents(values, changes) if changes else {}

    found = _attach.bind(*values, *map(jnp.asarray, leaves), rule=flat, count=len(values))
    return jax.tree.unflatten(form, found)


def restricted(function: Callable[..., _Output], fixed: Sequence[Any]) -> Callable[..., _Output]:
    """function(*fixed), as a function of a dict that replaces some of those by position."""
    return lambda free: function(*(free.get(i, x) for i, x in enumerate(fixed)))


def moving_tangents(
    primals: Sequence[Array], tangents: Sequence[Array | ad.Zero]
) -> dict[int, Array]:
    """Those of a primitive's tangents that may be other than zero, by position."""
    return {
        i: tangent
        for i, (primal, tangent) in enumerate(zip(primals, tangents, strict=True))
        if not isinstance(tangent, ad.Zero) and jnp.issubdtype(primal.dtype, jnp.floating)
    }


def every_tangent(primals: Sequence[Array], moving: dict[int, Array]) -> list[Array | ad.Zero]:
    """The inverse of `moving_tangents`."""
    zeros = (ad.Zero(jax.typeof(x).to_tangent_aval()) for x in primals)
    return [moving.get(i, zero) for i, zero in enumerate(zeros)]


def _jvp(
    primals: Sequence[Array], tangents: Sequence[Array | ad.Zero], *, rule: _FlatRule, count: int
) -> tuple[Sequence[Array], list[Array | ad.Zero]]:
    values, inputs = _attach.bind(*primals, rule=rule, count=count), tuple(primals[count:])
    moves = moving_tangents(inputs, tangents[count:])
    values, changes = rule(values, inputs, moves) if moves else (values, {})
    return values, every_tangent(values, changes)


def _batch(
    operands: Sequence[Array], axes: Sequence[int | None], *, rule: _FlatRule, count: int
) -> tuple[Sequence[Array], list[int]]:
    size = next(x.shape[axis] for x, axis in zip(operands, axes, strict=True) if axis is not None)
    values = jax.vmap(lambda *x: x, in_axes=tuple(axes[:count]), axis_size=size)(*operands[:count])

    def batched(values: Sequence[Array], leaves: Sequence[Array], moves: dict[int, Array]) -> _Pair:
        in_axes = (0, tuple(axes[count:]), {i: axes[count + i] for i in moves})
        return jax.vmap(rule, in_axes)(values, tuple(leaves), moves)

    return _attach.bind(*values, *operands[count:], rule=batched, count=count), [0] * count


def _identity(*operands: _Output, rule: _FlatRule, count: int) -> list[_Output]:
    return list(operands[:count])


_attach.def_impl(_identity)
_attach.def_abstract_eval(_identity)
mlir.register_lowering(_attach, mlir.lower_fun(_identity, multiple_results=True))
ad.primitive_jvps[_attach] = _jvp
batching.primitive_batchers[_attach] = _batch
