"""∂ log α_i / ∂θ_i for every member at once, without the n x n Jacobian of a large pool.

S da = R dθ, where S is the matrix of `Way.schur`. Both S and R are a diagonal less one term of
rank 1 for each node, so the system is solved on its smaller side: members, or by Woodbury's
identity nodes.
"""

from collections.abc import Callable
from functools import partial
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import solve_triangular

from afpo_jax._core import after, pick, rank, replace
from afpo_jax._solver.membership import Membership, ratio
from afpo_jax._solver.nodes import PANELS, Nodes, pad
from afpo_jax._solver.problem import Problem
from afpo_jax._solver.progress import Solution
from afpo_jax._solver.summing import Panels
from afpo_jax._solver.summing.panels.sums import Shares, Strip

# Up to this many members, a dense factorisation takes less time than the solve.
_MEMBER_SIDE = 1024
# The most members × groups of nodes to hold: 128 MB for each parameter.
_CELLS = 1 << 24

_Sums = TypeVar("_Sums")
_Block = Callable[[Array, Array], tuple[Array, Array]]


def own_log_derivatives(problem: Problem, solution: Solution, values: dict[str, Array]) -> Array:
    """One row of ∂ log α_i / ∂θ_i for each named parameter, whose current `values` are given."""
    members, a = problem.members, solution.a

    def along_each(function: Callable[[Problem], Array]) -> Array:
        def along(name: str) -> Array:
            def moved(theta: Array) -> Array:
                disutility = members.disutility.with_parameters(**{name: theta})
                return function(replace(problem, members=Membership(disutility, members.means)))

            return jax.jvp(moved, (values[name],), (jnp.ones_like(a),))[1]

        return jnp.stack([along(name) for name in values])

    def block(weights: Array, u: Array) -> tuple[Array, Array]:
        """w T of shape (nodes, n), and w ∂g/∂θ of shape (parameters, nodes, n)."""
        pushes = along_each(lambda p: p.members.shares(a, u)[0])
        column = weights[:, None]
        slopes = members.shares(a, u)[1]
        return jnp.where(column > 0, column * slopes, 0), jnp.where(column > 0, column * pushes, 0)

    at_top = along_each(lambda p: p.paid_at_top() + jnp.zeros_like(a))
    alpha = jnp.exp(members.normalise(a))

    def by_panels(shares: Shares, edges: Array) -> Array:
        """The same two, stacked and summed over the runs of sorted nodes between `edges`."""
        tiling = replace(shares.tiling, rows=len(shares.tiling.basis))
        weights = solution.nodes.weights[tiling.order]

        def add(index: Array, sums: Array) -> Array:
            strip = Strip(Shares(members, a, tiling), index)
            pushes = along_each(lambda p: Strip(Shares(p.members, a, tiling), index).values)
            split = partial(strip.over_groups, weights=weights * tiling.basis, edges=edges)
            return sums + lax.map(split, jnp.concatenate([strip.slopes[None], pushes]))

        caps, mass = along_each(lambda p: Shares(p.members, a, tiling).met_caps()), after(weights)
        capped = 0 if tiling.first_capped is None else pick(mass, tiling.first_capped)
        at_cap = -jnp.diff(jnp.minimum(mass[edges, None], capped), axis=0)
        start = jnp.concatenate([jnp.zeros_like(caps[:1]), caps])[:, None] * at_cap
        sums = lax.fori_loop(jnp.int32(0), tiling.size, add, start)
        # Rounding must not leave a group of remote totals with a negative slope.
        return sums.at[0].max(0).swapaxes(0, 1)

    if a.size <= _MEMBER_SIDE:
        return _on_member_side(problem, solution.nodes, block, at_top, alpha)
    sums = _by_groups(problem, solution, block, by_panels, 1 + len(values))
    return _on_node_side(problem, sums, at_top, alpha)


def _fold(nodes: Nodes, size: int, visit: Callable[..., _Sums], start: _Sums) -> _Sums:
    """Run visit(sums, first index, totals, weights, u) over blocks of `size` nodes."""
    capacity = -(-nodes.u.size // size) * size
    padded = Nodes(*(pad(x, capacity, 0) for x in nodes[:3]), *nodes[3:])  # type: ignore[call-arg]

    def step(index: Array, sums: _Sums) -> _Sums:
        return visit(sums, index * size, *padded.cut(index, size))

    return lax.fori_loop(jnp.int32(0), padded.blocks(size), step, start)


def _inverse(matrix: Array) -> Array:
    """Invert a positive definite matrix with entries near 1, or give NaN if it is singular."""
    factor = jnp.linalg.cholesky(matrix)
    half = solve_triangular(factor, jnp.eye(len(matrix), dtype=matrix.dtype), lower=True)
    regular = jnp.diagonal(factor).min() ** 2 > 100 * jnp.finfo(matrix.dtype).eps
    return jnp.where(regular, half.T @ half, jnp.nan)


def _on_member_side(
    problem: Problem, nodes: Nodes, block: _Block, at_top: Array, alpha: Array
) -> Array:
    n, means = alpha.size, problem.members.means

    def visit(
        sums: tuple[Array, Array], _: Array, __: Array, weights: Array, u: Array
    ) -> tuple[Array, Array]:
        slopes, pushes = block(weights, u)
        both = jnp.concatenate([slopes[None], pushes])
        portions = ratio(slopes, slopes.sum(1, keepdims=True))
        return sums[0] + both.sum(1), sums[1] + jnp.einsum("ji,pjl->pil", portions, both)

    zeros = jnp.zeros((1 + len(at_top), n), alpha.dtype)
    direct, coupled = _fold(nodes, 64, visit, (zeros, zeros[..., None] * alpha))
    matrices = jax.vmap(jnp.diag)(direct) - coupled
    pushes = matrices[1:] + jax.vmap(jnp.diag)(at_top)
    pushes -= (means / means.sum())[None, :, None] * at_top[:, None, :]

    slope = direct[0]
    scale = ratio(jnp.ones_like(slope), jnp.sqrt(slope))
    schur = (matrices[0] + jnp.outer(slope, slope) / slope.sum()) * jnp.outer(scale, scale)
    absent = jnp.diag(~problem.members.present).astype(schur.dtype)
    inverse = _inverse(schur + absent) * jnp.outer(scale, scale)
    return ((inverse - (alpha @ inverse)[None, :]).T[None] * pushes).sum(1)


def _by_groups(
    problem: Problem,
    solution: Solution,
    block: _Block,
    by_panels: Callable[[Shares, Array], Array],
    rows: int,
) -> Array:
    """Sums of w T and w ∂g/∂θ over groups of neighbouring nodes, shape (groups, rows, n)."""
    nodes, n = solution.nodes, solution.a.size
    groups = min(max(_CELLS // n, 16), 512, nodes.u.size)
    size = max(1, min((1 << 16) // n, 64))
    x = problem.log_coordinate(nodes.totals)
    matters = nodes.weights * nodes.totals > 1e-12 * problem.stand_in
    low, high = x.min(where=matters, initial=jnp.inf), x.max(where=matters, initial=-jnp.inf)

    def group_of(totals: Array) -> Array:
        place = ratio(problem.log_coordinate(totals) - low, high - low) * groups
        return jnp.clip(jnp.nan_to_num(place), 0, groups - 1).astype(jnp.int32)

    def visit(sums: Array, first: Array, totals: Array, weights: Array, u: Array) -> Array:
        own = first + jnp.arange(size, dtype=jnp.int32)
        slopes, pushes = block(weights, u)
        cells = jnp.concatenate([slopes[None], pushes]).swapaxes(0, 1)
        return sums.at[jnp.where(nodes.used <= groups, own, group_of(totals))].add(cells)

    sums = jnp.zeros((groups, rows, n), x.dtype)
    if Panels(problem).suits():
        own = jnp.where((nodes.way == PANELS) & (nodes.used > groups), nodes.used, 0)
        shares = Panels(problem).shares(solution.a, nodes._replace(used=own))
        in_order = lax.cummax(group_of(nodes.totals[shares.tiling.order]))
        edges = rank(in_order, jnp.arange(groups + 1, dtype=jnp.int32))
        sums += by_panels(shares, edges)
        nodes = nodes._replace(used=nodes.used - own)
    return _fold(nodes, size, visit, sums)


def _on_node_side(problem: Problem, sums: Array, at_top: Array, alpha: Array) -> Array:
    """Woodbury's identity. The nodes of a group share one change in u."""
    groups, means = len(sums), problem.members.means
    slopes, pushes = sums[:, 0], sums[:, 1:]
    slope, capacity = slopes.sum(0), slopes.sum(1)
    root = jnp.sqrt(capacity)
    coupling = ratio(slopes, root[:, None])
    scaled = ratio(coupling, slope[None, :])
    gauge = jnp.outer(root, root) / capacity.sum()
    spread = _inverse(jnp.eye(groups, dtype=alpha.dtype) - scaled @ coupling.T + gauge) @ scaled

    def solve(rows: Array) -> Array:
        """S⁻¹ applied to each row, less its mean under α."""
        x = ratio(rows, slope[None, :]) + (rows @ scaled.T) @ spread
        return x - (x @ alpha)[:, None]

    own_response = ratio(1 - alpha, slope) + ((scaled - (scaled @ alpha)[:, None]) * spread).sum(0)
    through_nodes = (ratio(solve(coupling), root[:, None])[:, None, :] * pushes).sum(0)
    through_means = solve((means / means.sum())[None, :]) * at_top
    found = own_response[None, :] * (pushes.sum(0) + at_top) - through_nodes - through_means
    return jnp.where((slope > 0)[None, :], found, jnp.nan)
