"""One formula, two array libraries.

Concrete loss models are computed with NumPy and SciPy in float64, which needs no compilation and
lets array sizes depend on the data. Traced ones run the same code on `jax.numpy`.
"""

from collections.abc import Callable
from types import ModuleType
from typing import TypeVar

import jax
import jax.numpy as jnp
import jax.scipy.special
import numpy as np
from jax import Array

from afpo_jax._core.checks import on_host
from afpo_jax._core.pytree import Values
from afpo_jax._core.settings import own_settings

Tree = TypeVar("Tree")


def namespace(*trees: object) -> ModuleType:
    """`jax.numpy` if any leaf is a JAX array, else NumPy."""
    return jnp if any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(trees)) else np


def special(xp: ModuleType) -> ModuleType:
    """The special functions that go with an array library."""
    if xp is jnp:
        return jax.scipy.special
    import scipy.special

    return scipy.special


def fft(xp: ModuleType) -> ModuleType:
    """The Fourier transforms that go with an array library."""
    if xp is jnp:
        return jnp.fft
    import scipy.fft

    return scipy.fft


def widened(tree: Tree) -> Tree:
    """The tree in the widest floats on offer: NumPy's if it is concrete, else JAX's."""
    xp = np if on_host(tree) else jnp

    def widen(leaf: Values) -> Values:
        leaf = xp.asarray(leaf)
        if leaf.dtype.kind != "f":
            return leaf
        if isinstance(leaf, np.ndarray) and leaf.dtype == np.float32 and leaf.size <= 2**17:
            return _as_typed(leaf)
        return xp.asarray(leaf, float)

    return jax.tree.map(widen, tree)


@np.errstate(all="ignore")
def _as_typed(values: np.ndarray) -> np.ndarray:
    """Widen float32 0.1 to 0.1, not to 0.10000000149, so that amounts keep their common step."""
    wide = values.astype(float)
    scale = 10.0 ** np.maximum(5 - np.floor(np.log10(abs(wide))), 0)
    short = np.round(wide * scale) / scale
    return np.where(short.astype(np.float32) == values, short, wide)


@own_settings()
def result_dtype(tree: object) -> np.dtype:
    """The float type of results: that of the parameters, or JAX's default."""
    dtype = jnp.result_type(float, *(jnp.result_type(leaf) for leaf in _strong_floats(tree)))
    return np.dtype(jax.dtypes.canonicalize_dtype(dtype))


def _strong_floats(tree: object) -> list[Values]:
    return [
        leaf
        for leaf in jax.tree.leaves(tree)
        if jnp.issubdtype(jnp.result_type(leaf), np.floating) and not jax.typeof(leaf).weak_type
    ]


@own_settings()
def evaluate(function: Callable[..., Values | float], *arguments: object) -> Array:
    """Call `function` on widened arguments, and return a JAX array in their own precision."""
    with np.errstate(all="ignore"):
        result = function(*widened(arguments))
    return jnp.asarray(result, result_dtype(arguments))


def constant(values: Tree) -> Tree:
    """The same values, through which no derivative flows."""
    return values if namespace(values) is np else jax.lax.stop_gradient(values)


def times(weight: Values, values: Values) -> Values:
    """The product, in which 0 times infinity is 0, and no infinity reaches a derivative."""
    xp = namespace(weight, values)
    endless = xp.isinf(values)
    if xp is np and not endless.any():
        return weight * values
    return xp.where(endless & (weight > 0), xp.inf, weight * xp.where(endless, 0, values))


def add_at(index: Values, values: Values, length: int) -> Values:
    """Sum `values` into `length` slots."""
    xp = namespace(index, values)
    index, values = (array.ravel() for array in xp.broadcast_arrays(index, values))
    if xp is np:
        return np.bincount(index, values, length)
    return jnp.zeros(length, values.dtype).at[index].add(values)


def log1p(z: Values) -> Values:
    """log(1 + z), accurate for small complex z too, which NumPy's is not."""
    return special(np).log1p(z) if namespace(z) is np else jnp.log1p(z)


def upper_gamma(shape: Values, x: Values) -> Values:
    """The regularised upper incomplete gamma function, for x > 0, with all its derivatives."""
    if namespace(shape, x) is np:
        shape, x = np.broadcast_arrays(shape, x)
        # For small x SciPy's lower function is many times faster, and 1 minus it is as accurate.
        near, result = (x < 1.2) & (shape > 0.02), np.empty(x.shape)
        result[near] = 1 - special(np).gammainc(shape[near], x[near])
        result[~near] = special(np).gammaincc(shape[~near], x[~near])
        return result
    return _upper_gamma(*jnp.broadcast_arrays(shape, x))


def lower_beta(a: Values, b: Values, x: Values) -> Values:
    """The regularised incomplete beta function, with all its derivatives in b and x."""
    if namespace(a, b, x) is np:
        return special(np).betainc(a, b, x)
    a, b, x = jnp.broadcast_arrays(a, b, x)
    return _lower_beta(b, x, a)


def _differentiable(
    value: Callable[..., Array],
    by_point: Callable[..., Array],
    by_shape: Callable[..., Array] | None = None,
) -> Callable[..., Array]:
    """Give value(shape, x, *fixed) the derivatives that JAX lacks for it.

    Without `by_shape`, the derivative in the shape is a fourth-order central difference, which
    for these analytic functions is right to about 1e-11 in float64.
    """
    function = jax.custom_jvp(value)

    def difference(shape: Array, *rest: Array) -> Array:
        scale = jnp.minimum(shape, jnp.sqrt(shape))
        h = jax.lax.stop_gradient(scale) * float(jnp.finfo(shape.dtype).eps) ** 0.2
        offsets = jnp.array([-2, -1, 1, 2], shape.dtype).reshape(4, *[1] * shape.ndim)
        f = function(*jnp.broadcast_arrays(shape + offsets * h, *rest))
        return (8 * (f[2] - f[1]) - (f[3] - f[0])) / (12 * h)

    @own_settings()
    def derivative(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
        result = function(*primals)
        change = jnp.zeros_like(result)
        for slope, tangent in zip((by_shape or difference, by_point), tangents, strict=False):
            if not isinstance(tangent, jax.custom_derivatives.SymbolicZero):
                change += slope(*primals) * tangent
        return result, change

    function.defjvp(derivative, symbolic_zeros=True)
    return function


def _gamma_density(shape: Array, x: Array) -> Array:
    return jnp.exp((shape - 1) * jnp.log(x) - x - jax.lax.lgamma(shape))


def _beta_density(b: Array, x: Array, a: Array) -> Array:
    log_beta = jax.lax.lgamma(a) + jax.lax.lgamma(b) - jax.lax.lgamma(a + b)
    x = jnp.maximum(x, float(jnp.finfo(x.dtype).tiny) ** 0.25)
    return jnp.exp((a - 1) * jnp.log(x) + (b - 1) * jnp.log1p(-x) - log_beta)


_upper_gamma = _differentiable(
    lambda shape, x: jax.lax.igammac(shape, x),
    by_point=lambda shape, x: -_gamma_density(shape, x),
    by_shape=_differentiable(
        lambda shape, x: -jax.lax.igamma_grad_a(shape, x),
        by_point=lambda shape, x: _gamma_density(shape, x) * (jax.lax.digamma(shape) - jnp.log(x)),
    ),
)
_lower_beta = _differentiable(lambda b, x, a: jax.lax.betainc(a, b, x), by_point=_beta_density)
