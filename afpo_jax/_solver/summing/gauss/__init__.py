"""Sums over a few nodes in place of every total: Gauss rules for the law of log S.

E h_i(S) ≈ Σ_j w_j h_i(s_j) converges fast where shares are smooth. The solver goes through ever
finer rules, numbered by `Nodes.level`, and each measures the error of the one before, so
neighbours always differ in their order. All but the first are Lobatto rules, with nodes on the
smallest and largest totals that matter, so that a floor or a cap that binds only far out in a tail
is noticed.
"""

from functools import cached_property
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from afpo_jax._core import at_once, extent, pick, rank
from afpo_jax._solver.nodes import GAUSS, Nodes, pad
from afpo_jax._solver.problem import Problem
from afpo_jax._solver.progress import Measure, Sums
from afpo_jax._solver.summing.cells import Cells
from afpo_jax._solver.summing.gauss.rule import MAX_ORDER, gauss_rule, unit
from afpo_jax._solver.summing.way import PATIENCE, Round

# (nodes in a piece of the range, pieces). Each rule has two to three times the nodes of the last.
_RULES = ((4, 1), (8, 1), (16, 1), (12, 4), (16, 8), (12, 32), (16, 64))
# A large pool pays for each node and hardly at all for building a rule, so it takes smaller steps.
_CLOSE_RULES = ((4, 1), (6, 1), (10, 1), (14, 1), (14, 2), (12, 4), (14, 5), *_RULES[4:])
# A rule of 4 nodes errs by some 1e-3 of the law's 8th central moment in logs. From this many times
# tol it may not do, but two more nodes will, up to the second figure. Past that they are wasted.
_WIDE, _VERY_WIDE = 100, 1e5
# u on a new rule starts from a polynomial through this many old nodes. Each digit saves on φ1: a
# straight line costs a sixth more in all.
_NEIGHBOURS = 8
# Up to this many members × totals, the whole grid is cheaper than choosing nodes.
_SMALL_GRID = 1 << 14


class _Prepared(NamedTuple):
    """The totals, prepared once for all the rules."""

    x: Array  # The log coordinate, with negligible outliers moved in to the ends.
    place: Array  # From 0 to 1; pieces are equal parts of it.
    largest: Array
    moment: Array  # The 8th central one of x, or 0 in a pool too small to gain by knowing it.


class Gauss(Cells):
    code = GAUSS

    @cached_property
    def rules(self) -> list[tuple[int, int]]:
        """The rules worth trying: much smaller than the grid, and cheaper to build than to skip."""
        block, members = self.problem.block, self.problem.members.means.size
        # A block costs the same whether or not it is full.
        close = [(order + -order % block, pieces) for order, pieces in _CLOSE_RULES]
        most = min(self.problem.totals.size / 2 - 1, 16 * members)
        steps = close if block <= _RULES[0][0] else _RULES
        return [(order, pieces) for order, pieces in steps if block / 4 <= order * pieces <= most]

    @property
    def _room(self) -> int:
        return self.rules[-1][0] * self.rules[-1][1]

    def suits(self) -> bool:
        cells = self.problem.members.means.size * self.problem.totals.size
        return cells > _SMALL_GRID and len(self.rules) > 1

    def work(self) -> int:
        return 16 * (self.problem.members.means.size + self.problem.totals.size)

    def first_nodes(self, a: Array) -> Nodes:
        """Four points, for the first rule to interpolate."""
        problem = self.problem
        self._law = _prepare(problem)  # Here, so that it is outside the loop.
        grid = Nodes.grid(problem, self._room + MAX_ORDER)
        totals = problem.stand_in * jnp.array([0.25, 0.5, 2, 4], a.dtype)
        u = pad(problem.members.rough_multiplier(a, totals), grid.u.size, 0)
        totals = pad(totals, grid.u.size, problem.stand_in)
        return Nodes(totals, grid.weights, u, jnp.int32(4), jnp.int32(GAUSS), grid.level)

    def lay(self, nodes: Nodes, now: Round) -> Nodes:
        """A new rule, or on leaving this way the grid, with u started from the old nodes."""
        wanted = (now.number == 0) & (nodes.used != self.problem.atoms)

        def build() -> Nodes:
            new = self._build(nodes, now.tol, wanted)
            return _carry_over(self.problem, nodes, new, self._room, wanted)

        return lax.cond(wanted, build, lambda: nodes)

    def _build(self, old: Nodes, tol: Array, wanted: Array) -> Nodes:
        problem, law, on_grid = self.problem, self._law, old.way != GAUSS
        number = jnp.where(on_grid, -1, old.level.astype(jnp.int32))
        order, pieces = jnp.array([*self.rules, (2, 0)], jnp.int32)[number]
        pin_ends = order > _RULES[0][0]
        wide = (law.moment > _WIDE * tol) & (law.moment < _VERY_WIDE * tol)
        order += jnp.where(old.provisional & wide, jnp.int32(2), 0)
        batch = min(problem.hardware.rules_at_once, self.rules[-1][1])
        batches = jnp.where(wanted, (pieces + batch - 1) // batch, 0)
        used = jnp.where(on_grid, problem.atoms, 0)
        order, pieces, pin_ends, batches, used = at_once((order, pieces, pin_ends, batches, used))
        piece_of = (law.place * pieces.astype(law.x.dtype)).astype(jnp.int32)
        piece_of = jnp.minimum(piece_of, pieces - 1)
        slots = np.arange(MAX_ORDER, dtype=np.int32)

        def rule(piece: Array) -> tuple[Array, Array]:
            mass = jnp.where(piece_of == piece, problem.weights, 0)
            return gauss_rule(law.x, mass, order, pin_ends)

        def add_batch(index: Array, nodes: Nodes) -> Nodes:
            if batch == 1:  # `vmap` would trace the rule's loop three times over.
                x, weights = (part[None] for part in rule(index))
            else:
                x, weights = jax.vmap(rule)(index * batch + jnp.arange(batch, dtype=jnp.int32))
            totals = jnp.clip(problem.from_log_coordinate(x), 0, law.largest)
            sizes = jnp.where(weights.sum(1) > 0, order, 0)
            ends = nodes.used + jnp.cumsum(sizes, dtype=jnp.int32)
            at = jnp.where(slots < sizes[:, None], (ends - sizes)[:, None] + slots, nodes.u.size)
            return nodes._replace(
                totals=nodes.totals.at[at].set(totals, mode="drop"),
                weights=nodes.weights.at[at].set(weights, mode="drop"),
                used=ends[-1],
            )

        grid = Nodes.grid(problem, old.u.size)
        start = old._replace(
            totals=jnp.where(on_grid, grid.totals, problem.stand_in),
            weights=jnp.where(on_grid, grid.weights, 0),
            u=grid.u,
            used=used,
        )
        return lax.fori_loop(jnp.int32(0), batches, add_batch, start)

    def trusts(self, sums: Sums, found: Measure, now: Round) -> Array:
        """Only a rule that the weights were not fitted to, and that has E S and E u right.

        Linear or equal shares are fair on any nodes, but their derivatives are not.
        """
        problem, tol = self.problem, now.tol
        exact_mean = (problem.weights * problem.totals).sum()
        last_step = now.error * problem.stand_in / found.capacity
        same_u = abs(found.mean_u - now.mean_u) <= 10 * tol * (1 + found.typical_u) + last_step
        rounding = 64 * jnp.finfo(tol.dtype).eps
        same_mean = abs(found.mean - exact_mean) <= (tol / 10 + rounding) * exact_mean
        return (now.number == 0) & ~sums.nodes.provisional & same_u & same_mean

    def refine(
        self, a: Array, sums: Sums, found: Measure, now: Round, done: Array
    ) -> tuple[Array, Array]:
        members, nodes, count = self.problem.members, sums.nodes, len(self.rules)
        level, futile = nodes.level, ~jnp.isfinite(found.error)
        for kink in members.disutility.kinks():  # No Gauss rule can integrate a kink.
            if kink is not None:
                _, low, high = extent(nodes.u, nodes.weights, 0.0)
                futile |= (members.present & (a + kink > low) & (a + kink < high)).any()
        # The second rule beats the first only on a narrow law.
        leap = (level == 0) & (count > 2) & (self._law.moment > _WIDE * now.tol)
        onward = done | (now.number >= PATIENCE)
        level = jnp.where(onward, jnp.where(leap, level + 2, level + 1), level)
        return jnp.where(futile | (level >= count), jnp.nan, level), onward


def _prepare(problem: Problem) -> _Prepared:
    totals = problem.totals
    # The smallest member may be the one who pays for a remote total.
    smallest = extent(problem.members.means, problem.members.means, 1.0)[1]
    influence = problem.weights * jnp.where(totals > problem.stand_in, totals / smallest, 1)
    matters = influence > jnp.finfo(totals.dtype).eps / totals.size**0.5
    _, low, high = extent(totals, jnp.where(matters, influence, 0), problem.stand_in)
    totals = jnp.clip(totals, low, high)
    x, *ends = map(problem.log_coordinate, (totals, low, high))
    low, high, ends = at_once((low, high, ends))
    # Heavy tails want pieces even in log s, and narrow humps want them even in s.
    x, place = at_once((x, (unit(x, *ends) + unit(totals, low, high)) / 2))
    moment = (problem.weights * (x - (problem.weights * x).sum()) ** 8).sum()
    return _Prepared(x, place, high, moment if problem.block == 1 else jnp.zeros_like(moment))


def _carry_over(problem: Problem, old: Nodes, new: Nodes, room: int, wanted: Array) -> Nodes:
    """Start u at the new nodes from a local polynomial through the old ones."""
    room = max(room, _NEIGHBOURS)
    x_old = problem.log_coordinate(old.totals[:room])
    x_old = jnp.where(jnp.arange(room, dtype=jnp.int32) < old.used, x_old, jnp.inf)
    # With kinks the next nodes are mostly the whole grid, and otherwise a few.
    size = min(max(problem.block, 256 if problem.members.kinked else 16), new.u.size)
    others = ~np.eye(_NEIGHBOURS, dtype=bool)

    def fill(index: Array, u: Array) -> Array:
        x = problem.log_coordinate(new.cut(index, size)[0])
        above = rank(x_old, x)
        first = jnp.maximum(jnp.minimum(above - _NEIGHBOURS // 2, old.used - _NEIGHBOURS), 0)
        near = first[:, None] + jnp.arange(_NEIGHBOURS, dtype=jnp.int32)
        xs, us, known = pick(x_old, near), pick(old.u, near), near < old.used
        factors = (x[:, None, None] - xs[:, None, :]) / (xs[:, :, None] - xs[:, None, :])
        basis = jnp.where(others & known[:, None, :], factors, 1).prod(-1)
        fitted = jnp.where(known, basis * us, 0).sum(-1)
        # u rises with the total, which bounds it between nodes, and roughly beyond them.
        low, high = (pick(old.u, jnp.clip(above + k, 0, old.used - 1)) for k in (-1, 0))
        span = 2 * (pick(old.u, jnp.minimum(near[:, -1], old.used - 1)) - us[:, 0])
        bounds = (
            jnp.where(above > 0, low, low - span),
            jnp.where(above < old.used, high, high + span),
        )
        guess = jnp.where(jnp.isfinite(fitted), jnp.clip(fitted, *bounds), low)
        return lax.dynamic_update_slice_in_dim(u, guess, index * size, 0)

    blocks = jnp.where(wanted, new.blocks(size), 0)
    return new._replace(u=lax.fori_loop(jnp.int32(0), blocks, fill, new.u))
