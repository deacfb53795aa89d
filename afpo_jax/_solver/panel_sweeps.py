"""φ1 and the sums for φ2 by panels, and whether panels can be trusted."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

from afpo_jax._core import find_root, tight_tolerance
from afpo_jax._solver.chebyshev import GROWTH, most_points
from afpo_jax._solver.membership import Membership, is_lost, ratio
from afpo_jax._solver.panels import (
    Margins,
    Strip,
    Tiling,
    after,
    caps_by_member,
    caps_by_node,
    pick,
    rows_at_once,
    tile,
    tile_if_used,
)
from afpo_jax._solver.problem import Balance, Nodes, Problem

# By precision, the bound on the error of interpolation that is allowed, relative to the share. It
# leaves derivatives well within their promise.
_LAST_TERMS = {32: 1e-5, 64: 5e-12}

_Pair = tuple[Array, Array]


def first_width(members: Membership) -> Array:
    """A panel width from how fast the fastest share bends at its member's mean."""
    means = members.means
    bend = jax.jvp(members.disutility.risk_tolerance, (means,), (jnp.ones_like(means),))[1]
    # Straight shares would allow any width, but too wide a panel drowns a thin layer in rounding.
    return GROWTH / abs(bend).max(where=members.present & jnp.isfinite(bend), initial=0.25)


def balance(
    problem: Problem,
    a: Array,
    nodes: Nodes,
    width: Array,
    slack: Array,
    roughness: Array,
    tol: Array,
    audit: Array,
) -> Balance:
    """φ1, as in `sweeps.balance`. The search ends when no step in u is longer than `slack`.

    A `roughness` above 0 is an error that shares may have, to save points: such sums are not
    trusted. The error of interpolation is measured if `audit`, and whenever u has settled.
    """
    members = problem.members

    def evaluate(u: Array) -> tuple[Array, Array, tuple[Tiling, Array, Array]]:
        tiling = tile(problem, a, u, width, roughness)
        slopes = tiling.slope_of(tiling.basis)

        def sums(strip: Strip) -> _Pair:
            values = strip.over_members(strip.values)
            return (values * strip.cut(tiling.basis)).sum(0), (values * strip.cut(slopes)).sum(0)

        paid, capacity = _add_up(members, a, tiling, sums, like=u)
        paid += caps_by_node(members, tiling)
        return tiling.unsorted(paid), tiling.unsorted(capacity), (tiling, paid, capacity)

    # Sums of many shares are noisier than one share, so steps cannot be as short as elsewhere.
    reach = slack + 4 * tight_tolerance(a.dtype)
    in_logs = not members.disutility.can_be_negative
    root = find_root(evaluate, nodes.totals, nodes.u, in_logs=in_logs, tol=reach, active=width > 0)
    tiling, allocated, capacity = root.extra
    totals, weights = nodes.totals[tiling.order], nodes.weights[tiling.order]
    step, left = root.correction[tiling.order], totals - allocated
    paid, slope = _expected(members, a, tiling, weights, step)

    # A step that crosses a kink is wrong to first order, so the last ones count as error in full.
    counts = weights > 0
    missed = jnp.where(counts, ratio(abs(left), capacity), 0).max()
    lost = (counts & is_lost(left, totals + problem.stand_in)).any()
    settled = (missed * ratio(slope, members.means).max() <= tol / 4) & ~lost
    best = tiling.within(0.0)
    settled &= tiling.interpolant.size == best.interpolant.size

    audited = audit | settled
    panels = best._replace(size=jnp.where(audited, tiling.size, 0))
    doubt, unresolved = _audit(members, a, panels, weights, capacity)
    strain = jnp.maximum(unresolved, ratio(doubt, members.means).max() / (tol / 4))
    next_width = jnp.where(audited, _next_width(tiling, width, strain), width)
    leverage = slope * jnp.where(counts, ratio(totals, capacity), 0).max()
    solved = nodes._replace(u=root.x + root.correction, width=width)
    trusted, margins = settled & (strain <= 1), Margins(tiling, capacity)
    return Balance(solved, paid, slope, leverage, doubt, trusted, next_width, margins)


def _audit(
    members: Membership, a: Array, tiling: Tiling, weights: Array, capacity: Array
) -> tuple[Array, Array]:
    """The error that panels may leave in each E h_i, and the worst in any share over its limit."""
    eps, allowed = jnp.finfo(a.dtype).eps, _LAST_TERMS[jnp.finfo(a.dtype).bits]

    rows, last_terms = rows_at_once(a), tiling.interpolant.last_terms
    strips = tiling.strips(rows)

    def add(index: Array, sums: tuple[Array, ...]) -> tuple[Array, ...]:
        strip = Strip(members, a, tiling, index, rows)
        terms = [(strip.values * column[:, None]).sum(0) for column in strip.cut(last_terms).T]
        return (
            sums[0] + terms[0],
            sums[1] + terms[1],
            jnp.maximum(sums[2], abs(strip.values).max(0)),
        )

    def visit(panel: Array, sums: _Pair) -> _Pair:
        first, zeros = panel * strips, jnp.zeros_like(a)
        *terms, size = lax.fori_loop(first, first + strips, add, (zeros, zeros, zeros))
        strip, last = Strip(members, a, tiling, first, rows), abs(terms[0]) + abs(terms[1])
        worst = ratio(last, size).max()
        if strip.floors and strip.caps:
            # Members who come and go leave their rounding in the slopes of those who stay.
            residue = eps * jnp.where(strip.late & strip.early, size, 0).sum() / tiling.width
            least = abs(capacity).min(where=strip.holds & (weights > 0), initial=jnp.inf)
            worst = jnp.maximum(worst, ratio(residue, least))
        mass = pick(after(jnp.where(strip.holds, weights, 0)), strip.low)
        return sums[0] + (last + 2 * eps * size) * mass, jnp.maximum(sums[1], worst / allowed)

    start = jnp.zeros_like(a), jnp.zeros((), a.dtype)
    return lax.fori_loop(jnp.int32(0), tiling.size, visit, start)


def _next_width(tiling: Tiling, width: Array, strain: Array) -> Array:
    """Narrower if the panels were too wide, wider if fewer would do, and 0 if none will serve."""
    # The last coefficients go as this power of the width. Aim for a tenth of what is allowed.
    fit = jnp.clip((10 * strain) ** (-1 / (most_points(width.dtype) - 2)), 0.25, 2)
    ample = (strain < 0.02) & (tiling.size > 1)
    factor = jnp.where(strain > 1, jnp.minimum(fit, 0.7), jnp.where(ample, fit, 1))
    hopeless = ~(strain <= 1) & ((tiling.width > width) | ~jnp.isfinite(strain))
    return jnp.where(hopeless, 0, jnp.maximum(tiling.width, width) * factor)


def _add_up(
    members: Membership, a: Array, tiling: Tiling, term: Callable[[Strip], _Pair], like: Array
) -> _Pair:
    rows = rows_at_once(a)

    def visit(index: Array, sums: _Pair) -> _Pair:
        first, second = term(Strip(members, a, tiling, index, rows))
        return sums[0] + first, sums[1] + second

    count, zeros = tiling.size * tiling.strips(rows), jnp.zeros_like(like)
    return lax.fori_loop(jnp.int32(0), count, visit, (zeros, zeros))


def _expected(
    members: Membership, a: Array, tiling: Tiling, weights: Array, step: Array | float
) -> _Pair:
    slopes = weights * tiling.slope_of(tiling.basis)
    stepped = weights * tiling.basis + step * slopes

    def sums(strip: Strip) -> _Pair:
        return strip.over_nodes(strip.values, stepped), strip.over_nodes(strip.values, slopes)

    paid, slope = _add_up(members, a, tiling, sums, like=a)
    return paid + caps_by_member(members, tiling, weights), jnp.maximum(slope, 0)


def expected(problem: Problem, a: Array, nodes: Nodes) -> _Pair:
    """E h_i and E T_i with u held fixed, for φ2."""
    tiling = tile_if_used(problem, a, nodes)
    return _expected(problem.members, a, tiling, nodes.weights[tiling.order], 0.0)
