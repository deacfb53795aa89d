"""Where the panels lie: equal intervals of u that cover the nodes, and each member's run."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from afpo_jax._core import (
    Direction,
    Pytree,
    at_once,
    before,
    field_names,
    rank,
    replace,
    unchecked,
    with_derivative,
)
from afpo_jax._solver.nodes import Nodes
from afpo_jax._solver.problem import Problem
from afpo_jax._solver.summing.panels.chebyshev import Interpolant, interpolant, most_points

# A cell of a panel costs about this many cells of the grid: it is scattered and gathered too.
_PANEL_COST = 2
# With room for fewer panels than the first, they would seldom serve. Past the second, the shares
# are not smooth between their stated kinks.
_FEWEST_PANELS, _MOST_PANELS = 4, 64
# A panel may be cut down to the nodes that it holds, but slopes lose digits in one narrower still.
_NARROWEST = 1 / 64


class Tiling(Pytree):
    """The nodes in order of u, the panels that hold them, and each member's run. It is constant."""

    order: Array
    u: Array
    panel: Array  # Of each node. Panels with no node are not counted.
    place: Array  # Where in its panel each node is, from 0 to 1.
    left: Array  # The u at which each node's panel starts.
    basis: Array  # The Lagrange polynomials of that panel at each node, (points, nodes).
    edges: Array  # The first node of each panel, and then the number of nodes.
    interpolant: Interpolant
    width: Array
    fraction: Array  # Of the width that was allowed.
    first: Array  # The first panel to visit, and how many.
    size: Array
    first_free: Array | None  # Of each member. None if nobody has such a kink.
    first_capped: Array | None
    rows: int  # How many of a panel's points make a *strip*, which is visited at once.
    branches: bool  # Whether a panel that holds no kink skips the running sums.
    _static = ("rows", "branches")

    def unsorted(self, values: Array) -> Array:
        return jnp.zeros_like(values).at[self.order].set(values, unique_indices=True)

    def by_panel(self, values: Array) -> Array:
        """The sums of the last axis over each panel's nodes."""
        panels = jnp.arange(len(self.edges), dtype=jnp.int32)
        return values @ (self.panel[:, None] == panels).astype(values.dtype)

    def within(self, error: Array | float) -> "Tiling":
        """The same panels, with just enough points for this relative error; 0 for the best."""
        rule = interpolant(self.fraction, error)
        return self._replace(interpolant=rule, basis=rule.basis(self.place))

    @property
    def in_strips(self) -> bool:
        return self.rows < len(self.basis)

    def strips(self) -> Array | int:
        """How many strips make a panel."""
        return jnp.maximum(self.interpolant.size, 1) if self.in_strips else 1

    def slope_of(self, basis: Array) -> Array:
        return (self.interpolant.derivative / self.width) @ basis

    def basis_and_slopes(self) -> Array:
        """The two, stacked. One product makes both, since XLA joins arrays slowly."""
        slopes = self.interpolant.derivative / self.width
        return jnp.stack([jnp.eye(len(slopes), dtype=slopes.dtype), slopes]) @ self.basis

    def basis_at(self, u: Array) -> Array:
        """`basis`, as a function of the sorted u at which it was taken."""

        def rule(basis: Array, direction: Direction) -> tuple[Array, Array]:
            return basis, direction.inputs[1].slope_of(basis) * direction.push(lambda x: x[0])

        return with_derivative(self.basis, (u, self), rule)


def most_panels(problem: Problem) -> int:
    """How many panels cost as much as every cell. 0 for a small pool or one without kinks."""
    members, atoms = problem.members.means.size, problem.totals.size
    cells = _PANEL_COST * (members + atoms) * most_points(problem.totals.dtype)
    most = min(members * atoms // cells, _MOST_PANELS)
    return most if most >= _FEWEST_PANELS and problem.members.kinked else 0


@jax.jit  # Traced once, though a solve lays panels in several places.
def tile(problem: Problem, a: Array, nodes: Nodes, error: Array) -> Tiling:
    """Lay panels of up to the nodes' width over them, or wider if that would take too many."""
    u, order = lax.sort_key_val(nodes.u, jnp.arange(nodes.u.size, dtype=jnp.int32))

    def lay(width: Array) -> tuple[Array, Array]:
        slot = jnp.floor((u - u[0]) / width)
        return slot, (jnp.diff(slot) > 0).astype(u.dtype)

    wanted, most, span = nodes.used > 0, most_panels(problem), u[-1] - u[0]
    widest = jnp.where(wanted, nodes.level, 1)
    span *= 1 + 8 * jnp.finfo(u.dtype).eps  # So that the last node does not start a panel.
    width = jnp.maximum(span / jnp.maximum(jnp.ceil(span / widest), 1), _NARROWEST * widest)
    width = jnp.where(lay(width)[1].sum() < most, width, span / most)
    slot, starts = lay(width)
    panel = before(starts).astype(jnp.int32)
    # Rounding may leave a node or two in one more panel than the most.
    edges = rank(panel, jnp.arange(most + 2, dtype=jnp.int32))
    left, rule = u[0] + slot * width, interpolant(width / widest, error)
    kinks = problem.members.disutility.kinks()
    runs = [None if kink is None else rank(u, a + kink) for kink in kinks]
    count, place = jnp.where(wanted, panel[-1] + 1, 0), (u - left) / width
    left, place, panel = at_once((left, place, panel))
    # All of a panel's points at once, or one if that suits the cache.
    rows = len(rule.points) if len(rule.points) * a.size <= 8 * problem.hardware.block_cells else 1
    # In a large pool the running sums cost little beside the shares, and a branch would cost more.
    static = rows, rows > 1
    by_node = order, u, panel, place, left, rule.basis(place)
    values = *by_node, edges, rule, width, width / widest, jnp.int32(0), count, *runs, *static
    return unchecked(Tiling, **dict(zip(field_names(Tiling), values, strict=True)))


def no_tiling(problem: Problem, a: Array, nodes: Nodes, *_: Array) -> Tiling:
    error = jax.ShapeDtypeStruct((), a.dtype)
    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(tile, problem, a, nodes, error))
    return replace(blank, width=blank.width + 1)
