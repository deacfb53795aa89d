"""Nodes for derivatives along the law of S.

Moving one atom's probability brings in the shares at that atom, however unlikely it is. A Gauss
rule knows shares only where the mass is. So these derivatives interpolate the shares over the
whole support at Chebyshev points, which makes the weights the linear map Σ_k p_k ℓ_j(log s_k).
If the measured interpolation error is too large, they use the grid itself.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

from afpo_jax._solver import quadrature
from afpo_jax._solver.membership import ratio
from afpo_jax._solver.problem import Nodes, Problem, grid_nodes, pad
from afpo_jax._solver.sweeps import balance

_FEWEST, _MOST = 16, 64


def nodes_for_moving_law(
    problem: Problem, a: Array, solved: Nodes, wanted: Array, moves: Array | bool
) -> Callable[[Problem], Nodes]:
    """A differentiable map from the problem to nodes, with u solved at each.

    Unless the law `moves`, they are the solver's own. The search runs only if `wanted`.
    """
    capacity = solved.u.size

    def on_grid(problem: Problem) -> Nodes:
        return grid_nodes(problem, capacity)._replace(width=solved.width)

    if not quadrature.ladder(problem) or capacity < 2 * _MOST:
        fixed = lax.stop_gradient(problem)
        grid = _solve_grid(fixed, a, solved, wanted) if quadrature.ladder(problem) else solved
        return lambda p: lax.cond(
            moves, lambda: on_grid(p)._replace(u=grid.u, used=grid.used), lambda: solved
        )

    fixed = lax.stop_gradient(problem)
    x = quadrature.log_coordinate(fixed, fixed.totals)
    centre = (x.max() + x.min()) / 2
    radius = jnp.maximum((x.max() - x.min()) / 2, 1e-3)

    def search() -> tuple[Nodes, Array]:
        coarse = wanted & (solved.used != fixed.atoms)
        chebyshev, smooth = _solve_chebyshev(fixed, a, solved, centre, radius, coarse)
        grid = _solve_grid(fixed, a, solved, wanted & ~smooth)
        return jax.tree.map(lambda c, g: jnp.where(smooth, c, g), chebyshev, grid), smooth

    chosen, smooth = lax.cond(moves, search, lambda: (solved, jnp.array(False)))

    def follow(problem: Problem) -> Nodes:
        grid = grid_nodes(problem, capacity)
        y = (quadrature.log_coordinate(problem, problem.totals) - centre) / radius
        weights = _interpolation_weights(y, problem.weights, jnp.clip(chosen.used, 1, _MOST))
        return chosen._replace(
            totals=jnp.where(smooth, chosen.totals, grid.totals),
            weights=jnp.where(smooth, pad(weights, capacity, 0), grid.weights),
        )

    return lambda problem: lax.cond(moves, follow, lambda _: solved, problem)


def _solve_grid(problem: Problem, a: Array, solved: Nodes, wanted: Array) -> Nodes:
    """The grid with u solved, which the solver may have done already."""
    grid = grid_nodes(problem, solved.u.size)
    done = solved.used == grid.used
    grid = grid._replace(
        u=jnp.where(done, solved.u, problem.members.rough_multiplier(a, grid.totals))
    )
    work = grid._replace(used=jnp.where(wanted & ~done, grid.used, 0))
    grid = balance(problem, a, work).nodes
    return grid._replace(used=jnp.where(wanted, problem.atoms, 0), width=solved.width)


def _angles(count: Array, dtype: jnp.dtype) -> tuple[Array, Array]:
    """The angles whose cosines are `count` Chebyshev points, and which entries are in use."""
    index = jnp.arange(_MOST, dtype=jnp.int32)
    return jnp.pi * (index.astype(dtype) + 0.5) / count.astype(dtype), index < count


def _solve_chebyshev(
    problem: Problem, a: Array, like: Nodes, centre: Array, radius: Array, wanted: Array
) -> tuple[Nodes, Array]:
    """Double the points until the last Chebyshev coefficients of every share are negligible."""
    means, capacity = problem.members.means, like.u.size
    width = None if like.width is None else jnp.zeros_like(like.width)
    negligible = jnp.finfo(a.dtype).eps ** 0.7

    def attempt(state: tuple[Nodes, Array]) -> tuple[Nodes, Array]:
        count = 2 * state[0].used
        angles, used = _angles(count, a.dtype)
        totals = quadrature.from_log_coordinate(problem, centre + radius * jnp.cos(angles))
        totals = pad(jnp.where(used, totals, problem.stand_in), capacity, problem.stand_in)
        # With these weights, what each member "expects to pay" is two of those coefficients.
        degree = count.astype(a.dtype)
        probe = (jnp.cos((degree - 1) * angles) + jnp.cos((degree - 2) * angles)) * 2 / degree
        u = problem.members.rough_multiplier(a, totals)
        nodes = Nodes(totals, pad(jnp.where(used, probe, 0), capacity, 0), u, count, width)
        found = balance(problem, a, nodes)
        return found.nodes, ratio(abs(found.paid), means).max() <= negligible

    zeros = jnp.zeros(capacity, a.dtype)
    first = Nodes(zeros, zeros, zeros, jnp.int32(_FEWEST // 2), width), jnp.array(False)
    return lax.while_loop(lambda s: wanted & ~s[1] & (s[0].used < _MOST), attempt, first)


def _interpolation_weights(y: Array, probs: Array, count: Array) -> Array:
    """Σ_k p_k ℓ_j(y_k) for the Lagrange polynomials ℓ_j on `count` Chebyshev points."""

    def moment(pair: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], Array]:
        return (pair[1], 2 * y * pair[1] - pair[0]), (probs * pair[0]).sum()

    _, moments = lax.scan(moment, (jnp.ones_like(y), y), length=_MOST)
    angles, used = _angles(count, y.dtype)
    degrees = jnp.arange(_MOST, dtype=y.dtype)
    coefficients = jnp.where(used, moments, 0) * jnp.where(degrees == 0, 1, 2).astype(y.dtype)
    weights = (jnp.cos(angles[:, None] * degrees[None, :]) * coefficients[None, :]).sum(1)
    return jnp.where(used, weights, 0) / count.astype(y.dtype)
