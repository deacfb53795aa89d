"""The derivative of the solution, by the implicit function theorem. Nothing is unrolled.

At the solution residual(a, inputs) = 0, and its Jacobian in a is -S. So S da is the change in
the residual with a held fixed. That rule is itself differentiable and linear in the tangents,
which gives forward mode, reverse mode and every higher order.
"""

from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from afpo_jax._implicit import Direction, with_derivative
from afpo_jax._solver.block_sum import block_sum
from afpo_jax._solver.interpolation import nodes_for_moving_law
from afpo_jax._solver.linear import conjugate_gradients, jacobian
from afpo_jax._solver.members import as_root, ratio
from afpo_jax._solver.problem import Nodes, Problem
from afpo_jax._solver.progress import Solution
from afpo_jax._solver.status import Status
from afpo_jax._solver.sweeps import weighted_sum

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


def _law_moves(problem: Problem) -> Array:
    """False, but true once any enclosing derivative is taken along the law of S.

    A derivative rule sees only its own tangents. A mixed second derivative needs the inner rule
    to know about the outer one, so that it picks nodes that can follow the law.
    """

    def rule(flag: Array, _: Direction) -> tuple[Array, Array]:
        return jnp.ones_like(flag), jnp.zeros_like(flag)

    zero = jnp.zeros((), problem.totals.dtype)
    return with_derivative(zero, (problem.totals, problem.weights), rule) > 0


def as_solution(problem: Problem, solution: Solution) -> Array:
    """Return solution.a, or NaN if it failed, carrying the derivative of the exact solution."""
    a = jnp.where(solution.status == int(Status.CONVERGED), solution.a, jnp.nan)
    return with_derivative(a, (problem, solution), _tangent)


def _tangent(a: Array, direction: Direction) -> tuple[Array, Array]:
    (problem, solution), (moving, _) = direction.inputs, direction.moving()
    converged = solution.status == int(Status.CONVERGED)
    # After a failure there is nothing to compute, only NaN to hand on.
    solved = solution.nodes._replace(used=jnp.where(converged, solution.nodes.used, 0))
    moves = True if moving.totals or moving.weights else _law_moves(problem)
    nodes_of = nodes_for_moving_law(problem, solution.a, solved, converged & moves, moves)

    push = direction.push(lambda x: residual(x[0], a, nodes_of(x[0])))
    precision = float(jnp.finfo(a.dtype).eps)

    def solve(apply: Any, rhs: Array) -> Array:
        size = abs(rhs).max()  # A tangent may be small enough for its square to underflow.
        x, error = conjugate_gradients(
            apply, ratio(rhs, size), solution.slope, precision**0.7, _MAX_CG_STEPS
        )
        # A member whose share is at a bound at every total has no weight to differentiate.
        stuck = (problem.members.present & (solution.slope == 0) & (rhs != 0)).any()
        return jnp.where(converged & (error <= precision**0.5) & ~stuck, x * size, jnp.nan)

    apply = jacobian(problem, a, nodes_of(problem), solution.slope)
    return a, lax.custom_linear_solve(apply, push, solve, symmetric=True)


def failure_mark(solution: Solution, inputs: Any) -> Array:
    """0, or after a failure NaN, with that same derivative along every input.

    Added to a result, it spoils the gradient even of inputs that play no part in the equations.
    """

    def rule(mark: Array, direction: Direction) -> tuple[Array, Array]:
        return mark, mark * sum(t.sum().astype(mark.dtype) for t in direction.tangents.values())

    converged = solution.status == int(Status.CONVERGED)
    return with_derivative(
        jnp.where(converged, jnp.zeros_like(solution.error), jnp.nan), inputs, rule
    )
