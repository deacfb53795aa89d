"""The immutable pytree that pools, models, disutilities and results are built on."""

import inspect
from collections.abc import Iterable, Sequence
from typing import Any, ClassVar, Self, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from afpo_jax._core.export import register_for_export
from afpo_jax._core.settings import own_settings

Numbers: TypeAlias = jax.typing.ArrayLike | Sequence[Any]


def is_traced(*trees: Any) -> bool:
    """Whether any leaf belongs to a running `jit`, `vmap` or `grad`."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees))


@own_settings()
def floats(values: Numbers, name: str) -> Array:
    """Turn a user's numbers into a float array, which stays concrete if they are."""
    if isinstance(values, jax.Array) and jnp.issubdtype(values.dtype, jnp.floating):
        return values
    try:
        if not isinstance(values, jax.Array):
            values = np.asarray(values)
        if not isinstance(values, jax.Array):
            if values.dtype.kind in "cmM":
                raise TypeError(f"its type is {values.dtype}")
            if values.dtype != np.float32:
                values = values.astype(float)
            with jax.ensure_compile_time_eval():
                # A Python scalar is weakly typed, so it does not widen a float32 pool.
                return jnp.asarray(values.item() if values.ndim == 0 else values)
    except jax.errors.TracerArrayConversionError:
        pass  # A list that holds tracers.
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be real numbers in a regular array: {error}") from None
    if is_traced(values):
        array = jnp.asarray(values)
        return array if jnp.issubdtype(array.dtype, jnp.floating) else array.astype(float)
    return floats(np.asarray(values), name)


class Pytree:
    """A frozen record whose annotated attributes are its pytree children.

    Attributes named in `_static` are part of the tree's structure instead. A subclass writes
    its own `__init__`, which converts, calls `_set` and validates. JAX rebuilds instances
    without `__init__`, so gradients and batches are never mistaken for bad input.
    """

    _static: ClassVar[tuple[str, ...]] = ()
    _fields: ClassVar[tuple[str, ...]] = ()

    def __init_subclass__(cls) -> None:
        own = [name for name, kind in inspect.get_annotations(cls).items() if _is_field(kind)]
        cls._fields = tuple(dict.fromkeys([*cls._fields, *own]))
        children = [name for name in cls._fields if name not in cls._static]

        def flatten(node: Pytree) -> tuple[list[tuple[Any, Any]], tuple[Any, ...]]:
            keyed = [(jax.tree_util.GetAttrKey(name), getattr(node, name)) for name in children]
            return keyed, tuple(getattr(node, name) for name in cls._static)

        def unflatten(static: tuple[Any, ...], values: Iterable[Any]) -> Pytree:
            return cls._unchecked(
                **dict(zip(cls._static, static, strict=True)),
                **dict(zip(children, values, strict=True)),
            )

        jax.tree_util.register_pytree_with_keys(cls, flatten, unflatten)
        register_for_export(cls)

    @classmethod
    def _unchecked(cls, **fields: Any) -> Self:
        node = object.__new__(cls)
        node._set(**fields)
        return node

    def _set(self, **fields: Any) -> None:
        self.__dict__.update(fields)

    def _replace(self, **fields: Any) -> Self:
        """Copy with some fields changed, without validating."""
        return self._unchecked(**{name: getattr(self, name) for name in self._fields} | fields)

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"{type(self).__name__} is immutable: build a new one")

    def __repr__(self) -> str:
        fields = ", ".join(f"{name}={getattr(self, name)!r}" for name in self._fields)
        return f"{type(self).__name__}({fields})"


def _is_field(annotation: Any) -> bool:
    return "ClassVar" not in str(annotation)
