"""The severity itself, which looks up each member's table on the host, also under `jit`."""

import warnings
from functools import lru_cache, partial
from typing import TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from afpo_jax._core import MemberError, Values, namespace, own_settings
from afpo_jax.severity._base import Bounds, Severity, Tail, cell_integrals
from afpo_jax.severity._discrete import Discrete
from afpo_jax.severity._scipy.laws import (
    Distribution,
    HasSupport,
    is_discrete,
    is_law,
    member_law,
    positions,
)
from afpo_jax.severity._scipy.survival import NotALawError
from afpo_jax.severity._scipy.table import TabulatedLaw

# These laws are tabulated, and so checked, when the severity is made. Others wait until used.
_CHECKED_AT_ONCE = 8
_TOO_MANY_DERIVATIVES = (
    "a scipy.stats law gives only two derivatives in a deductible, limit, coinsurance or step: "
    "use a family in afpo_jax.severity for more"
)


SeverityLike: TypeAlias = Severity | HasSupport


class FromScipy(Severity):
    """Claims that follow a `scipy.stats` law on [0, inf).

    It is frozen, as `stats.burr12(2, 3)` is, or an object such as `stats.Uniform(a=1, b=5)`.
    Its parameters are scalars or of shape (n,). They are constants to JAX: the law works under
    `jit`, through a host callback, but has no derivative in them.
    """

    _static = ("law",)
    law: Distribution
    position: Array  # Where each member's parameters stand in those of the law.

    def __init__(self, law: HasSupport) -> None:
        if callable(law) and getattr(law, "numargs", None) == 0:
            law = law()  # Such as an rv_histogram, which needs no freezing.
        if not is_law(law):
            raise TypeError(
                "a severity is a law from afpo_jax.severity, such as Gamma(mean, cv), or a "
                "scipy.stats law with its parameters, such as stats.gamma(2, scale=100), not "
                f"{type(law).__name__}"
            )
        position = positions(law)
        self._set(law=law)
        self.set_parameters(position=position)
        for own in np.unique(position)[:_CHECKED_AT_ONCE]:
            _table(law, int(own))

    def _look_up(self, name: str, x: Values | float = 0.0) -> Values:
        """Call a method of each member's `TabulatedLaw`."""
        position, x = namespace(self, x).broadcast_arrays(self.position, x)
        if namespace(x) is np:
            return _call(self.law, name, position, x)
        return _traced_call(self.law, name, position, x)

    def moment(self, order: int) -> Values:
        return self._look_up("mean" if order == 1 else "second_moment")

    def survival_at(self, x: Values) -> Values:
        return self._look_up("survival", x)

    def cell_moments(self, x: Values, order: int = 1) -> tuple[Values, Values]:
        xp = namespace(self, x)
        endless = xp.isinf(x)
        rest = self._look_up("rest" if order == 1 else "second_rest", x)
        diverges = endless[1:] & xp.isinf(self.moment(order))
        survival = self.survival_at(x)
        return survival, xp.where(diverges, xp.inf, cell_integrals(rest, survival, x, order))

    def upper_bound(self) -> Values:
        return self._look_up("largest")

    def is_discrete(self) -> bool:
        return is_discrete(self.law)

    def grid_amounts(self) -> Values:
        return np.ones(1) if self.is_discrete() else self.upper_bound().ravel()

    def tail_bounds(self) -> Bounds:
        return Tail(self._look_up("moment_bound"), self._look_up("exponential_bound"))


def as_severity(law: SeverityLike) -> Severity:
    """Accept a `scipy.stats` law wherever a severity is asked for."""
    if isinstance(law, Severity):
        return law
    listed = getattr(law, "dist", law)
    if hasattr(listed, "xk") and hasattr(listed, "pk"):  # Made by rv_discrete(values=...).
        return Discrete(listed.xk + (law.support()[0] - listed.xk.min()), listed.pk)
    return FromScipy(law)


@lru_cache(maxsize=2048)
def _table(law: Distribution, position: int) -> TabulatedLaw:
    try:
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("ignore")  # SciPy is probed far outside its usual range.
            return TabulatedLaw(member_law(law, position))
    except NotALawError as error:
        problem = f"the SciPy law cannot be used, as {error}"
        if positions(law).ndim:
            raise MemberError(problem, [position]) from None
        raise ValueError(problem) from None


def _call(law: Distribution, name: str, position: Values, x: Values) -> np.ndarray:
    position, x = np.asarray(position), np.asarray(x)
    result = np.empty(x.shape, x.dtype)
    with np.errstate(all="ignore"):
        for own in np.unique(position):
            chosen = position == own
            result[chosen] = getattr(_table(law, int(own)), name)(x[chosen].astype(float))
    return result


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _traced_call(law: Distribution, name: str, position: Array, x: Array) -> Array:
    # The floats travel as bits. A callback may run on a thread that `with jax.enable_x64(True)`
    # does not reach, where JAX would narrow them.
    dtype, bits = x.dtype, jax.lax.bitcast_convert_type(x, np.uint8)

    def call(position: Values, bits: Values) -> np.ndarray:
        amounts = np.ascontiguousarray(bits).view(dtype)[..., 0]
        return _call(law, name, position, amounts)[..., None].view(np.uint8)

    shape = jax.ShapeDtypeStruct(bits.shape, bits.dtype)
    found = jax.pure_callback(call, shape, position, bits, vmap_method="broadcast_all")
    return jax.lax.bitcast_convert_type(found, dtype)


@partial(_traced_call.defjvp, symbolic_zeros=True)
@own_settings()
def _traced_slope(
    law: Distribution, name: str, primals: tuple[Array, Array], tangents: tuple[Array, Array]
) -> tuple[Array, Array]:
    value, x = _traced_call(law, name, *primals), primals[1]
    if isinstance(tangents[1], jax.custom_derivatives.SymbolicZero):
        return value, jnp.zeros_like(value)
    if name == "density_slope":
        raise NotImplementedError(_TOO_MANY_DERIVATIVES)
    if name == "density":
        return value, _traced_call(law, "density_slope", *primals) * tangents[1]
    fall = _traced_call(law, "density" if name == "survival" else "survival", *primals)
    if name == "second_rest":
        fall *= 2 * jnp.where(jnp.isinf(x), 0, x)
    return value, -fall * tangents[1]
