"""Elementary functions that keep their relative accuracy, and all derivatives, everywhere."""

import math
from functools import cache, partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero
from numpy.polynomial import chebyshev, polynomial


def _horner(coefficients: list[float], x: Array) -> Array:
    result = jnp.full_like(x, coefficients[-1])
    for coefficient in np.array(coefficients[-2::-1], x.dtype):
        result = lax.add(lax.mul(result, x), coefficient)  # Traced sooner than the operators.
    return result


@jax.custom_jvp
def sigmoid(t: Array) -> Array:
    """1 / (1 + e^-t). Unlike `jax.nn.sigmoid`, its slope does not cancel to 0 at large t."""
    small = jnp.exp(jnp.where(t > 0, -t, t))
    return jnp.where(t > 0, 1, small) / (1 + small)


sigmoid.defjvps(lambda dt, value, t: dt * (value * sigmoid(-t)))


@cache
def _log1p_series(bits: int) -> list[float]:
    """log(1 + e) / e in powers of 2e - 1, to this precision for e from 0 to 1.

    Dropping Chebyshev terms from the Taylor series leaves two thirds as many as cutting it would.
    """
    taylor = [math.log(1.5), *(-((-1 / 3) ** k) / k for k in range(1, 40))]
    terms = chebyshev.poly2cheb(polynomial.polydiv(taylor, [0.5, 0.5])[0])
    return chebyshev.cheb2poly(terms[: 21 if bits == 64 else 10]).tolist()


@jax.custom_jvp
@jax.jit  # So that the series is traced once for each shape.
def softplus(t: Array) -> Array:
    """log(1 + e^t).

    This is the solver's inner loop. On a CPU, XLA does not vectorise a logarithm, and would give
    a quotient a pass of its own. The odd and even terms of a polynomial run side by side.
    """
    small = jnp.exp(jnp.where(t > 0, -t, t))
    y, series = 2 * small - 1, _log1p_series(jnp.finfo(t.dtype).bits)
    square = y * y
    even, odd = _horner(series[::2], square), _horner(series[1::2], square)
    return jnp.where(t > 0, t, 0) + small * (even + y * odd)


softplus.defjvps(lambda dt, _, t: dt * sigmoid(t))


def below_overflow(exponent: Array) -> Array:
    """Clip an exponent far above any sum of money, since infinity would poison gradients."""
    limit = 0.8 * math.log(jnp.finfo(exponent.dtype).max)
    return jnp.where(exponent > limit, limit, exponent)


def _expm1_over(rate: Array, t: Array) -> Array:
    z = below_overflow(rate * t)
    near = abs(z) < 0.5  # Beyond this, exp(z) - 1 loses under two bits, and is faster than expm1.
    series = _horner([1 / math.factorial(k + 1) for k in range(15)], jnp.where(near, z, 0))
    return jnp.where(near, t * series, (jnp.exp(z) - 1) / jnp.where(near, 1, rate))


@jax.custom_jvp
def expm1_over(rate: Array, t: Array) -> Array:
    """(e^(rate t) - 1) / rate, which is t at rate 0."""
    return _expm1_over(rate, t)


@partial(expm1_over.defjvp, symbolic_zeros=True)
def _expm1_over_jvp(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    """The slope in t is one exponential, which is quicker than the series and keeps its digits."""
    (rate, t), value = primals, expm1_over(*primals)
    change, z = jnp.zeros_like(value), below_overflow(rate * t)
    if not isinstance(tangents[0], SymbolicZero):
        change += jax.jvp(lambda rate: _expm1_over(rate, t), (rate,), tangents[:1])[1]
    if not isinstance(tangents[1], SymbolicZero):
        change += jnp.where(z < rate * t, 0, jnp.exp(z)) * tangents[1]
    return value, change


def log1p_over(rate: Array, x: Array) -> Array:
    """log(1 + rate x) / rate, which is x at rate 0. It is infinite from 1 + rate x = 0 on."""
    z = rate * x
    near = abs(z) < 0.01
    series = _horner([(-1) ** k / (k + 1) for k in range(10)], jnp.where(near, z, 0))
    return jnp.where(near, x * series, jnp.log1p(jnp.maximum(z, -1)) / jnp.where(near, 1, rate))


def log_exp_remainder(y: Array) -> Array:
    """log(e^y - 1 - y) for y >= 0."""
    near = y < 0.5
    low, high = jnp.where(near, y, 0.5), jnp.where(near, 1, y)
    series = _horner([1 / math.factorial(k + 2) for k in range(16)], low)
    return jnp.where(
        near, 2 * jnp.log(low) + jnp.log(series), high + jnp.log1p(-(1 + high) * jnp.exp(-high))
    )
