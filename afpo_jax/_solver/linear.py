"""The Jacobian of the fairness equations, and conjugate gradients to solve with it.

With u eliminated, raising a by v lowers expected shares by

    (S v)_i = Σ_j w_j T_ij (v_i - Σ_l T_lj v_l / Σ_l T_lj),

the Schur complement of the convex problem's Hessian. S is symmetric, and singular only along
(1, ..., 1), the scale of α. It is applied block by block and never formed. Its diagonal part
D = E T is nearly all of it in a large pool, so one or two iterations are then enough.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from afpo_jax._core import reduce_together
from afpo_jax._solver import panel_derivatives
from afpo_jax._solver.block_sum import block_sum
from afpo_jax._solver.membership import Membership, as_root, ratio
from afpo_jax._solver.problem import Nodes, Problem
from afpo_jax._solver.sweeps import weighted_sum

_Linear = Callable[[Array], Array]


def jacobian(
    problem: Problem, a: Array, nodes: Nodes, diagonal: Array, by_panels: _Linear | None = None
) -> _Linear:
    """v -> S v + D (D·v) / Σ D. The second term is the equation D·v = 0 that fixes the scale.

    `by_panels` stands in for S where the nodes are summed by panels.
    """
    size = problem.block

    def term(index: Array, inputs: tuple[Membership, Array, Nodes, Array]) -> Array:
        members, a, nodes, v = inputs
        totals, weights, u = nodes.cut(index, size)
        _, t = members.shares(a, as_root(u, members, a, totals))
        shift = ratio((t * v).sum(-1), t.sum(-1))
        return weighted_sum(weights, t * (v - shift[:, None]))

    if by_panels is None and nodes.width is not None:
        by_panels = panel_derivatives.schur(problem, a, nodes)

    def apply(v: Array) -> Array:
        schur = block_sum(term, nodes.blocks(size), (problem.members, a, nodes, v), like=a)
        schur += 0 if by_panels is None else by_panels(v)
        return schur + diagonal * ratio((diagonal * v).sum(), diagonal.sum())

    return apply


class _Iterate(NamedTuple):
    x: Array
    residual: Array
    direction: Array
    energy: Array
    excess: Array  # The largest residual, in units of what is allowed.
    steps: Array


def conjugate_gradients(
    apply: Callable[[Array], Array],
    rhs: Array,
    diagonal: Array,
    allowed: Array,
    max_steps: Array | int,
) -> tuple[Array, Array]:
    """Solve apply(x) = rhs, preconditioned by `diagonal`. Returns x and whether it converged.

    Each member's residual must come within their own entry of `allowed`, so that small members
    are solved as well as large ones. JAX's own `cg` neither does that nor reports failure.
    """
    inverse = ratio(jnp.ones_like(diagonal), diagonal)

    def gauge(residual: Array) -> list[Array]:
        return reduce_together([residual * (residual * inverse)], [ratio(abs(residual), allowed)])

    def advance(it: _Iterate) -> _Iterate:
        image = apply(it.direction)
        curvature = (it.direction * image).sum()
        length = jnp.where(curvature > 0, it.energy / curvature, 0)
        residual = it.residual - length * image
        energy, excess = gauge(residual)
        return _Iterate(
            x=it.x + length * it.direction,
            residual=residual,
            direction=residual * inverse + energy / it.energy * it.direction,
            energy=energy,
            excess=excess,
            steps=jnp.where(curvature > 0, it.steps + 1, max_steps),
        )

    energy, excess = gauge(rhs)
    first = _Iterate(jnp.zeros_like(rhs), rhs, rhs * inverse, energy, excess, jnp.int32(0))
    last = lax.while_loop(lambda it: (it.excess > 1) & (it.steps < max_steps), advance, first)
    return last.x, (last.excess <= 1) & jnp.isfinite(last.energy)
