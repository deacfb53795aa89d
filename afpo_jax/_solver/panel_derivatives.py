"""The fairness equations and their Jacobian by panels, differentiable to any order."""

from collections.abc import Callable
from functools import partial

import jax.numpy as jnp
from jax import Array

from afpo_jax._core import Direction, with_derivative
from afpo_jax._solver.block_sum import block_sum
from afpo_jax._solver.membership import Membership, ratio
from afpo_jax._solver.panels import (
    Strip,
    Tiling,
    after,
    before,
    caps_by_member,
    caps_by_node,
    rows_at_once,
    tile_if_used,
)
from afpo_jax._solver.problem import Balance, Nodes, Problem

_Shares = tuple[Membership, Array, Tiling]


def _over_members(shares: _Shares, slopes: bool, basis: Array, scale: Array | float = 1.0) -> Array:
    """At each node, Σ scale_i h_i, or Σ scale_i T_i, over the members who are free there."""

    def term(index: Array, inputs: tuple[_Shares, Array, Array]) -> Array:
        strip = Strip(*inputs[0], index, rows)
        cells = inputs[2] * (strip.slopes if slopes else strip.values)
        return (strip.over_members(cells) * strip.cut(inputs[1])).sum(0)

    rows, tiling = rows_at_once(shares[1]), shares[2]
    inputs = shares, basis, jnp.asarray(scale, basis.dtype)
    return block_sum(term, tiling.size * tiling.strips(rows), inputs, like=tiling.u)


def _over_nodes(shares: _Shares, slopes: bool, weights: Array) -> Array:
    """For each member, the sum of h_i or T_i where they are free, for weights times a basis."""

    def term(index: Array, inputs: tuple[_Shares, Array]) -> Array:
        strip = Strip(*inputs[0], index, rows)
        return strip.over_nodes(strip.slopes if slopes else strip.values, inputs[1])

    rows, tiling = rows_at_once(shares[1]), shares[2]
    return block_sum(term, tiling.size * tiling.strips(rows), (shares, weights), like=shares[1])


def _basis_at(tiling: Tiling, u: Array) -> Array:
    """`tiling.basis`, as a function of the sorted u at which it was taken."""

    def rule(basis: Array, direction: Direction) -> tuple[Array, Array]:
        return basis, direction.inputs[1].slope_of(basis) * direction.push(lambda x: x[0])

    return with_derivative(tiling.basis, (u, tiling), rule)


def _swept_basis(tiling: Tiling, u: Array) -> Array:
    """The integral of the basis from `tiling.u` to u: 0, with the basis as its derivative.

    Against a member's slopes it gives the change in their share without differentiating an
    interpolant, which would lose digits.
    """

    def rule(zeros: Array, direction: Direction) -> tuple[Array, Array]:
        u, tiling = direction.inputs
        return zeros, _basis_at(tiling, u) * direction.push(lambda x: x[0])

    return with_derivative(jnp.zeros_like(tiling.basis), (u, tiling), rule)


def _root(shares: _Shares, totals: Array) -> Array:
    """`tiling.u`, with the derivative of the solution of Σ_i h_i = totals."""

    def rule(u: Array, direction: Direction) -> tuple[Array, Array]:
        shares = direction.inputs[0]
        basis = _basis_at(shares[2], u)

        def surplus(inputs: tuple[_Shares, Array]) -> Array:
            (members, _, tiling), totals = inputs
            return _over_members(inputs[0], False, basis) + caps_by_node(members, tiling) - totals

        return u, -ratio(direction.push(surplus), _over_members(shares, True, basis))

    return with_derivative(shares[2].u, (shares, totals), rule)


def _solved(problem: Problem, a: Array, nodes: Nodes) -> tuple[_Shares, Array, Array]:
    """The shares, with the weights and u in the tiling's order."""
    tiling = tile_if_used(problem, a, nodes)
    shares = problem.members, a, tiling
    return shares, nodes.weights[tiling.order], _root(shares, nodes.totals[tiling.order])


def paid(problem: Problem, a: Array, nodes: Nodes) -> Array:
    """E h_i on nodes whose u is already solved. It is 0 unless they are summed by panels."""
    shares, weights, u = _solved(problem, a, nodes)
    tiling = shares[2]
    free = _over_nodes(shares, False, weights * tiling.basis)
    moved = _over_nodes(shares, True, weights * _swept_basis(tiling, u))
    return free + moved + caps_by_member(problem.members, tiling, weights)


def schur(problem: Problem, a: Array, nodes: Nodes) -> Callable[[Array], Array]:
    """v -> S v, for the S of `linear`."""
    shares, weights, u = _solved(problem, a, nodes)
    basis = _basis_at(shares[2], u)
    slope = _over_nodes(shares, True, weights * basis)
    return partial(_apply, shares, weights, basis, slope, _over_members(shares, True, basis))


def rough_schur(
    problem: Problem, a: Array, balanced: Balance, negligible: Array
) -> Callable[[Array], Array]:
    """The same for a Newton step: from what φ1 left, without what is `negligible`.

    That is ends of the law with so small a chance, and so small a part of each slope.
    """
    assert balanced.margins is not None
    tiling, capacity = balanced.margins.tiling.within(negligible), balanced.margins.capacity
    weights = balanced.nodes.weights[tiling.order]
    likely = jnp.minimum(before(weights)[1:], after(weights)[:-1]) > negligible
    first = tiling.panel.min(where=likely, initial=problem.most_panels)
    count = jnp.clip(tiling.panel.max(where=likely, initial=0) + 1 - first, 0, tiling.size)
    shares = problem.members, a, tiling._replace(panel=tiling.panel - first, size=count)
    slope = jnp.where(tiling.size > 0, balanced.slope, 0)
    return partial(_apply, shares, weights, tiling.basis, slope, capacity)


def _apply(
    shares: _Shares, weights: Array, basis: Array, slope: Array, capacity: Array, v: Array
) -> Array:
    shift = ratio(_over_members(shares, True, basis, v), capacity)
    return slope * v - _over_nodes(shares, True, weights * shift * basis)
