"""The two halves of φ as passes over members and nodes, one block of nodes at a time."""

import jax.numpy as jnp
from jax import Array, lax

from afpo_jax._core import find_root, tight_tolerance
from afpo_jax._solver import panel_sweeps
from afpo_jax._solver.membership import is_lost, ratio
from afpo_jax._solver.panels import Margins, no_tiling
from afpo_jax._solver.problem import Balance, Nodes, Problem

# Up to this ratio of a total to its Σ T, a large pool bounds the leverage and saves a pass over it.
_MILD = 32
_Sums = tuple[Array, Array, Array, Array, Array, tuple[Array, ...]]


def weighted_sum(weights: Array, block: Array) -> Array:
    """Σ_j weights_j block_j."""
    if len(weights) <= 4:  # Written out, this fuses with whatever makes and uses it.
        return sum((weights[j] * block[j] for j in range(1, len(weights))), weights[0] * block[0])
    return jnp.matmul(weights, block, precision="highest")


def balance(problem: Problem, a: Array, nodes: Nodes, slack: Array | float = 0.0) -> Balance:
    """φ1: find u at every node, starting from nodes.u, and what members then expect to pay.

    The last Newton step in u is applied to the shares to first order, not evaluated. `slack`
    is the error, weight x step², that this may leave at a node.
    """
    size = problem.block

    def visit(index: Array, state: _Sums) -> _Sums:
        all_u, paid, slope, leverage, mild, scratch = state
        totals, weights, u = nodes._replace(u=all_u).cut(index, size)
        tol = tight_tolerance(u.dtype) + jnp.sqrt(slack / jnp.maximum(weights, 1e-6))
        root = problem.members.allocate(a, totals, u, tol=tol.astype(u.dtype), scratch=scratch)
        h, t, allocated, capacity = root.extra
        left = totals - allocated
        step = jnp.where(is_lost(left, totals + problem.stand_in), 0, ratio(left, capacity))
        stiffness = jnp.where(weights != 0, ratio(totals, capacity), 0)
        exact = (stiffness.max() > _MILD) | (size > 1)
        added = (
            leverage + weighted_sum(weights * stiffness, t)
            if size > 1
            else lax.fori_loop(
                jnp.int32(0),
                exact.astype(jnp.int32),
                # The index keeps the compiler from doing this pass outside the loop.
                lambda i, x: x + (weights * stiffness + i.astype(x.dtype)) * t[0],
                leverage,
            )
        )
        return (
            lax.dynamic_update_slice_in_dim(all_u, root.x + root.correction, index * size, 0),
            paid + weighted_sum(weights, h + step[:, None] * t),
            slope + weighted_sum(weights, t),
            added,
            jnp.where(exact, mild, jnp.maximum(mild, stiffness.max())),
            root.extra,
        )

    zeros = jnp.zeros_like(a)
    cells, sums = jnp.zeros((size, a.size), a.dtype), jnp.zeros(size, a.dtype)
    start = nodes.u, zeros, zeros, zeros, sums[0], (cells, cells, sums, sums)
    u, paid, slope, leverage, mild, _ = lax.fori_loop(
        jnp.int32(0), nodes.blocks(size), visit, start
    )
    leverage += mild * slope
    found = Balance(nodes._replace(u=u), paid, slope, leverage, None, jnp.array(True), None, None)
    if nodes.width is None:
        return found
    margins = Margins(no_tiling(problem, a, u, nodes.width), jnp.zeros_like(u))
    return found._replace(doubt=zeros, next_width=nodes.width, margins=margins)


def fair_weights(
    problem: Problem, a: Array, nodes: Nodes, targets: Array, active: Array | bool = True
) -> Array:
    """φ2: with u held fixed, find the a_i at which each member expects to pay their target."""
    members, size = problem.members, problem.block

    def evaluate(minus_a: Array) -> tuple[Array, Array, None]:
        def visit(index: Array, sums: tuple[Array, Array]) -> tuple[Array, Array]:
            _, weights, u = nodes.cut(index, size)
            h, t = members.shares(-minus_a, u)
            return sums[0] + weighted_sum(weights, h), sums[1] + weighted_sum(weights, t)

        start = (jnp.zeros_like(a), jnp.zeros_like(a))
        if nodes.width is not None:
            start = panel_sweeps.expected(problem, -minus_a, nodes)
        paid, slope = lax.fori_loop(jnp.int32(0), nodes.blocks(size), visit, start)
        return paid, slope, None

    signed = members.disutility.can_be_negative
    if members.disutility.has_cap:
        # A member who must always pay a bound has no finite weight: stop within rounding of it.
        margin, mass = 8 * jnp.finfo(a.dtype).eps * members.means, nodes.weights.sum()
        targets = jnp.clip(targets, mass * members.floors + margin, mass * members.caps - margin)
    root = find_root(evaluate, targets, -a, in_logs=not signed, active=members.present & active)
    return -(root.x + root.correction)
