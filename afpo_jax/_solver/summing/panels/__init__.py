"""Sums over every total in linear time, for pools whose caps or floors put kinks in the shares.

A member is *free* between the u at which they leave their floor and the u at which they meet their
cap. There the share is smooth, so on a short *panel* of u it is h_i(u) ≈ Σ_m h_i(u_m) ℓ_m(u), for
the Lagrange polynomials ℓ_m on a few Chebyshev points u_m. With the totals sorted by u, each member
is free on one run of them. Running sums then give the sum over members at every total, and the sum
over totals for every member. `Nodes.level` is the width of a panel.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from afpo_jax._core import (
    add_rows,
    after,
    at_once,
    before,
    extent,
    find_root,
    pick,
    reduce_together,
    replace,
    tight_tolerance,
)
from afpo_jax._solver.membership import is_lost, ratio
from afpo_jax._solver.nodes import PANELS, Nodes
from afpo_jax._solver.problem import Problem
from afpo_jax._solver.progress import Measure, Sums
from afpo_jax._solver.summing.panels.chebyshev import GROWTH, most_points
from afpo_jax._solver.summing.panels.sums import Shares, Strip
from afpo_jax._solver.summing.panels.tiling import Tiling, most_panels, no_tiling, tile
from afpo_jax._solver.summing.way import PATIENCE, STUCK, Linear, Paid, Round, Way

# By precision, the bound on the error of interpolation that is allowed, relative to the share. It
# leaves derivatives well within their promise.
_LAST_TERMS = {32: 1e-5, 64: 5e-12}
# φ1 ends with a linear step, of up to `_LOOSE` times the last error. Its square is then like the
# error of Newton's step. From `_LAST_ROUND` times tol, φ1 is solved in full.
_LOOSE, _LOOSEST, _LAST_ROUND = 30, 0.05, 1e4
# A round must see below the error that its own step will leave, which is about this power of the
# error of the round before. Until then, panels can do with fewer points.
_ROUGHNESS = 3
# A Newton step leaves out ends of the law with this chance, and this part of each slope. That slows
# the steps by about as much, if no group of members depends on those ends.
_NEGLIGIBLE = 1e-4
# An ordinary pool is solved in this many rounds. After them, no short cut is taken.
_USUAL_ROUNDS = 6


class _Notes(NamedTuple):
    tiling: Tiling
    capacity: Array  # Σ T at each node, in the tiling's order.
    slope: Array
    negligible: Array


class Panels(Way):
    code = PANELS

    def suits(self) -> bool:
        return most_panels(self.problem) > 0

    def work(self) -> int:
        return 128 * (self.problem.members.means.size + self.problem.totals.size)

    def first_level(self) -> Array:
        """A width from how fast the fastest share bends at its member's mean."""
        members, means = self.problem.members, self.problem.members.means
        bend = jax.jvp(members.disutility.risk_tolerance, (means,), (jnp.ones_like(means),))[1]
        # Straight shares would allow any width, but a wide panel drowns a thin layer in rounding.
        return GROWTH / abs(bend).max(where=members.present & jnp.isfinite(bend), initial=0.25)

    def shares(self, a: Array, nodes: Nodes, error: Array | float = 0.0) -> Shares:
        """The shares on panels laid over these nodes: none, at no cost, if no node is used."""
        inputs = lax.stop_gradient((self.problem, a, nodes, jnp.asarray(error, a.dtype)))
        return Shares(self.problem.members, a, lax.cond(nodes.used > 0, tile, no_tiling, *inputs))

    def balance(self, a: Array, nodes: Nodes, now: Round) -> Sums:
        problem, members, tol = self.problem, self.problem.members, now.tol
        fresh, patient = now.number == 0, now.number >= _USUAL_ROUNDS
        sharp = ~fresh & (now.stalls > 0) | (now.error < _LAST_ROUND * tol)
        roughness = jnp.where(sharp | patient, 0, jnp.fmin(now.error, _LOOSEST) ** _ROUGHNESS)
        # Sums of many shares are noisier than one share, so steps cannot be as short as elsewhere.
        reach = jnp.where(sharp, 0, jnp.fmin(_LOOSE * now.error, _LOOSEST))
        reach, roughness = at_once((reach + 4 * tight_tolerance(a.dtype), roughness))

        def evaluate(u: Array) -> tuple[Array, Array, tuple[Tiling, Array, Array]]:
            shares = self.shares(a, nodes._replace(u=u), roughness)
            tiling = shares.tiling
            paid, capacity = shares.by_node(tiling.basis_and_slopes())
            paid += shares.caps_by_node()
            return tiling.unsorted(paid), tiling.unsorted(capacity), (tiling, paid, capacity)

        in_logs, active = not members.disutility.can_be_negative, nodes.used > 0
        root = find_root(evaluate, nodes.totals, nodes.u, in_logs=in_logs, tol=reach, active=active)
        tiling, allocated, capacity = root.extra
        totals, weights = nodes.totals[tiling.order], nodes.weights[tiling.order]
        paid, slope = Shares(members, a, tiling).expected(weights, root.correction[tiling.order])

        # A step that crosses a kink is wrong to first order, so the last ones count in full.
        counts, left, best = weights > 0, totals - allocated, tiling.within(0.0)
        lost = is_lost(left, totals + problem.stand_in).astype(a.dtype)
        by_node = lost, ratio(abs(left), capacity), ratio(totals, capacity)
        lost, missed, stiffness = reduce_together([], [jnp.where(counts, x, 0) for x in by_node])
        settled = (missed * ratio(slope, members.means).max() <= tol / 4) & (lost == 0)
        settled &= tiling.interpolant.size == best.interpolant.size

        # Panels that are too wide can keep u from ever settling, so new ones are audited at once.
        panels = replace(best, size=jnp.where(fresh | settled, tiling.size, 0))
        doubt, unresolved = _audit(Shares(members, a, panels), weights, capacity)
        strain = jnp.maximum(unresolved, ratio(doubt, members.means).max() / (tol / 4))
        # The last coefficients go as this power of the width. Aim for a tenth of what is allowed.
        fit = jnp.clip((10 * strain) ** (-1 / (most_points(a.dtype) - 2)), 0.25, 0.7)
        hopeless = (tiling.width > nodes.level) | ~jnp.isfinite(strain)
        width = jnp.where(strain <= 1, nodes.level, jnp.where(hopeless, jnp.nan, fit * nodes.level))
        negligible = jnp.where(patient, 0, _NEGLIGIBLE).astype(a.dtype)
        width, settled, negligible = at_once((width, settled & (strain <= 1), negligible))

        notes = _Notes(tiling, capacity, slope, negligible)
        solved = nodes._replace(u=root.x + root.correction)
        return Sums(solved, paid, slope, slope * stiffness, doubt, settled, width, notes)

    def no_notes(self, a: Array, nodes: Nodes) -> _Notes:
        zeros = map(jnp.zeros_like, (nodes.u, a, nodes.level))
        return _Notes(no_tiling(self.problem, a, nodes), *zeros)

    def expected(self, a: Array, nodes: Nodes) -> tuple[Array, Array]:
        shares = self.shares(a, nodes)
        return shares.expected(nodes.weights[shares.tiling.order], 0.0)

    def schur(self, a: Array, nodes: Nodes, notes: _Notes) -> Linear:
        tiling = notes.tiling.within(notes.negligible)
        weights = nodes.weights[tiling.order]
        likely = jnp.minimum(before(weights)[1:], after(weights)[:-1]) > notes.negligible
        _, first, last = extent(tiling.panel.astype(a.dtype), likely.astype(a.dtype), 0)
        first, count = first.astype(jnp.int32), (last + 1 - first).astype(jnp.int32)
        first, count = at_once((first, jnp.minimum(count, tiling.size)))
        shares = Shares(self.problem.members, a, replace(tiling, first=first, size=count))
        return partial(shares.schur, weights, tiling.basis, notes.slope, notes.capacity)

    def linearise(self, a: Array, nodes: Nodes) -> tuple[Paid, Linear]:
        tiling = self.shares(a, nodes).tiling

        def at(problem: Problem, nodes: Nodes) -> tuple[Shares, Array, Array]:
            shares = Shares(problem.members, a, tiling)
            return shares, nodes.weights[tiling.order], shares.root(nodes.totals[tiling.order])

        def paid(problem: Problem, nodes: Nodes) -> Array:
            shares, weights, u = at(problem, nodes)
            return shares.paid(weights, u) + shares.caps_by_member(weights)

        shares, weights, u = at(self.problem, nodes)
        basis = tiling.basis_at(u)
        slope = shares.by_member(weights * basis, slopes=True)
        capacity = shares.by_node(basis, slopes=True)
        return paid, partial(shares.schur, weights, basis, slope, capacity)

    def trusts(self, sums: Sums, found: Measure, now: Round) -> Array:
        """Panels are trusted with a success, but only the cells themselves can show a failure."""
        return sums.settled & (found.error <= now.tol)

    def refine(
        self, a: Array, sums: Sums, found: Measure, now: Round, done: Array
    ) -> tuple[Array, Array]:
        futile = ~jnp.isfinite(found.error) | (now.stalls >= jnp.where(done, STUCK, PATIENCE))
        # Narrower panels change the error that is measured.
        anew = (sums.advice < sums.nodes.level) & (now.stalls > 0)
        return jnp.where(futile, jnp.nan, sums.advice), anew


def _audit(shares: Shares, weights: Array, capacity: Array) -> tuple[Array, Array]:
    """The error that panels may leave in each E h_i, and the worst in any share over its limit."""
    tiling, zeros, precision = shares.tiling, jnp.zeros_like(shares.a), jnp.finfo(weights.dtype)
    eps, allowed, strips = precision.eps, _LAST_TERMS[precision.bits], tiling.strips()

    def add(index: Array, sums: tuple[Array, ...]) -> tuple[Array, ...]:
        strip = Strip(shares, index)
        columns = strip.cut(tiling.interpolant.last_terms).T
        first, second = (add_rows(strip.values * column[:, None]) for column in columns)
        return sums[0] + first, sums[1] + second, jnp.maximum(sums[2], abs(strip.values).max(0))

    def visit(panel: Array, sums: tuple[Array, Array]) -> tuple[Array, Array]:
        *terms, size = lax.fori_loop(panel * strips, (panel + 1) * strips, add, (zeros,) * 3)
        strip, last = Strip(shares, panel * strips), abs(terms[0]) + abs(terms[1])
        worst = ratio(last, size).max()
        if strip.floors and strip.caps:
            # Members who come and go leave their rounding in the slopes of those who stay.
            residue = eps * jnp.where(strip.late & strip.early, size, 0).sum() / tiling.width
            least = abs(capacity).min(where=strip.holds & (weights > 0), initial=jnp.inf)
            worst = jnp.maximum(worst, ratio(residue, least))
        mass = pick(after(jnp.where(strip.holds, weights, 0)), strip.low)
        return sums[0] + (last + 2 * eps * size) * mass, jnp.maximum(sums[1], worst / allowed)

    return lax.fori_loop(jnp.int32(0), tiling.size, visit, (zeros, jnp.zeros((), zeros.dtype)))
