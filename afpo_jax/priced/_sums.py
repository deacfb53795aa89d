"""u = log J at every total, and the members' expected shares under any measure.

A price needs u at every total, which in a large pool would cost members × totals. But where shares
are smooth in log s, their values at a few Chebyshev points s_j fix them everywhere:
f(s) ≈ Σ_j f(s_j) ℓ_j(s). The last coefficients of each series measure the error. If that stays too
large, or the pool is small, the nodes are the totals themselves.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from afpo_jax._core import block_sum
from afpo_jax._solver import Membership, Problem, as_root

# The points grow by half from the first count to the second. A share that needs more has a kink.
_FEWEST, _MOST = 8, 90
# Up to this many members × totals, visiting them all is quicker than compiling the series.
_SMALL = 1 << 18


class Multipliers(NamedTuple):
    """u at some Chebyshev points, or if `points` is 0 at every total. The rest is padding."""

    u: Array
    points: Array


class PricedSums:
    """The sums of one problem. Those for solved nodes are differentiable in the problem."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.block = problem, problem.block
        members, totals = problem.members.means.size, problem.totals.size
        large = min(members, totals) > _MOST and members * totals > _SMALL
        self.interpolates = large and "gauss" in problem.ways  # The others visit every total.
        self.capacity = -(-totals // self.block) * self.block
        x = problem.log_coordinate(problem.totals)
        low, high = lax.stop_gradient((x.min(), x.max()))
        # A total that is all but constant still needs points apart.
        self.centre, self.radius = (high + low) / 2, jnp.maximum((high - low) / 2, 1e-3)
        self.y = (x - self.centre) / self.radius

    def first(self, a: Array) -> Multipliers:
        """The coarsest nodes, with a guess at u."""
        count = jnp.int32(_FEWEST if self.interpolates else 0)
        return Multipliers(self.problem.members.rough_multiplier(a, self._totals(count)), count)

    def on_grid(self, u: Array) -> Multipliers:
        """Every total as a node."""
        return Multipliers(self._padded(u[: self.problem.totals.size], 0), jnp.int32(0))

    def finer(self, nodes: Multipliers) -> Multipliers:
        """The next nodes, with u interpolated."""
        count = nodes.points * 3 // 2
        u = self._padded(_evaluate(self._series(nodes), jnp.cos(self._angles(count)[0])), 0)
        grid = count > _MOST
        u = jnp.where(grid, self.on_grid(self.multipliers(nodes)).u, u)
        return Multipliers(u, jnp.where(grid, 0, count))

    def balance(self, a: Array, nodes: Multipliers, active: Array) -> Multipliers:
        """φ1: solve for u at each node, starting from the u that is there."""
        totals = self._totals(nodes.points)

        def visit(index: Array, u: Array) -> Array:
            root = self.problem.members.allocate(a, self._cut(totals, index), self._cut(u, index))
            return self._put(u, root.x + root.correction, index)

        blocks = jnp.where(active, self._blocks(nodes), 0)
        return nodes._replace(u=lax.fori_loop(jnp.int32(0), blocks, visit, nodes.u))

    def following(self, a: Array, nodes: Multipliers) -> Multipliers:
        """Solved nodes, whose u carries its derivative in `a` and the problem."""

        def term(index: Array, members: Membership, a: Array, totals: Array, u: Array) -> Array:
            moving = as_root(self._cut(u, index), members, a, self._cut(totals, index))
            return self._put(jnp.zeros_like(u), moving, index)

        inputs = self.problem.members, a, self._totals(nodes.points), nodes.u
        return nodes._replace(u=block_sum(term, self._blocks(nodes), *inputs, like=nodes.u))

    def multipliers(self, nodes: Multipliers) -> Array:
        """u at every total."""
        own = nodes.u[: self.problem.totals.size]
        if not self.interpolates:
            return own
        return jnp.where(nodes.points > 0, _evaluate(self._series(nodes), self.y), own)

    def weights(self, nodes: Multipliers, chances: Array) -> Array:
        """The weights w_j of the nodes for which Σ_j w_j f(s_j) = Σ_k chances_k f(s_k)."""
        own = self._padded(chances, 0)
        if not self.interpolates:
            return own
        found = jnp.matmul(_moments(self.y, chances), self._transform(nodes))
        return jnp.where(nodes.points > 0, self._padded(found, 0), own)

    def last_terms(self, nodes: Multipliers) -> Array:
        """Weights that give the sum of a series' last two coefficients, or 0 for every total."""
        if not self.interpolates:
            return jnp.zeros_like(nodes.u)
        last = lax.dynamic_slice_in_dim(self._transform(nodes), nodes.points - 2, 2)
        return self._padded(last.sum(0), 0)

    def expected(
        self, a: Array, nodes: Multipliers, weights: list[Array], active: Array | bool = True
    ) -> tuple[list[Array], Array]:
        """Σ_j w_j h_i(s_j) for each set of weights, and Σ_j w_j T_i(s_j) for the first."""

        def add(w: Array, cells: Array) -> Array:
            return w * cells[0] if len(w) == 1 else jnp.matmul(w, cells)

        def term(
            index: Array, members: Membership, a: Array, u: Array, weights: list[Array]
        ) -> tuple[list[Array], Array]:
            shares, slopes = members.shares(a, self._cut(u, index))
            own = [self._cut(w, index) for w in weights]
            return [add(w, shares) for w in own], add(own[0], slopes)

        blocks, like = jnp.where(active, self._blocks(nodes), 0), ([a] * len(weights), a)
        return block_sum(term, blocks, self.problem.members, a, nodes.u, weights, like=like)

    def _totals(self, count: Array) -> Array:
        problem = self.problem
        own = self._padded(problem.totals, problem.stand_in)
        if not self.interpolates:
            return own
        angles, used = self._angles(count)
        points = problem.from_log_coordinate(self.centre + self.radius * jnp.cos(angles))
        points = self._padded(jnp.where(used, points, problem.stand_in), problem.stand_in)
        return jnp.where(count > 0, points, own)

    def _angles(self, count: Array) -> tuple[Array, Array]:
        index, dtype = jnp.arange(_MOST, dtype=jnp.int32), self.y.dtype
        step = jnp.pi / jnp.maximum(count, 1).astype(dtype)
        return jnp.where(index < count, step * (index.astype(dtype) + 0.5), 0), index < count

    def _transform(self, nodes: Multipliers) -> Array:
        """The matrix that takes values at the points to Chebyshev coefficients."""
        angles, used = self._angles(nodes.points)
        degrees = jnp.arange(_MOST, dtype=angles.dtype)[:, None]
        terms = jnp.cos(degrees * angles) * jnp.minimum(degrees + 1, 2)
        return jnp.where(used & used[:, None], terms / nodes.points.astype(angles.dtype), 0)

    def _series(self, nodes: Multipliers) -> Array:
        return jnp.matmul(self._transform(nodes), nodes.u[:_MOST])

    def _blocks(self, nodes: Multipliers) -> Array:
        used = jnp.where(nodes.points > 0, nodes.points, self.problem.atoms)
        return (used + self.block - 1) // self.block

    def _padded(self, values: Array, filler: Array | float) -> Array:
        return jnp.concatenate(
            [values, jnp.full(self.capacity - values.size, filler, values.dtype)]
        )

    def _cut(self, values: Array, index: Array) -> Array:
        return lax.dynamic_slice_in_dim(values, index * self.block, self.block)

    def _put(self, values: Array, block: Array, index: Array) -> Array:
        return lax.dynamic_update_slice_in_dim(values, block, index * self.block, 0)


def _evaluate(series: Array, y: Array) -> Array:
    """Σ_m series_m T_m(y), by Clenshaw's recurrence."""

    def step(pair: tuple[Array, Array], term: Array) -> tuple[tuple[Array, Array], None]:
        return (term + 2 * y * pair[0] - pair[1], pair[0]), None

    zeros = jnp.zeros_like(y)
    (first, second), _ = lax.scan(step, (zeros, zeros), series, reverse=True)
    return first - y * second


def _moments(y: Array, chances: Array) -> Array:
    """Σ_k chances_k T_m(y_k) for every degree m."""

    def step(pair: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], Array]:
        return (pair[1], 2 * y * pair[1] - pair[0]), (chances * pair[0]).sum()

    return lax.scan(step, (jnp.ones_like(y), y), length=_MOST)[1]
