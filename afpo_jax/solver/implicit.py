"""The derivative of the solution, by the implicit function theorem. Nothing is unrolled.

At the solution residual(a, inputs) = 0, and its Jacobian in a is -S. So S da is the change in
the residual with a held fixed. That rule is itself differentiable and linear in the tangents,
which gives forward mode, reverse mode and every higher order.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from afpo_jax.solver.block_sum import block_sum
from afpo_jax.solver.interpolation import nodes_for_moving_law
from afpo_jax.solver.linear import conjugate_gradients, jacobian
from afpo_jax.solver.members import as_root, is_moving, partial_jvp
from afpo_jax.solver.problem import Nodes, Problem
from afpo_jax.solver.progress import Solution
from afpo_jax.solver.status import Status
from afpo_jax.solver.sweeps import weighted_sum

_MAX_CG_STEPS = 2000


def residual(problem: Problem, a: Array, nodes: Nodes) -> Array:
    """E h_i - E X_i on nodes whose u is already solved, differentiable in everything."""
    size = problem.block

    def term(index: Array, inputs: Any) -> Array:
        members, a, nodes = inputs
        totals, weights, u = nodes.cut(index, size)
        return weighted_sum(weights, members.shares(a, as_root(u, members, a, totals))[0])

    paid = block_sum(term, nodes.blocks(size), (problem.members, a, nodes), like=a)
    return paid - problem.targets(nodes.mean())


@jax.custom_jvp
def _law_moves(totals: Array, weights: Array) -> Array:
    """0, but 1 once any enclosing derivative is taken along the law of S.

    A derivative rule sees only its own tangents. A mixed second derivative needs the inner rule
    to know about the outer one, so that it picks nodes that can follow the law.
    """
    return jnp.zeros((), totals.dtype)


@_law_moves.defjvp
def _law_moves_jvp(primals: tuple[Array, Array], tangents: Any) -> tuple[Array, Array]:
    return jnp.ones((), primals[0].dtype), jnp.zeros((), primals[0].dtype)


@jax.custom_jvp
def as_solution(problem: Problem, solution: Solution) -> Array:
    """Return solution.a, or NaN if it failed, carrying the derivative of the exact solution."""
    return jnp.where(solution.status == int(Status.CONVERGED), solution.a, jnp.nan)


def _as_solution_jvp(primals: tuple[Problem, Solution], tangents: Any) -> tuple[Array, Array]:
    (problem, solution), (d_problem, _) = primals, tangents
    a = as_solution(problem, solution)
    converged = solution.status == int(Status.CONVERGED)
    # After a failure there is nothing to compute, only NaN to hand on.
    solved = solution.nodes._replace(count=jnp.where(converged, solution.nodes.count, 0))
    moves_here = is_moving(d_problem.totals) or is_moving(d_problem.weights)
    moves = True if moves_here else _law_moves(problem.totals, problem.weights) > 0
    nodes_of = nodes_for_moving_law(problem, solution.a, solved, converged & moves, moves)

    _, push = partial_jvp(lambda p: residual(p, a, nodes_of(p)), (problem,), (d_problem,))
    precision = float(jnp.finfo(a.dtype).eps)

    def solve(apply: Any, rhs: Array) -> Array:
        x, error = conjugate_gradients(apply, rhs, solution.slope, precision**0.7, _MAX_CG_STEPS)
        # A member whose share is at a bound at every total has no weight to differentiate.
        stuck = (problem.members.present & (solution.slope == 0) & (rhs != 0)).any()
        return jnp.where(converged & (error <= precision**0.5) & ~stuck, x, jnp.nan)

    apply = jacobian(problem, a, nodes_of(problem), solution.slope)
    return a, lax.custom_linear_solve(apply, push, solve, symmetric=True)


as_solution.defjvp(_as_solution_jvp, symbolic_zeros=True)
