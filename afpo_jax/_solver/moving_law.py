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

from afpo_jax._core import Direction, with_derivative
from afpo_jax._solver.membership import ratio
from afpo_jax._solver.nodes import Nodes, pad
from afpo_jax._solver.problem import Problem
from afpo_jax._solver.summing import Cells, Gauss

# The points double from the first count to the second. A share that needs more has a kink.
_FEWEST, _MOST = 16, 64


def nodes_along(
    moving: Problem, problem: Problem, a: Array, solved: Nodes, wanted: Array
) -> Callable[[Problem], Nodes]:
    """A differentiable map from the problem to nodes, with u solved at each.

    They are the solver's own unless the law is `moving`. The search runs only if `wanted`.
    """
    if not Gauss(problem).suits():  # The solver's own nodes are then every total.
        return lambda problem: Nodes(*Nodes.grid(problem)[:2], *solved[2:])  # type: ignore[call-arg]
    if _law_moves(moving):
        return _following(problem, a, solved, wanted)

    # A rule sees only its own tangents, and an outer derivative may yet move the law.
    def rule(nodes: Nodes, direction: Direction) -> tuple[Nodes, Nodes | None]:
        if not _law_moves(direction.moving()[0]):
            return nodes, None
        follow = _following(*direction.inputs)
        return follow(direction.inputs[0]), direction.push(lambda x: follow(x[0]))

    nodes = with_derivative(solved, (problem, a, solved, wanted), rule)
    return lambda _: nodes


def _law_moves(moving: Problem) -> bool:
    return bool(moving.totals or moving.weights)


def _following(
    problem: Problem, a: Array, solved: Nodes, wanted: Array
) -> Callable[[Problem], Nodes]:
    (fixed, a, solved), capacity = lax.stop_gradient((problem, a, solved)), solved.u.size
    x = fixed.log_coordinate(fixed.totals)
    # A total that is all but constant still needs points apart.
    centre, radius = (x.max() + x.min()) / 2, jnp.maximum((x.max() - x.min()) / 2, 1e-3)
    if capacity < 2 * _MOST:
        chosen, smooth = _solve_grid(fixed, a, solved, wanted), jnp.array(False)
    else:
        coarse = wanted & (solved.used != fixed.atoms)
        chebyshev, smooth = _solve_chebyshev(fixed, a, capacity, centre, radius, coarse)
        grid = _solve_grid(fixed, a, solved, wanted & ~smooth)
        chosen = jax.tree.map(lambda c, g: jnp.where(smooth, c, g), chebyshev, grid)

    def follow(problem: Problem) -> Nodes:
        grid = Nodes.grid(problem, capacity)
        y = (problem.log_coordinate(problem.totals) - centre) / radius
        weights = _interpolation_weights(y, problem.weights, jnp.clip(chosen.used, 1, _MOST))
        return chosen._replace(
            totals=jnp.where(smooth, chosen.totals, grid.totals),
            weights=jnp.where(smooth, pad(weights[:capacity], capacity, 0), grid.weights),
        )

    return follow


def _solve_grid(problem: Problem, a: Array, solved: Nodes, wanted: Array) -> Nodes:
    """The grid with u solved, which the solver may have done already."""
    grid, done = Nodes.grid(problem, solved.u.size), solved.used == problem.atoms
    u = jnp.where(done, solved.u, problem.members.rough_multiplier(a, grid.totals))
    work = grid._replace(u=u, used=jnp.where(wanted & ~done, grid.used, 0))
    grid = Cells(problem).balance(a, work).nodes
    used = jnp.where(wanted, problem.atoms, 0)
    return grid._replace(used=used, way=solved.way, level=solved.level)


def _angles(count: Array, dtype: jnp.dtype) -> tuple[Array, Array]:
    """The angles whose cosines are `count` Chebyshev points, and which entries are in use."""
    index = jnp.arange(_MOST, dtype=jnp.int32)
    return jnp.pi * (index.astype(dtype) + 0.5) / count.astype(dtype), index < count


def _solve_chebyshev(
    problem: Problem, a: Array, capacity: int, centre: Array, radius: Array, wanted: Array
) -> tuple[Nodes, Array]:
    """Double the points until the last Chebyshev coefficients of every share are negligible."""
    means, grid = problem.members.means, Nodes.grid(problem, capacity)
    negligible = jnp.finfo(a.dtype).eps ** 0.7

    def attempt(state: tuple[Nodes, Array]) -> tuple[Nodes, Array]:
        count = 2 * state[0].used
        angles, used = _angles(count, a.dtype)
        totals = problem.from_log_coordinate(centre + radius * jnp.cos(angles))
        totals = pad(jnp.where(used, totals, problem.stand_in), capacity, problem.stand_in)
        # With these weights, what each member "expects to pay" is two of those coefficients.
        degree = count.astype(a.dtype)
        probe = (jnp.cos((degree - 1) * angles) + jnp.cos((degree - 2) * angles)) * 2 / degree
        u = problem.members.rough_multiplier(a, totals)
        weights = pad(jnp.where(used, probe, 0), capacity, 0)
        found = Cells(problem).balance(a, Nodes(totals, weights, u, count, grid.way, grid.level))
        return found.nodes, ratio(abs(found.paid), means).max() <= negligible

    first = grid._replace(used=jnp.int32(_FEWEST // 2)), jnp.array(False)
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
