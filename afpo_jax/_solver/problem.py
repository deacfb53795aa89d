"""A pool and its disutilities, in the form that every method works on."""

from typing import TYPE_CHECKING, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from afpo_jax._solver import hardware
from afpo_jax._solver.chebyshev import most_points
from afpo_jax._solver.membership import Membership
from afpo_jax.disutility import Disutility
from afpo_jax.pool import Pool

if TYPE_CHECKING:
    from afpo_jax._solver.panels import Margins

# A cell of a panel costs about this many cells of the grid: it is scattered and gathered too.
_PANEL_COST = 2
_FEWEST_PANELS, _MOST_PANELS = 4, 64

_First = TypeVar("_First")
_Second = TypeVar("_Second")


class Problem(NamedTuple):
    """The law of S with its boundary atoms set apart, since their shares are known exactly."""

    members: Membership
    totals: Array  # The support, with a harmless stand-in for each boundary atom.
    weights: Array  # Probabilities, 0 at boundary atoms.
    interior: Array  # Which atoms are not at a boundary.
    top_mass: Array  # P(S = Σ caps).
    brought: Array  # Σ means.
    dropped: Array  # The part of E S in atoms that were set aside as noise.
    atoms: Array  # How many totals there are, not counting padding.

    @property
    def stand_in(self) -> Array:
        """A total strictly between the boundaries, which also serves as the scale of money."""
        return lax.stop_gradient(self.brought)

    @property
    def block(self) -> int:
        """The number of nodes in a block: a power of two."""
        shapes = hardware.hardware()
        fit = min(shapes.block_cells // self.members.means.size, shapes.largest_block)
        return min(1 << max(fit.bit_length() - 1, 0), 1 << (self.totals.size - 1).bit_length())

    @property
    def most_panels(self) -> int:
        """How many `panels` cost as much as the grid. 0 for a small pool or one without kinks."""
        members, atoms = self.members.means.size, self.totals.size
        cells = _PANEL_COST * (members + atoms) * most_points(self.totals.dtype)
        most = min(members * atoms // cells, _MOST_PANELS)
        return most if self.members.kinked and most >= _FEWEST_PANELS else 0

    def paid_at_top(self) -> Array:
        """What each member pays, in expectation, at S = Σ caps."""
        if not self.members.disutility.has_cap:
            return jnp.zeros_like(self.top_mass)
        caps = self.members.caps
        return self.top_mass * jnp.where(caps < jnp.inf, caps, 0)

    def targets(self, interior_mean: Array) -> Array:
        """What each member must pay, in expectation, at totals between the boundaries.

        Means are scaled to sum to the mean of the law in use. That absorbs rounding, and makes
        the equations solvable along any perturbation of the pool.
        """
        means, top = self.members.means, self.paid_at_top()
        means = jnp.where(means > 0, means, 0)
        return means * ((interior_mean + jnp.sum(top)) / self.brought) - top


class Nodes(NamedTuple):
    """A quadrature rule for the interior atoms, with u at each node.

    The arrays have a fixed capacity. Only the first `used` entries count, and the rest
    of their last block has weight 0.
    """

    totals: Array
    weights: Array
    u: Array
    used: Array
    width: Array | None = None  # Above 0 if sums go by `panels` of this width, not by blocks.

    def blocks(self, size: int) -> Array:
        count = (self.used + size - 1) // size
        return count if self.width is None else jnp.where(self.width > 0, 0, count)

    def cut(self, index: Array, size: int) -> tuple[Array, Array, Array]:
        """The totals, weights and u of one block."""
        totals, weights, u = (lax.dynamic_slice_in_dim(x, index * size, size) for x in self[:3])
        return totals, weights, u

    def mean(self) -> Array:
        return (self.weights * self.totals).sum()


class Balance(NamedTuple):
    """The state of a rule whose shares sum to the total at every node."""

    nodes: Nodes
    paid: Array  # E h_i over the nodes.
    slope: Array  # E T_i over the nodes.
    leverage: Array  # E S h_i'(S): how far a relative error in the totals would move `paid`.
    doubt: Array | None  # How far interpolation may have moved it, if there are panels.
    trusted: Array  # Whether that is small, and u has settled.
    next_width: Array | None
    margins: "Margins | None"


def in_one_precision(first: _First, second: _Second) -> tuple[_First, _Second]:
    """Cast every float to the widest type among them."""

    def is_float(leaf: Array) -> bool:
        return jnp.issubdtype(jnp.result_type(leaf), jnp.floating)

    dtype = jnp.result_type(jnp.float32, *filter(is_float, jax.tree.leaves((first, second))))
    return jax.tree.map(lambda x: jnp.asarray(x, dtype) if is_float(x) else x, (first, second))


def pose(pool: Pool, disutility: Disutility, atoms: Array | None = None) -> Problem:
    """Set up the problem, differentiably. Totals past the first `atoms` are padding."""
    pool, disutility = in_one_precision(pool, disutility)
    members = Membership(disutility, pool.means)
    at_floor, at_top, beyond = members.classify(pool.support)
    interior = ~(at_floor | at_top | beyond)
    noise = (pool.probs < 0) | beyond
    probs = jnp.where(noise, 0, pool.probs)
    probs = probs / probs.sum()
    brought = jnp.where(members.present, pool.means, 0).sum()
    return Problem(
        members=members,
        totals=jnp.where(interior, pool.support, lax.stop_gradient(brought)),
        weights=jnp.where(interior, probs, 0),
        interior=interior,
        top_mass=jnp.where(at_top, probs, 0).sum(),
        brought=brought,
        atoms=jnp.asarray(pool.support.size if atoms is None else atoms, jnp.int32),
        dropped=lax.stop_gradient(
            jnp.where(noise, abs(pool.probs) * pool.support, 0).sum() / brought
        ),
    )


def pad(values: Array, capacity: int, filler: Array | float) -> Array:
    return jnp.concatenate([values, jnp.full(capacity - values.size, filler, values.dtype)])


def grid_nodes(problem: Problem, at_least: int = 0) -> Nodes:
    """Every atom as a node, with u still to be found."""
    size = problem.totals.size
    capacity = -(-max(size, at_least) // problem.block) * problem.block
    totals = pad(problem.totals, capacity, problem.stand_in)
    weights = pad(problem.weights, capacity, 0)
    width = jnp.zeros((), totals.dtype) if problem.most_panels else None
    return Nodes(totals, weights, jnp.zeros_like(totals), problem.atoms, width)
