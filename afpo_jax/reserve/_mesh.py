"""Local polynomial interpolation on an uneven mesh, and moving a mesh to where a curve bends."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from afpo_jax._core import pick, rank

LINEAR, CUBIC = 2, 4  # The number of knots that a value is read from.

# A cubic through knots that are very unevenly spaced magnifies a kink between the close ones.
_NEIGHBOUR_RATIO = 2.0
# How much closer than even spacing knots may come, by the bits of a float, and stay distinct.
_CLOSEST = {32: 4.0, 64: 4096.0}


class Stencil(NamedTuple):
    """Where some points lie on a mesh: the first knot that each is read from, and the weights."""

    first: Array
    weights: tuple[Array, ...]

    @classmethod
    def at(cls, knots: Array, points: Array, order: int = CUBIC) -> "Stencil":
        first = first_knot(knots, points, order)
        return cls(first, lagrange([pick(knots, first + j) for j in range(order)], points))

    def read(self, values: Array) -> Array:
        """Interpolate values given at the knots."""
        terms = [weight * pick(values, self.first + j) for j, weight in enumerate(self.weights)]
        return sum(terms[1:], terms[0])

    def spread(self, mass: Array, size: int) -> Array:
        """The transpose of `read`, row by row: (rows, points) of mass to (rows, size) at knots."""
        rows = len(self.first)
        first = size * jnp.arange(rows, dtype=self.first.dtype)[:, None] + self.first
        moved = jnp.zeros(rows * size, jnp.result_type(mass, *self.weights))
        for j, weight in enumerate(self.weights):  # One by one, since XLA stacks arrays slowly.
            places = moved.at[first + j]
            moved = places.add(mass * weight, mode="promise_in_bounds", wrap_negative_indices=False)
        return moved.reshape(rows, size)


def first_knot(knots: Array, points: Array, order: int) -> Array:
    """The first of the `order` knots nearest to each point."""
    inner = knots[order // 2 : knots.size - order // 2]
    return rank(inner, points, ties=True)


def lagrange(knots: Sequence[Array], points: Array) -> tuple[Array, ...]:
    """The Lagrange polynomials of the knots, at the points."""
    scale = lax.stop_gradient(1 / (knots[-1] - knots[0]))  # Cubes of money can overflow.

    def product(x: Array, without: int) -> Array:
        factors = [(x - knot) * scale for j, knot in enumerate(knots) if j != without]
        return math.prod(factors[1:], start=factors[0])

    return tuple(product(points, j) / product(knot, j) for j, knot in enumerate(knots))


def tidy(values: Array, low: Array | float, high: Array | float) -> Array:
    """Clip what only rounding has put out of range, and leave the derivative as it is."""
    fixed = lax.stop_gradient(values)
    return lax.stop_gradient(jnp.clip(fixed, low, high)) + (values - fixed)


def subdivide(mesh: Array, count: int) -> Array:
    """`count` points that are spaced as the mesh is."""
    places = jnp.linspace(0, mesh.size - 1, count, dtype=mesh.dtype)
    return jnp.interp(places, jnp.arange(mesh.size, dtype=mesh.dtype), mesh)


def bends(x: Array, y: Array) -> Array:
    """For each interval, about how far the curve may be from its chord. A kink always shows."""
    widths = jnp.diff(x)
    turns = jnp.pad(abs(jnp.diff(jnp.diff(y) / widths)), 1, mode="edge")
    return (turns[:-1] + turns[1:]) * widths


def remesh(mesh: Array, *needs: Array) -> Array:
    """A mesh on [0, 1] whose intervals have equal parts of the length and of each need."""
    widths, precision = jnp.diff(mesh), jnp.finfo(mesh.dtype)
    need = sum((part / (part.sum() + precision.tiny) for part in needs), widths)
    density = jnp.log(jnp.minimum(need / widths, _CLOSEST[precision.bits]))
    ramp = math.log(_NEIGHBOUR_RATIO) * jnp.arange(widths.size, dtype=mesh.dtype)
    graded = jnp.maximum(
        lax.cummax(density + ramp) - ramp, lax.cummax(density - ramp, reverse=True) + ramp
    )
    covered = jnp.pad(jnp.cumsum(jnp.exp(graded) * widths), (1, 0))
    even = jnp.linspace(0, 1, mesh.size, dtype=mesh.dtype)
    return jnp.interp(even, covered / covered[-1], mesh).at[0].set(0).at[-1].set(1)
