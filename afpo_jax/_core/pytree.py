"""The immutable pytree that pools, models, disutilities and results are built on."""

import inspect
from collections.abc import Iterable, Sequence
from types import ModuleType
from typing import Any, ClassVar, NamedTuple, Self, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from afpo_jax._core.export import register_for_export
from afpo_jax._core.settings import own_settings

Numbers: TypeAlias = jax.typing.ArrayLike | Sequence[Any]
Values: TypeAlias = Array | np.ndarray  # In code that runs on the host and under a trace alike.
Record = TypeVar("Record", bound="Pytree")


class Check(NamedTuple):
    """One condition. `problem` names the cause and the fix; `values` are shown beside it."""

    holds: Values | np.bool_ | bool
    problem: str
    values: jax.typing.ArrayLike | None = None
    per_member: bool = True  # Whether the first axis of `holds` runs over members.


def is_traced(*trees: object) -> bool:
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
            # Always a copy, since JAX may go on sharing the memory that it is given.
            values = values.astype(np.float32 if values.dtype == np.float32 else float)
            with jax.ensure_compile_time_eval():
                # A Python scalar is weakly typed, so it does not widen a float32 pool.
                if values.ndim == 0:
                    return jax.device_put(values.item())
                # With no dtype, JAX compiles a program for each new shape.
                return jnp.asarray(values, jax.dtypes.canonicalize_dtype(values.dtype))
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
    Code outside a class uses the functions `unchecked`, `replace`, `fields` and `children`.
    """

    _static: ClassVar[tuple[str, ...]] = ()
    _fields: ClassVar[tuple[str, ...]] = ()

    def __init_subclass__(cls) -> None:
        own = [name for name, kind in inspect.get_annotations(cls).items() if _is_field(kind)]
        cls._fields = tuple(dict.fromkeys([*cls._fields, *own]))
        dynamic = [name for name in cls._fields if name not in cls._static]
        # The manual of 0.1 calls this hook `_checks`. A class may define and call either name.
        for name, other in (("checks", "_checks"), ("_checks", "checks")):
            if name in vars(cls) and other not in vars(cls):
                setattr(cls, other, vars(cls)[name])

        def flatten(node: Pytree) -> tuple[list[tuple[object, object]], tuple[object, ...]]:
            keyed = [(jax.tree_util.GetAttrKey(name), getattr(node, name)) for name in dynamic]
            return keyed, tuple(getattr(node, name) for name in cls._static)

        def unflatten(static: tuple[object, ...], values: Iterable[object]) -> Pytree:
            return cls._unchecked(
                **dict(zip(cls._static, static, strict=True)),
                **dict(zip(dynamic, values, strict=True)),
            )

        jax.tree_util.register_pytree_with_keys(cls, flatten, unflatten)
        register_for_export(cls)

    def checks(self, xp: ModuleType) -> Iterable[Check]:
        """The conditions on the fields, computed with `xp`: NumPy if concrete, else `jax.numpy`."""
        return ()

    _checks = checks

    @classmethod
    def _unchecked(cls, **fields: object) -> Self:
        return unchecked(cls, **fields)

    def _set(self, **fields: object) -> None:
        self.__dict__.update(fields)

    def _replace(self, **fields: object) -> Self:
        """Copy with some fields changed, without validating."""
        return replace(self, **fields)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"{type(self).__name__} is immutable: build a new one")

    def __repr__(self) -> str:
        fields = ", ".join(f"{name}={getattr(self, name)!r}" for name in self._fields)
        return f"{type(self).__name__}({fields})"


def unchecked(kind: type[Record], /, **values: object) -> Record:
    """A record with exactly these fields, neither converted nor validated."""
    node = object.__new__(kind)
    vars(node).update(values)
    return node


def replace(node: Record, /, **values: object) -> Record:
    """A copy with some fields changed, neither converted nor validated."""
    return unchecked(type(node), **fields(node) | values)


def field_names(kind: type[Pytree]) -> tuple[str, ...]:
    """The names of a class's fields, static ones too, in the order declared."""
    return kind._fields


def fields(node: Pytree) -> dict[str, Any]:
    """Every field by name, static ones too."""
    return {name: getattr(node, name) for name in node._fields}


def children(node: Pytree) -> dict[str, Any]:
    """The fields that JAX traces, by name."""
    static = node._static  # noqa: SLF001
    return {name: value for name, value in fields(node).items() if name not in static}


def _is_field(annotation: object) -> bool:
    return "ClassVar" not in str(annotation)
