"""The derivative of the solution, by the implicit function theorem. Nothing is unrolled.

At the solution residual(a, inputs) = 0, and its Jacobian in a is -S. So S da is the change in
the residual with a held fixed. That rule is itself differentiable and linear in the tangents,
which gives forward mode, reverse mode and every higher order. JAX's manual gives the same
construction for `lax.custom_root`.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from afpo_jax._core import Direction, reduce_together, register_for_export, with_derivative
from afpo_jax._solver.linear import conjugate_gradients
from afpo_jax._solver.membership import ratio, with_value
from afpo_jax._solver.moving_law import nodes_along
from afpo_jax._solver.problem import Problem
from afpo_jax._solver.progress import Solution
from afpo_jax._solver.status import Status
from afpo_jax._solver.summing import Ways

# A derivative must be exact, and a nearly singular system may need a step for each distinct member.
_MAX_CG_STEPS = 2000
# By precision, the rounding error at which a derivative is withheld: a tenth of what is promised.
_WORST_ERROR = {32: 1e-4, 64: 1e-9}


def _moves(values: Array) -> Array:
    """False, but true once any enclosing derivative is taken along these values."""
    return with_derivative(jnp.array(False), values, lambda flag, _: (jnp.ones_like(flag), None))


class Response(NamedTuple):
    """The weights as the solver scales them, for shares to take their derivative from.

    Shares do not depend on the scale of α. Normalising moves all of log α with whoever has the
    largest weight, often the smallest member, and a large member's response would drown in that.
    """

    a: Array
    live: Array  # Whether the solve is being differentiated. If not, log α is a free input.

    @classmethod
    def of(cls, a: Array) -> "Response":
        return cls(a, _moves(a))

    def carried_by(self, log_alpha: Array) -> Array:
        """`log_alpha`, with this derivative in place of its own."""
        return with_value(log_alpha, jnp.where(self.live, self.a, log_alpha))


register_for_export(Response)


def as_solution(problem: Problem, solution: Solution) -> Array:
    """Return solution.a, or NaN if it failed, carrying the derivative of the exact solution."""
    a = jnp.where(solution.status == int(Status.CONVERGED), solution.a, jnp.nan)
    return with_derivative(a, (problem, solution), _tangent)


def _tangent(a: Array, direction: Direction) -> tuple[Array, Array]:
    (problem, solution), (moving, _) = direction.inputs, direction.moving()
    converged = solution.status == int(Status.CONVERGED)
    # After a failure there is nothing to compute, only NaN to hand on.
    solved = solution.nodes._replace(used=jnp.where(converged, solution.nodes.used, 0))
    nodes_of = nodes_along(moving, problem, solution.a, solved, converged)
    paid, schur = Ways(problem).linearise(a, nodes_of(problem))

    def residual(problem: Problem) -> Array:
        nodes = nodes_of(problem)
        return paid(problem, nodes) - problem.targets(nodes.mean())

    def apply(v: Array) -> Array:
        """S v, and a term that fixes the scale of α by Σ E T_i v_i = 0."""
        return schur(v) + solution.slope * ratio((solution.slope * v).sum(), solution.slope.sum())

    push = direction.push(lambda x: residual(x[0]))
    solve = partial(_solve_or_nan, solution.slope, converged)
    return a, lax.custom_linear_solve(apply, push, solve, symmetric=True)


def _solve_or_nan(
    slope: Array, converged: Array, apply: Callable[[Array], Array], rhs: Array
) -> Array:
    """Solve S x = rhs for a tangent or a cotangent, to the precision of every member's own entry.

    A member's row holds their own term and, through u, their part of everyone else's. In a
    cotangent a tiny member's term can be as large as a giant's, so no one norm would serve.
    """
    eps = float(jnp.finfo(rhs.dtype).eps)
    size = ratio(abs(rhs), jnp.sqrt(slope)).max()  # Scaled by this, squares cannot underflow.
    scaled = ratio(rhs, size)
    load, capacity = reduce_together([abs(scaled), slope])
    row = abs(scaled) + slope * ratio(load, capacity)
    x, solved = conjugate_gradients(apply, scaled, slope, 8 * eps * row, _MAX_CG_STEPS)
    # A member whose share is at a bound at every total has no weight to differentiate.
    pinned = jnp.where(slope <= jnp.finfo(rhs.dtype).tiny, abs(rhs), 0)
    moved, stuck = reduce_together([slope * abs(x)], [pinned])
    # If S is nearly singular, x is huge and its rounding alone leaves more than CG can see.
    drowned = eps * moved > _WORST_ERROR[jnp.finfo(rhs.dtype).bits] * load
    return jnp.where(converged & solved & ~drowned & (stuck == 0), x * size, jnp.nan)


def failure_mark(solution: Solution, inputs: object) -> Array:
    """0, or after a failure NaN, with that same derivative along every input.

    Added to a result, it spoils the gradient even of inputs that play no part in the equations.
    """

    def rule(mark: Array, direction: Direction) -> tuple[Array, Array]:
        return mark, mark * sum(t.sum().astype(mark.dtype) for t in direction.tangents.values())

    converged = solution.status == int(Status.CONVERGED)
    return with_derivative(
        jnp.where(converged, jnp.zeros_like(solution.error), jnp.nan), inputs, rule
    )
