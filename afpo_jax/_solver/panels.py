"""Sums over members and totals in linear time, when caps or floors put kinks in the shares.

A member is *free* between the u at which they leave their floor and the u at which they meet their
cap. There the share is smooth, so on a short *panel* of u it is fixed by its values at a few
Chebyshev points. With the totals sorted by u, each member is free on one run of them. Running
sums then give the sum over members at every total, and the sum over totals for every member.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from afpo_jax._solver import hardware
from afpo_jax._solver.chebyshev import Interpolant, interpolant, most_points
from afpo_jax._solver.membership import Membership
from afpo_jax._solver.problem import Nodes, Problem

# A panel may be cut down to the nodes that it holds, but slopes lose digits in one narrower still.
_NARROWEST = 1 / 64


class Tiling(NamedTuple):
    """The nodes in order of u, the panels that hold them, and each member's run. It is constant."""

    order: Array
    u: Array
    panel: Array  # Of each node. Panels with no node are not counted.
    place: Array  # Where in its panel each node is, from 0 to 1.
    left: Array  # The u at which each node's panel starts.
    basis: Array  # The Lagrange polynomials of that panel at each node, (points, nodes).
    after_kink: Array  # Whether somebody has a kink between this node and the one before.
    interpolant: Interpolant
    width: Array
    fraction: Array  # Of the width that was allowed.
    size: Array  # How many panels.
    first_free: Array | None  # Of each member. None if nobody has such a kink.
    first_capped: Array | None

    def unsorted(self, values: Array) -> Array:
        return jnp.zeros_like(values).at[self.order].set(values, unique_indices=True)

    def within(self, error: Array | float) -> "Tiling":
        """The same panels, with just enough points for this relative error; 0 for the best."""
        rule = interpolant(self.fraction, error)
        return self._replace(interpolant=rule, basis=rule.basis(self.place))

    def strips(self, rows: int) -> Array:
        """How many strips of this many points make a panel."""
        return jnp.maximum((self.interpolant.size + rows - 1) // rows, 1)

    def slope_of(self, basis: Array) -> Array:
        return jnp.matmul(self.interpolant.derivative, basis, precision="highest") / self.width


class Margins(NamedTuple):
    """What φ1 by panels leaves for a Newton step to use."""

    tiling: Tiling
    capacity: Array  # Σ T at each node, in the tiling's order.


def tile(problem: Problem, a: Array, u: Array, width: Array, error: Array | float = 0.0) -> Tiling:
    """Lay panels of up to this width over the nodes, or wider if that would take too many."""
    members, a, u, width = lax.stop_gradient((problem.members, a, u, width))
    u, order = lax.sort_key_val(u, jnp.arange(u.size, dtype=jnp.int32))

    def lay(width: Array) -> tuple[Array, Array]:
        slot = jnp.floor((u - u[0]) / width)
        return slot, jnp.cumsum(jnp.diff(slot, prepend=slot[:1]) > 0, dtype=jnp.int32)

    wanted, most, span = width > 0, problem.most_panels, u[-1] - u[0]
    widest = jnp.where(wanted, width, 1)
    span *= 1 + 8 * jnp.finfo(u.dtype).eps  # So that the last node does not start a panel.
    width = jnp.maximum(span / jnp.maximum(jnp.ceil(span / widest), 1), _NARROWEST * widest)
    width = jnp.where(lay(width)[1][-1] < most, width, span / most)
    slot, panel = lay(width)
    left, rule = u[0] + slot * width, interpolant(width / widest, error)
    runs = [
        None if kink is None else jnp.searchsorted(u, a + kink).astype(jnp.int32)
        for kink in members.disutility.kinks()
    ]
    kinks = sum(
        jnp.zeros_like(order).at[run].add(1, mode="drop") for run in runs if run is not None
    )
    count = jnp.where(wanted, panel[-1] + 1, 0)
    place = (u - left) / width
    nodes = order, u, panel, place, left, rule.basis(place), jnp.greater(kinks, 0)
    return Tiling(*nodes, rule, width, width / widest, count, *runs)


def tile_if_used(problem: Problem, a: Array, nodes: Nodes) -> Tiling:
    """The nodes' tiling, or at no cost an empty one if they are not summed by panels."""
    assert nodes.width is not None
    inputs = lax.stop_gradient((problem, a, nodes.u, nodes.width))
    return lax.cond(nodes.width > 0, tile, no_tiling, *inputs)


def no_tiling(problem: Problem, a: Array, u: Array, width: Array) -> Tiling:
    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(tile, problem, a, u, width))
    return blank._replace(width=jnp.ones_like(width))


def rows_at_once(a: Array) -> int:
    """How many of a panel's points to visit together: all, or one if that suits the cache."""
    points = most_points(a.dtype)
    return points if points * a.size <= 8 * hardware.hardware().block_cells else 1


class Strip:
    """The members' shares at some points of one panel. Arrays over nodes are sorted, and whole."""

    def __init__(
        self, members: Membership, a: Array, tiling: Tiling, index: Array, rows: int
    ) -> None:
        panel, part = jnp.divmod(index, tiling.strips(rows))
        self.tiling, self.first_row, self.rows = tiling, part * rows, rows
        self.holds = tiling.panel == panel
        start = (tiling.panel < panel).sum(dtype=jnp.int32)
        stop = start + self.holds.sum(dtype=jnp.int32)
        self.floors, self.caps = tiling.first_free is not None, tiling.first_capped is not None
        inner = self.holds & (jnp.arange(len(self.holds), dtype=jnp.int32) > start)
        self.kinked = (tiling.after_kink & inner).any()

        def within(position: Array | None, default: Array) -> Array:
            return (
                jnp.full(a.shape, default) if position is None else jnp.clip(position, start, stop)
            )

        self.low, self.high = within(tiling.first_free, start), within(tiling.first_capped, stop)
        free = members.present & (self.low < self.high)
        self.late, self.early = free & (self.low > start), free & (self.high < stop)
        u = tiling.left[start] + tiling.width * self.cut(tiling.interpolant.points)
        t = jnp.where(free, u[:, None] - a, 0)
        found = jax.jvp(members.disutility.smooth_share, (t,), (jnp.ones_like(t),))
        self.values, self.slopes = (jnp.where(free, x, 0) for x in found)  # (rows, n)

    def cut(self, by_point: Array) -> Array:
        return lax.dynamic_slice_in_dim(by_point, self.first_row, self.rows)

    def _if_kinked(self, full: Callable[[], Array], plain: Callable[[], Array]) -> Array:
        """Most panels of a wide law hold no kink, and need neither a scatter nor a gather."""
        return lax.cond(self.kinked, full, plain) if self.rows == 1 else full()

    def over_members(self, cells: Array) -> Array:
        """At each node, the sum of the cells of the members who are free there: (rows, nodes).

        Each sum runs from the end at which it is empty, so a large member who has gone leaves no
        rounding behind. Only those who both come and go in this panel are subtracted.
        """
        late, early, size = self.late, self.early, len(self.holds)
        empty = jnp.zeros((self.rows, size), cells.dtype)

        def put(who: Array, at: Array) -> Array:
            at = jnp.where(who, at, size)
            return empty.at[:, at].add(cells, mode="drop", wrap_negative_indices=False)

        def partly_free() -> Array:
            sums = empty
            if self.caps:
                sums = lax.cumsum(put(early & ~late, self.high - 1), axis=1, reverse=True)
            if self.floors:
                gone = put(early & late, self.high) if self.caps else 0
                sums += lax.cumsum(put(late, self.low) - gone, axis=1)
            return sums

        always = jnp.where(late | early, 0, cells).sum(1, keepdims=True)
        return jnp.where(self.holds, always + self._if_kinked(partly_free, lambda: empty), 0)

    def over_nodes(self, cells: Array, weights: Array) -> Array:
        """For each member, their cells times the sum of `weights` over their run of nodes."""
        weights = jnp.where(self.holds, self.cut(weights), 0)

        def by_run() -> Array:
            if not self.floors:
                return (cells * pick(before(weights), self.high)).sum(0)
            rest = after(weights)
            run = pick(rest, self.low)
            if self.caps:
                from_start = pick(before(weights), self.high)
                run = jnp.where(self.late, run - pick(rest, self.high), from_start)
            return (cells * run).sum(0)

        return self._if_kinked(by_run, lambda: (cells * weights.sum(1, keepdims=True)).sum(0))

    def over_groups(self, cells: Array, weights: Array, edges: Array) -> Array:
        """`over_nodes`, split among the runs of nodes between `edges`: (groups, n)."""
        weights, column = jnp.where(self.holds, self.cut(weights), 0), edges[:, None]

        def parts(table: Array) -> Array:
            low, high = ((cells * pick(table, end)).sum(0) for end in (self.low, self.high))
            inner = jnp.matmul(table[:, edges].T, cells, precision="highest")
            running = jnp.where(column >= self.high, high, inner)
            return jnp.diff(jnp.where(column <= self.low, low, running), axis=0)

        rising = parts(before(weights))
        return jnp.where(self.late, -parts(after(weights)), rising) if self.floors else rising


def before(weights: Array) -> Array:
    """At each position up to the end, the sum of what comes before it along the last axis."""
    padded = jnp.concatenate([jnp.zeros_like(weights[..., :1]), weights], axis=-1)
    return lax.cumsum(padded, axis=weights.ndim - 1)


def after(weights: Array) -> Array:
    """At each position up to the end, the sum from it on."""
    padded = jnp.concatenate([weights, jnp.zeros_like(weights[..., :1])], axis=-1)
    return lax.cumsum(padded, axis=weights.ndim - 1, reverse=True)


def pick(table: Array, positions: Array) -> Array:
    return table.at[..., positions].get(mode="promise_in_bounds", wrap_negative_indices=False)


def met_caps(members: Membership, tiling: Tiling) -> Array:
    """The caps that are met at some node, and 0 for the other members."""
    if tiling.first_capped is None:
        return jnp.zeros_like(members.means)
    return jnp.where((tiling.first_capped < len(tiling.u)) & (tiling.size > 0), members.caps, 0)


def caps_by_node(members: Membership, tiling: Tiling) -> Array | float:
    """At each node, what the members at their caps pay between them."""
    if tiling.first_capped is None:
        return 0.0
    met = jnp.zeros_like(tiling.u).at[tiling.first_capped]
    return jnp.cumsum(met.add(met_caps(members, tiling), mode="drop"))


def caps_by_member(members: Membership, tiling: Tiling, weights: Array) -> Array | float:
    """What each member expects to pay at their cap."""
    if tiling.first_capped is None:
        return 0.0
    return met_caps(members, tiling) * pick(after(weights), tiling.first_capped)
