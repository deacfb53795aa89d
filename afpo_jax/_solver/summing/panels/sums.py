"""The sums over members and over totals on panels, differentiable to any order."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from afpo_jax._core import (
    Direction,
    add_rows,
    after,
    before,
    block_sum,
    pick,
    replace,
    with_derivative,
)
from afpo_jax._solver.membership import Membership, ratio
from afpo_jax._solver.summing.panels.tiling import Tiling


class Shares(NamedTuple):
    """The members' shares on every panel. Arrays over nodes are in the tiling's order."""

    members: Membership
    a: Array
    tiling: Tiling

    def add_up(self, term: Callable[..., Any], *inputs: Any, shapes: list[Any]) -> list[Array]:
        """The sums of the arrays term(strip, *inputs) over all the strips."""
        count = self.tiling.size * self.tiling.strips()
        like: Any = [jax.ShapeDtypeStruct(shape, self.a.dtype) for shape in shapes]
        return block_sum(
            lambda i, own, *x: term(Strip(own, i), *x), count, self, *inputs, like=like
        )

    def straight(self) -> "Shares":
        """With no branches, which take far longer to differentiate than they would save."""
        return self._replace(tiling=replace(self.tiling, branches=False))

    def by_node(self, basis: Array, slopes: bool = False, scale: Any = 1.0) -> Array:
        """At each node, Σ scale_i h_i or Σ scale_i T_i over the free members, in this basis.

        Here and in `by_member`, a stack of bases gives a stack of sums.
        """
        *stack, points, nodes = basis.shape
        table = points, len(self.tiling.edges)

        def term(strip: Strip, basis: Array, scale: Array) -> list[Array]:
            cells = scale * (strip.slopes if slopes else strip.values)
            return [strip.over_free_members(cells, table), strip.over_kinked_members(cells, basis)]

        free, kinked = self.add_up(term, basis, scale, shapes=[table, (*stack, nodes)])
        return add_rows(pick(free, self.tiling.panel) * basis) + kinked

    def by_member(self, weights: Array, slopes: bool = False) -> Array:
        """For each member, the sum of h_i or T_i where they are free, for weights times a basis."""

        def term(strip: Strip, *weights: Array) -> list[Array]:
            return [strip.over_nodes(strip.slopes if slopes else strip.values, *weights)]

        by_panel = self.tiling.by_panel(weights) if self.tiling.branches else None
        shape = *weights.shape[:-2], self.a.size
        return self.add_up(term, weights, by_panel, shapes=[shape])[0]

    def expected(self, weights: Array, step: Array | float) -> tuple[Array, Array]:
        """E h_i after a short step in u, and E T_i."""
        basis, slopes = self.tiling.basis, self.tiling.slope_of(self.tiling.basis)
        first = np.array([True, False])[:, None, None]  # XLA joins arrays slowly.
        paid, slope = self.by_member(weights * jnp.where(first, basis + step * slopes, slopes))
        return paid + self.caps_by_member(weights), jnp.maximum(slope, 0)

    def schur(self, weights: Array, basis: Array, slope: Array, capacity: Array, v: Array) -> Array:
        """S v, given E T_i and each node's Σ T."""
        shift = ratio(self.by_node(basis, slopes=True, scale=v), capacity)
        return slope * v - self.by_member(weights * shift * basis, slopes=True)

    def paid(self, weights: Array, u: Array) -> Array:
        """What each member expects to pay while free, as a function of the sorted u too.

        Its change with u comes from their slopes: differentiating an interpolant would lose digits.
        """

        def rule(paid: Array, direction: Direction) -> tuple[Array, Array]:
            shares, weights, u = direction.inputs
            basis = shares.tiling.basis_at(u)
            steps = weights * direction.push(lambda x: x[2])
            moved = shares.straight().by_member(steps * basis, slopes=True)
            return paid, moved + direction.push(lambda x: x[0].straight().by_member(x[1] * basis))

        paid = self.straight().by_member(weights * self.tiling.basis)
        return with_derivative(paid, (self, weights, u), rule)

    def root(self, totals: Array) -> Array:
        """`tiling.u`, with the derivative of the solution of Σ_i h_i = totals."""

        def rule(u: Array, direction: Direction) -> tuple[Array, Array]:
            shares = direction.inputs[0]
            basis = shares.tiling.basis_at(u)
            surplus = direction.push(
                lambda x: x[0].straight().by_node(basis) + x[0].caps_by_node() - x[1]
            )
            return u, -ratio(surplus, shares.by_node(basis, slopes=True))

        return with_derivative(self.tiling.u, (self, totals), rule)

    def met_caps(self) -> Array:
        """The caps that are met at some node, and 0 for the other members."""
        tiling = self.tiling
        if tiling.first_capped is None:
            return jnp.zeros_like(self.a)
        met = (tiling.first_capped < len(tiling.u)) & (tiling.size > 0)
        return jnp.where(met, self.members.caps, 0)

    def caps_by_node(self) -> Array | float:
        """At each node, what the members at their caps pay between them."""
        if self.tiling.first_capped is None:
            return 0.0
        met = jnp.zeros_like(self.tiling.u).at[self.tiling.first_capped]
        return before(met.add(self.met_caps(), mode="drop"))[1:]

    def caps_by_member(self, weights: Array) -> Array | float:
        """What each member expects to pay at their cap."""
        if self.tiling.first_capped is None:
            return 0.0
        return self.met_caps() * pick(after(weights), self.tiling.first_capped)


class Strip:
    """The members' shares at some points of one panel. Arrays over nodes are sorted, and whole."""

    def __init__(self, shares: "Shares", index: Array) -> None:
        members, a, tiling = shares
        panel, part = index, jnp.int32(0)
        if tiling.in_strips:
            panel, part = lax.div(index, tiling.strips()), lax.rem(index, tiling.strips())
        self.first_row, self.rows = part * tiling.rows, tiling.rows
        self.panel, self.branches = panel + tiling.first, tiling.branches
        self.holds = tiling.panel == self.panel
        start, stop = (pick(tiling.edges, self.panel + k) for k in (0, 1))
        self.floors, self.caps = tiling.first_free is not None, tiling.first_capped is not None

        def within(position: Array | None, default: Array) -> Array:
            return (
                jnp.full(a.shape, default) if position is None else jnp.clip(position, start, stop)
            )

        self.low, self.high = within(tiling.first_free, start), within(tiling.first_capped, stop)
        free = members.present & (self.low < self.high)
        self.late, self.early = free & (self.low > start), free & (self.high < stop)
        left = pick(tiling.left, jnp.minimum(start, len(tiling.u) - 1))
        u = left + tiling.width * self.cut(tiling.interpolant.points[:, None])
        t = jnp.where(free, u - a, 0)
        found = jax.jvp(members.disutility.smooth_share, (t,), (jnp.ones_like(t),))
        self.values, self.slopes = (jnp.where(free, x, 0) for x in found)  # (rows, n)

    def cut(self, by_point: Array) -> Array:
        return lax.dynamic_slice_in_dim(
            by_point, self.first_row, self.rows, by_point.ndim - 2, allow_negative_indices=False
        )

    def _if_kinked(self, full: Callable[[], Array], plain: Callable[[], Array]) -> Array:
        """The panels in the tails mostly hold no kink, and need no running sums."""
        return lax.cond((self.late | self.early).any(), full, plain) if self.branches else full()

    def over_free_members(self, cells: Array, shape: tuple[int, int]) -> Array:
        """The sum over those who are free on the whole panel, in a table of points by panels."""
        sums = jnp.where(self.late | self.early, 0, cells).sum(1, keepdims=True)
        place = self.first_row, self.panel
        return lax.dynamic_update_slice(jnp.zeros(shape, cells.dtype), sums, place)

    def over_kinked_members(self, cells: Array, basis: Array) -> Array:
        """At each node, the sum over the other members who are free there, in this basis.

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
                sums = after(put(early & ~late, self.high - 1))[:, :-1]
            if self.floors:
                gone = put(early & late, self.high) if self.caps else 0
                sums += before(put(late, self.low) - gone)[:, 1:]
            return jnp.where(self.holds, add_rows(sums * self.cut(basis)), 0)

        return self._if_kinked(partly_free, lambda: jnp.zeros_like(basis[..., 0, :]))

    def over_nodes(self, cells: Array, weights: Array, by_panel: Any) -> Array:
        """For each member, their cells times the sum of `weights` over their run of nodes.

        With branches, a panel that holds no kink takes that sum from the table `by_panel`.
        """

        def by_run() -> Array:
            own = jnp.where(self.holds, self.cut(weights), 0)
            if not self.floors:
                return add_rows(cells * pick(before(own), self.high))
            rest = after(own)
            run = pick(rest, self.low)
            if self.caps:
                from_start = pick(before(own), self.high)
                run = jnp.where(self.late, run - pick(rest, self.high), from_start)
            return add_rows(cells * run)

        return self._if_kinked(by_run, lambda: add_rows(cells * pick(by_panel, self.panel[None])))

    def over_groups(self, cells: Array, weights: Array, edges: Array) -> Array:
        """`over_nodes`, split among the runs of nodes between `edges`: (groups, n)."""
        weights, column = jnp.where(self.holds, self.cut(weights), 0), edges[:, None]

        def parts(table: Array) -> Array:
            low, high = ((cells * pick(table, end)).sum(0) for end in (self.low, self.high))
            inner = table[:, edges].T @ cells
            running = jnp.where(column >= self.high, high, inner)
            return jnp.diff(jnp.where(column <= self.low, low, running), axis=0)

        rising = parts(before(weights))
        return jnp.where(self.late, -parts(after(weights)), rising) if self.floors else rising
