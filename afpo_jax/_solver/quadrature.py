"""Few nodes in place of the whole grid: Gauss rules for the law of log S.

The solver climbs a ladder of ever finer rules that ends at the grid itself. Each rung checks
the one below, so neighbours always differ in their order. All but the first are Lobatto rules,
with nodes on the smallest and largest totals that matter, so that a floor or a cap that binds
only far out in a tail is noticed.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from afpo_jax._core import reduce_together
from afpo_jax._solver import hardware
from afpo_jax._solver.problem import Nodes, Problem, grid_nodes

# (nodes in a piece of the range, pieces)
_RUNGS = ((4, 1), (8, 1), (16, 1), (12, 4), (16, 8), (12, 32), (16, 64))
# A large pool pays for each node and hardly at all for building a rule, so it takes smaller steps.
_CLOSE_RUNGS = ((4, 1), (6, 1), (10, 1), (14, 1), (14, 2), (12, 4), (14, 5), *_RUNGS[4:])
_MAX_ORDER = 16
# A rule of 4 nodes errs by some 1e-3 of the law's 8th central moment in logs. From this many times
# tol it may not do, but two more nodes will, up to the second figure. Past that they are wasted.
_WIDE, _VERY_WIDE = 100, 1e5
# u on a new rule starts from a polynomial through this many old nodes. Each digit saves on φ1.
_NEIGHBOURS = 8
# Up to this many members x atoms, the whole grid is cheaper than choosing nodes.
SMALL_GRID = 1 << 14


def ladder(problem: Problem) -> tuple[tuple[int, int], ...]:
    """The rules worth trying before the whole grid."""
    members, atoms = problem.members.means.size, problem.totals.size
    if members * atoms <= SMALL_GRID:
        return ()
    steps: tuple[tuple[int, int], ...] = _RUNGS
    if problem.block <= _RUNGS[0][0]:
        # A block costs the same whether or not it is full.
        steps = tuple((order + -order % problem.block, pieces) for order, pieces in _CLOSE_RUNGS)
    # A rule must be much smaller than the grid, and cheaper to build than to do without.
    rungs = tuple(
        (order, pieces)
        for order, pieces in steps
        if problem.block / 4 <= order * pieces <= min(atoms / 2 - 1, 16 * members)
    )
    return rungs if len(rungs) > 1 else ()


def log_coordinate(problem: Problem, totals: Array) -> Array:
    """The variable in which shares are smooth. If they can be negative, 0 is an ordinary total."""
    relative = totals / problem.stand_in
    return jnp.log1p(relative) if problem.members.disutility.can_be_negative else jnp.log(relative)


def from_log_coordinate(problem: Problem, x: Array) -> Array:
    return problem.stand_in * (
        jnp.expm1(x) if problem.members.disutility.can_be_negative else jnp.exp(x)
    )


class Atoms(NamedTuple):
    """The grid, prepared once for all rungs."""

    x: Array  # The log coordinate, with negligible outliers moved in to the ends.
    place: Array  # From 0 to 1; pieces are equal parts of it.
    largest: Array
    wide: Array  # Whether to pass over the second rule, which beats the first only on a narrow law.
    extra_nodes: Array  # For the first rule.


def prepare(problem: Problem, tol: Array) -> Atoms:
    totals = problem.totals
    # The smallest member may be the one who pays for a remote total.
    smallest = problem.members.means.min(where=problem.members.present, initial=jnp.inf)
    influence = problem.weights * jnp.where(totals > problem.stand_in, totals / smallest, 1)
    matters = influence > jnp.finfo(totals.dtype).eps / totals.size**0.5
    _, low, high = _extent(totals, jnp.where(matters, influence, 0), problem.stand_in)
    totals = jnp.clip(totals, low, high)
    x = log_coordinate(problem, totals)
    # Heavy tails want pieces even in log s, and narrow humps want them even in s.
    place = (
        _unit(x, log_coordinate(problem, low), log_coordinate(problem, high))
        + _unit(totals, low, high)
    ) / 2
    centre = (problem.weights * x).sum()
    spread = (problem.weights * (x - centre) ** 8).sum() / tol
    wide = (spread > _WIDE) & (problem.block == 1)
    return Atoms(x, place, high, wide, jnp.where(wide & (spread < _VERY_WIDE), jnp.int32(2), 0))


def _extent(x: Array, mass: Array, otherwise: Array | float) -> tuple[Array, Array, Array]:
    """The total mass, and the least and greatest x that have any."""
    total, low, high = reduce_together([mass], [jnp.where(mass > 0, y, -jnp.inf) for y in (-x, x)])
    return total, jnp.where(total > 0, -low, otherwise), jnp.where(total > 0, high, otherwise)


def _unit(x: Array, low: Array, high: Array) -> Array:
    return jnp.clip((x - low) / jnp.where(high > low, high - low, 1), 0, 1)


def gauss_rule(x: Array, mass: Array, order: Array, pin_ends: Array) -> tuple[Array, Array]:
    """The `order`-point rule for atoms x, ascending and padded with weight 0 to _MAX_ORDER."""
    total, low, high = _extent(x, mass, 0.0)
    y, ends = _unit(x, low, high), jnp.array([0, 1], x.dtype)
    negligible = jnp.finfo(x.dtype).eps ** 0.75

    def lanczos(j: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        v, previous, table = state
        square, moment = reduce_together([v * v, y * v * v])
        alive = square > negligible**2
        coupling = jnp.where(alive, jnp.sqrt(square), 0)
        centre = jnp.where(alive, moment / square, 0)
        q = v * jnp.where(alive, 1 / coupling, 0)
        # The ratio of successive orthogonal polynomials at both ends, for the Lobatto rule.
        before = lax.dynamic_index_in_dim(table, j - 1, keepdims=False)[2:]
        ratios = 1 / (ends - centre - coupling**2 * before)
        row = jnp.concatenate([centre[None], coupling[None], ratios])
        table = lax.dynamic_update_index_in_dim(table, row, j, 0)
        return (y - centre) * q - coupling * previous, q, table

    first = jnp.sqrt(mass / jnp.where(total > 0, total, 1))
    start = (first, jnp.zeros_like(first), jnp.zeros((_MAX_ORDER, 4), x.dtype))
    table = lax.fori_loop(jnp.int32(0), order, lanczos, start)[2]

    # Golub's choice of the last row of the Jacobi matrix puts eigenvalues on both ends.
    left, right = table[order - 2, 2], table[order - 2, 3]
    index = jnp.arange(_MAX_ORDER, dtype=jnp.int32)
    pinned = pin_ends & (left < 0) & (right > 0) & jnp.isfinite(right - left) & (index == order - 1)
    centres = jnp.where(pinned, -left / (right - left), jnp.where(index < order, table[:, 0], 2))
    couplings = jnp.where(pinned, lax.rsqrt(right - left), table[:, 1])
    offset = index[:, None] - index[None, :]
    jacobi = jnp.where(offset == 0, centres[:, None], jnp.where(offset == 1, couplings[:, None], 0))
    points, vectors = jnp.linalg.eigh(jacobi, UPLO="L", symmetrize_input=False)
    return low + (high - low) * jnp.clip(points, 0, 1), total * vectors[0] ** 2


def _empty_nodes(problem: Problem) -> Nodes:
    """The grid, in arrays with room for any rung."""
    order, pieces = ladder(problem)[-1]
    return grid_nodes(problem, at_least=order * pieces + _MAX_ORDER)


def first_nodes(problem: Problem, a: Array) -> Nodes:
    """The grid if there is no ladder; else four points for the first rung to interpolate."""
    if not ladder(problem):
        nodes = grid_nodes(problem)
        return nodes._replace(u=problem.members.rough_multiplier(a, nodes.totals))
    nodes = _empty_nodes(problem)
    totals = problem.stand_in * jnp.array([0.25, 0.5, 2, 4], a.dtype)
    u = problem.members.rough_multiplier(a, totals)
    return nodes._replace(
        totals=nodes.totals.at[:4].set(totals), u=nodes.u.at[:4].set(u), used=jnp.int32(4)
    )


def rebuild(problem: Problem, atoms: Atoms, old: Nodes, rung: Array, wanted: Array) -> Nodes:
    """If `wanted`, this rung's nodes, with u started from the old ones."""

    def build() -> Nodes:
        return _carry_over(problem, old, _rung_nodes(problem, atoms, rung, wanted), wanted)

    return lax.cond(wanted, build, lambda: old)


def meets_a_kink(problem: Problem, a: Array, nodes: Nodes) -> Array:
    """Whether some share is known to have a kink between the first node and the last."""
    members, met = problem.members, jnp.array(False)
    for kink in members.disutility.kinks():
        if kink is not None:
            _, low, high = _extent(nodes.u, nodes.weights, 0.0)
            met |= (members.present & (a + kink > low) & (a + kink < high)).any()
    return met


def _rung_nodes(problem: Problem, atoms: Atoms, rung: Array, wanted: Array) -> Nodes:
    """The nodes of one rung, or the grid past the last. Unless `wanted`, no work is done."""
    rungs, grid = ladder(problem), _empty_nodes(problem)
    order, pieces = jnp.array([*rungs, (2, 0)], jnp.int32)[rung]
    pin_ends = order > _RUNGS[0][0]
    order += jnp.where(rung == 0, atoms.extra_nodes, 0)
    piece_of = (atoms.place * pieces.astype(atoms.x.dtype)).astype(jnp.int32)
    piece_of = jnp.minimum(piece_of, pieces - 1)
    batch = min(hardware.hardware().rules_at_once, rungs[-1][1])
    slots = jnp.arange(_MAX_ORDER, dtype=jnp.int32)

    def rule(piece: Array) -> tuple[Array, Array]:
        mass = jnp.where(piece_of == piece, problem.weights, 0)
        return gauss_rule(atoms.x, mass, order, pin_ends)

    def add_batch(index: Array, nodes: Nodes) -> Nodes:
        x, weights = jax.vmap(rule)(index * batch + jnp.arange(batch, dtype=jnp.int32))
        totals = jnp.clip(from_log_coordinate(problem, x), 0, atoms.largest)
        sizes = jnp.where(weights.sum(1) > 0, order, 0)
        ends = nodes.used + jnp.cumsum(sizes, dtype=jnp.int32)
        at = jnp.where(slots < sizes[:, None], (ends - sizes)[:, None] + slots, nodes.u.size)
        return nodes._replace(
            totals=nodes.totals.at[at].set(totals, mode="drop"),
            weights=nodes.weights.at[at].set(weights, mode="drop"),
            used=ends[-1],
        )

    on_grid = rung == len(rungs)
    start = grid._replace(
        totals=jnp.where(on_grid, grid.totals, problem.stand_in),
        weights=jnp.where(on_grid, grid.weights, 0),
        used=jnp.where(on_grid, grid.used, 0),
    )
    batches = jnp.where(wanted, (pieces + batch - 1) // batch, 0)
    return lax.fori_loop(jnp.int32(0), batches, add_batch, start)


def _carry_over(problem: Problem, old: Nodes, new: Nodes, wanted: Array) -> Nodes:
    """Start u at the new nodes from a local polynomial through the old ones."""
    order, pieces = ladder(problem)[-1]
    room = order * pieces
    x_old = log_coordinate(problem, old.totals[:room])
    x_old = jnp.where(jnp.arange(room, dtype=jnp.int32) < old.used, x_old, jnp.inf)
    size = min(max(problem.block, 16), new.u.size)
    others = ~jnp.eye(_NEIGHBOURS, dtype=bool)

    def fill(index: Array, u: Array) -> Array:
        x = log_coordinate(problem, new.cut(index, size)[0])
        above = (x_old[None, :] < x[:, None]).sum(1, dtype=jnp.int32)
        first = jnp.maximum(jnp.minimum(above - _NEIGHBOURS // 2, old.used - _NEIGHBOURS), 0)
        near = first[:, None] + jnp.arange(_NEIGHBOURS, dtype=jnp.int32)
        xs, known = x_old[near], near < old.used
        factors = (x[:, None, None] - xs[:, None, :]) / (xs[:, :, None] - xs[:, None, :])
        basis = jnp.where(others & known[:, None, :], factors, 1).prod(-1)
        fitted = jnp.where(known, basis * old.u[near], 0).sum(-1)
        # u rises with the total, which bounds it between nodes, and roughly beyond them.
        low, high = (old.u[jnp.clip(above + k, 0, old.used - 1)] for k in (-1, 0))
        span = 2 * (old.u[jnp.minimum(near[:, -1], old.used - 1)] - old.u[first])
        bounds = (
            jnp.where(above > 0, low, low - span),
            jnp.where(above < old.used, high, high + span),
        )
        guess = jnp.where(jnp.isfinite(fitted), jnp.clip(fitted, *bounds), low)
        return lax.dynamic_update_slice_in_dim(u, guess, index * size, 0)

    blocks = jnp.where(wanted, new.blocks(size), 0)
    return new._replace(u=lax.fori_loop(jnp.int32(0), blocks, fill, new.u))
