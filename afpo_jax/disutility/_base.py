"""What the solver needs from a family of disutilities, and what follows from that."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import wraps
from types import ModuleType
from typing import ClassVar, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from afpo_jax._core import (
    Check,
    Numbers,
    Pytree,
    floats,
    is_traced,
    member_count,
    named_families,
    own_settings,
    require,
)

# One value for each member, or one for all.
PerMember: TypeAlias = Array | np.ndarray | float


class Disutility(Pytree, ABC):
    """How much each member minds paying x: an increasing, strictly convex v_i with v_i(0) = 0.

    Methods take arrays of shape (..., n), or any shape that broadcasts with the parameters.
    Amounts x are in money.

    A new family annotates its parameters, stores them with `set_parameters`, and defines
    `log_marginal` and its inverse `share`. Everything else has a default.
    """

    _in_tables: ClassVar[bool] = True

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if "bounds" in vars(cls):
            cls.bounds = _in_floats(cls.bounds)  # type: ignore[method-assign, assignment]
        if "share" in vars(cls) and "smooth_share" not in vars(cls):
            # A parent's kinks describe the parent's share.
            cls.kinks = Disutility.kinks  # type: ignore[method-assign]
            cls.smooth_share = Disutility.smooth_share  # type: ignore[method-assign]

    def set_parameters(self, **parameters: Numbers) -> None:
        """Convert, store and validate per-member parameters. For use in `__init__`."""
        arrays = {name: floats(values, name) for name, values in parameters.items()}
        member_count(**arrays)
        self._set(**arrays)
        require(self)

    @abstractmethod
    def log_marginal(self, x: Numbers) -> Array:
        """log v'(x)."""

    @abstractmethod
    def share(self, t: Array) -> Array:
        """The x at which log v'(x) = t, kept within `bounds`. A rule pays share(log J - log α)."""

    def marginal(self, x: Numbers) -> Array:
        """v'(x)."""
        return jnp.exp(self.log_marginal(x))

    def inverse_marginal(self, z: Numbers) -> Array:
        """I(z), the x at which v'(x) = z, kept within `bounds`."""
        z = floats(z, "z")
        lower, upper = self.bounds()
        inner = self.share(jnp.log(jnp.where((z == 0) | (z == jnp.inf), 1, z)))
        return jnp.where(z == 0, lower, jnp.where(z == jnp.inf, upper, inner))

    def risk_tolerance(self, x: Numbers) -> Array:
        """T(x) = v'(x) / v''(x), in money."""
        x = floats(x, "x")
        return 1 / jax.jvp(self.log_marginal, (x,), (jnp.ones_like(x),))[1]

    def disutility(self, x: Numbers) -> Array:
        """v(x)."""
        return jnp.exp(self.log_disutility(x))

    def log_disutility(self, x: Numbers) -> Array:
        """log v(x) for x >= 0, finite where v itself overflows."""
        x = floats(x, "x")
        # The tanh-sinh rule, since v' may be singular at 0 and steep near a cap.
        step = 1 / 16
        points = np.arange(-50, 51) * step
        angle = np.pi * np.sinh(points)
        log_weights = np.log(step * np.pi * np.cosh(points) / (2 + 2 * np.cosh(angle)))
        inner = jnp.where(x == 0, 1e-10, x)

        def add(total: Array, node: Array) -> tuple[Array, None]:
            return jnp.logaddexp(total, node[1] + self.log_marginal(node[0] * inner)), None

        nodes = jnp.asarray(np.stack([1 / (1 + np.exp(-angle)), log_weights], axis=1), x.dtype)
        empty = jnp.full_like(self.log_marginal(inner), -jnp.inf)
        total, _ = lax.scan(jax.checkpoint(add), empty, nodes)
        return jnp.where(x == 0, -jnp.inf, total + jnp.log(inner))

    def bounds(self) -> tuple[PerMember, PerMember]:
        """The least and the most each member can be asked to pay."""
        return 0.0, np.inf

    def kinks(self) -> tuple[PerMember | None, PerMember | None]:
        """The t below which `share` is 0, and the t from which it is the cap; None for no such t.

        Stating them, with `smooth_share`, lets a pool in which they bind be solved in linear time.
        """
        return None, None

    def smooth_share(self, t: Array) -> Array:
        """`share` between its kinks, continued smoothly beyond them."""
        return self.share(t)

    def growth(self) -> tuple[PerMember, PerMember]:
        """(rate, power) such that v(x) grows like e^(rate x) x^power.

        The rate is infinite if v is infinite beyond some amount. Both are NaN if unknown.
        """
        return np.nan, np.nan

    @property
    def size(self) -> int | None:
        """The number of members, or None if every parameter is a scalar."""
        return next((len(leaf) for leaf in jax.tree.leaves(self) if np.ndim(leaf)), None)

    @own_settings()
    def take(self, members: Numbers) -> "Disutility":
        """The disutility of the members at these positions, or of the member at one."""
        if self.size is None:
            return self
        index = jnp.asarray(members) if is_traced(members) else member_positions(members, self.size)
        if any(np.ndim(leaf) > 1 for leaf in jax.tree.leaves(self)):
            index = index.reshape(-1)  # One member's row must not be read as many members.
        return jax.tree.map(lambda leaf: leaf[index] if np.ndim(leaf) else leaf, self)

    def parameters(self) -> dict[str, Array]:
        """The parameters by name. In a mixed pool, members who lack one have NaN."""
        return {name: getattr(self, name) for name in self._fields if name not in self._static}

    @own_settings()
    def with_parameters(self, **parameters: Numbers) -> "Disutility":
        """A copy with new values for some parameters. Members who lack one ignore it."""
        for name in parameters:
            _parameter(self, name)
        arrays = {name: floats(values, name) for name, values in parameters.items()}
        member_count(**arrays, **({"the disutility": range(self.size)} if self.size else {}))
        changed = self._with(arrays)
        require(changed)
        return changed

    def _with(self, parameters: dict[str, Array]) -> "Disutility":
        """Replace the parameters this family has, without validating."""
        return self._replace(**{k: v for k, v in parameters.items() if k in self._fields})

    def member_values(self, name: str, count: int) -> Array:
        """A named parameter with shape (count,), and NaN for members who lack it."""
        return jnp.broadcast_to(_parameter(self, name), (count,))

    def aligned(self, count: int) -> "Disutility":
        """The same disutility, with every array running over all `count` members in order."""
        return jax.tree.map(lambda x: x if x.ndim else jnp.full(count, x), self)

    @property
    def can_be_negative(self) -> bool:
        """Whether a share can be negative."""
        lower = self.bounds()[0]
        return not (isinstance(lower, float) and lower == 0)

    @property
    def has_cap(self) -> bool:
        """Whether a share can have an upper bound."""
        upper = self.bounds()[1]
        return not (isinstance(upper, float) and upper == np.inf)

    def checks(self, xp: ModuleType) -> Iterator[Check]:
        for name, values in self.parameters().items():
            yield Check(xp.isfinite(values), f"{name} must be finite", values)

    def is_increasing(self, means: Array, largest: Array) -> Array | bool:
        """Whether each marginal rises over the amounts a pool can ask for."""
        return True


_Bounds: TypeAlias = Callable[[Disutility], tuple[PerMember, PerMember]]


def _in_floats(bounds: _Bounds) -> _Bounds:
    """Let a family state its bounds in any kind of number."""

    def tidy(family: Disutility, bound: PerMember, usual: float) -> PerMember:
        if isinstance(bound, jax.Array):
            return bound if jnp.issubdtype(bound.dtype, jnp.floating) else bound * 1.0
        values = np.asarray(bound)
        if (values == usual).all():
            return usual
        # Neither a Python float nor an array in the parameters' precision widens a float32 pool.
        if values.ndim == 0 and values.dtype != np.float32:
            return float(values)
        kinds = {getattr(leaf, "dtype", None) for leaf in jax.tree.leaves(family)}
        return values.astype(np.float32) if kinds == {np.dtype("float32")} else values * 1.0

    @wraps(bounds)
    def in_floats(self: Disutility) -> tuple[PerMember, PerMember]:
        lower, upper = bounds(self)
        return tidy(self, lower, 0.0), tidy(self, upper, np.inf)

    return in_floats


def rebound(disutility: Disutility, parameters: dict[str, Array]) -> Disutility:
    """`with_parameters` for a part of a composite, which validates the whole once."""
    return disutility._with(parameters)  # noqa: SLF001


def member_positions(members: Numbers, count: int) -> np.ndarray:
    """Positions from 0, for positions or a mask. JAX would clip one that is out of range."""
    index = np.asarray(members)
    try:
        return np.asarray(np.arange(count)[index if index.size else index.astype(int)])
    except IndexError:
        raise IndexError(
            f"there are {count} members: give whole numbers from 0 to {count - 1}, or a mask"
        ) from None


def _parameter(disutility: Disutility, name: str) -> Array:
    known = disutility.parameters()
    if name not in known:
        raise ValueError(
            f"this disutility has no parameter {name!r}: choose from {', '.join(known) or 'none'}"
        )
    return known[name]


def families() -> dict[str, type[Disutility]]:
    """The families that a members table can name, by lower-case class name."""
    return named_families(Disutility, lambda cls: cls.__name__.lower() if cls._in_tables else None)
