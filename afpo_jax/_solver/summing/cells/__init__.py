"""Sums by visiting every cell, that is every member at every node, one block of nodes at a time.

They are exact but for rounding, and cost members × nodes. Memory is linear in the members.
"""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from afpo_jax._core import add_rows, block_sum, tight_tolerance
from afpo_jax._solver.membership import Membership, as_root, is_lost, ratio
from afpo_jax._solver.nodes import CELLS, Nodes
from afpo_jax._solver.problem import Problem
from afpo_jax._solver.progress import Sums
from afpo_jax._solver.summing.way import Linear, Paid, Round, Way

# Up to this ratio of a total to its Σ T, a large pool bounds the leverage and saves a pass over it.
_MILD = 32
# The parts of tol that φ1 may leave on a provisional rule, and on one whose error may be reported.
# They save about a third of the work, as most nodes then need one evaluation and not two.
_PROVISIONAL_SLACK, _SLACK = 0.1, 1e-3
# However unlikely a node, its u is found as if it had this weight: the next rule starts from it.
_LEAST_WEIGHT = 1e-6


class Cells(Way):
    code = CELLS

    def balance(self, a: Array, nodes: Nodes, now: Round | None = None) -> Sums:
        """The last Newton step in u is applied to the shares to first order, not evaluated.

        That leaves an error of weight × step² at each node.
        """
        problem, size = self.problem, self.problem.block
        slack = jnp.where(nodes.exact, 0, jnp.where(nodes.provisional, _PROVISIONAL_SLACK, _SLACK))
        slack *= 0 if now is None else now.tol

        def visit(index: Array, state: tuple[Any, ...]) -> tuple[Any, ...]:
            all_u, paid, slope, leverage, mild, scratch = state
            totals, weights, u = nodes._replace(u=all_u).cut(index, size)
            tol = tight_tolerance(u.dtype) + jnp.sqrt(slack / jnp.maximum(weights, _LEAST_WEIGHT))
            root = problem.members.allocate(a, totals, u, tol=tol.astype(u.dtype), scratch=scratch)
            h, t, allocated, capacity = root.extra
            left = totals - allocated
            step = jnp.where(is_lost(left, totals + problem.stand_in), 0, ratio(left, capacity))
            stiffness = jnp.where(weights != 0, ratio(totals, capacity), 0)
            exact = (stiffness.max() > _MILD) | (size > 1)

            def add(i: Array, x: Array) -> Array:
                # The index keeps the compiler from doing this pass outside the loop.
                return x + _weighted_sum(weights * stiffness + i.astype(x.dtype), t)

            zero, trips = jnp.int32(0), exact.astype(jnp.int32)
            return (
                lax.dynamic_update_slice_in_dim(all_u, root.x + root.correction, index * size, 0),
                paid + _weighted_sum(weights, h + step[:, None] * t),
                slope + _weighted_sum(weights, t),
                add(zero, leverage) if size > 1 else lax.fori_loop(zero, trips, add, leverage),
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
        return Sums(nodes._replace(u=u), paid, slope, leverage, zeros, jnp.array(True), nodes.level)

    def expected(self, a: Array, nodes: Nodes) -> tuple[Array, Array]:
        paid, slope = _expect(self.problem, lambda h, t: [h, t], 2, a, nodes, follow=False)
        return paid, slope

    def linearise(self, a: Array, nodes: Nodes) -> tuple[Paid, Linear]:
        def paid(problem: Problem, nodes: Nodes) -> Array:
            return _expect(problem, lambda h, t: [h], 1, a, nodes)[0]

        return paid, self.schur(a, nodes, None)

    def schur(self, a: Array, nodes: Nodes, notes: None) -> Linear:
        def cells(h: Array, t: Array, v: Array) -> list[Array]:
            return [t * (v - ratio((t * v).sum(-1), t.sum(-1))[:, None])]

        return lambda v: _expect(self.problem, cells, 1, a, nodes, v)[0]


def _expect(
    problem: Problem,
    cells: Callable[..., list[Array]],
    count: int,
    *inputs: Any,
    follow: bool = True,
) -> list[Array]:
    """The means of the `count` arrays cells(h, T, *more), for inputs (a, nodes, *more)."""
    size = problem.block

    def term(index: Array, members: Membership, a: Array, nodes: Nodes, *more: Array) -> Any:
        totals, weights, u = nodes.cut(index, size)
        shares = members.shares(a, as_root(u, members, a, totals) if follow else u)
        return [_weighted_sum(weights, x) for x in cells(*shares, *more)]

    blocks, like = inputs[1].blocks(size), [inputs[0]] * count
    return block_sum(term, blocks, problem.members, *inputs, like=like)


def _weighted_sum(weights: Array, block: Array) -> Array:
    """Σ_j weights_j block_j. A few rows join their neighbours' kernel. More need a product."""
    return add_rows(weights[:, None] * block) if len(weights) <= 8 else weights @ block
