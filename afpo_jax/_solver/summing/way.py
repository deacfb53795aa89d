"""The interface between the solver's loop and the sums over members and totals that it needs.

With w_j the weight of total s_j and u_j its log J, these are Σ_i h_i(u_j) at each total, and
E h_i = Σ_j w_j h_i(u_j) for each member. A *way* is one method of working them out. It applies φ1
and φ2, multiplies by the Jacobian, bounds its own error, and says when to go on to something
finer. The maps are those of Niakh, "A fixed point approach for computing actuarially fair Pareto
optimal risk-sharing rules".
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
from jax import Array

from afpo_jax._core import find_root
from afpo_jax._solver.nodes import Nodes
from afpo_jax._solver.problem import Problem
from afpo_jax._solver.progress import Measure, Sums

# An approximate way is only a means to an end, and with caps it may have no solution. It is given
# up after this many rounds, some four times as many as an ordinary pool takes.
PATIENCE = 25
# If the error fails to halve for this many rounds, rounding may be all that is left of it.
STUCK = 8

Linear = Callable[[Array], Array]
Paid = Callable[[Problem, Nodes], Array]


class Round(NamedTuple):
    """How far the loop has got, from which a way decides how much care to take."""

    tol: Array
    number: Array  # Of rounds before this one on the same nodes.
    stalls: Array  # Rounds since the error last halved.
    error: Array  # As last measured, and E u then. Both are NaN at first.
    mean_u: Array


class Way(ABC):
    """One way of summing. Given nodes of which none is `used`, its sums are 0 and take no time."""

    code: ClassVar[int]

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    def suits(self) -> bool:
        """Whether it is worth trying on a pool of this shape."""
        return True

    def work(self) -> int:
        """About how many cells could be searched in the time of an ordinary solve."""
        return 2 * self.problem.members.means.size * self.problem.totals.size

    def first_level(self) -> Array:
        return jnp.zeros((), self.problem.totals.dtype)

    def first_nodes(self, a: Array) -> Nodes:
        """The nodes on which to start, with a guess at u. It is called once, before the loop."""
        nodes = Nodes.grid(self.problem)
        u = self.problem.members.rough_multiplier(a, nodes.totals)
        return nodes._replace(u=u, way=jnp.int32(self.code), level=self.first_level())

    def lay(self, nodes: Nodes, now: Round) -> Nodes:
        """The nodes that the last refinement called for."""
        return nodes

    @abstractmethod
    def balance(self, a: Array, nodes: Nodes, now: Round) -> Sums:
        """φ1: find u at every node, starting from nodes.u, and what members then expect to pay."""

    def no_notes(self, a: Array, nodes: Nodes) -> Any:
        """Stands in for the `notes` of `balance` in a round that another way sums."""
        return None

    @abstractmethod
    def expected(self, a: Array, nodes: Nodes) -> tuple[Array, Array]:
        """E h_i and E T_i, with u held fixed."""

    @abstractmethod
    def schur(self, a: Array, nodes: Nodes, notes: Any) -> Linear:
        """v -> S v, from the `notes` of `balance` and near enough for a Newton step.

        With u eliminated, raising a by v lowers expected shares by

            (S v)_i = Σ_j w_j T_ij (v_i - Σ_l T_lj v_l / Σ_l T_lj),

        the Schur complement of the convex problem's Hessian. S is symmetric, and singular only
        along (1, ..., 1), the scale of α.
        """

    @abstractmethod
    def linearise(self, a: Array, nodes: Nodes) -> tuple[Paid, Linear]:
        """What a derivative needs where u is already solved: E h_i, and the exact v -> S v.

        The first is a function of this very problem and these nodes, along which it can be
        differentiated. Its derivative follows u as that moves too.
        """

    def trusts(self, sums: Sums, found: Measure, now: Round) -> Array:
        """Whether the error that was found is that of the true law."""
        return jnp.array(True)

    def refine(
        self, a: Array, sums: Sums, found: Measure, now: Round, done: Array
    ) -> tuple[Array, Array]:
        """The next level, or NaN for a finer way, and whether progress is then counted anew.

        `done` says that more steps on these nodes would gain nothing.
        """
        return sums.nodes.level, jnp.array(False)

    def fair_weights(
        self,
        a: Array,
        nodes: Nodes,
        targets: Array,
        active: Array | bool = True,
        rough: Array | bool = False,
    ) -> Array:
        """φ2: with u held fixed, find the a_i at which each member expects to pay their target.

        `active` and `rough` go to `find_root`.
        """
        members = self.problem.members
        if members.disutility.has_cap:
            # A member who must always pay a bound has no finite weight: stop within rounding of it.
            margin, mass = 8 * jnp.finfo(a.dtype).eps * members.means, nodes.weights.sum()
            low, high = mass * members.floors + margin, mass * members.caps - margin
            targets = jnp.clip(targets, low, high)
        root = find_root(
            lambda minus_a: (*self.expected(-minus_a, nodes), None),
            targets,
            -a,
            in_logs=not members.disutility.can_be_negative,
            active=members.present & active,
            rough=rough,
        )
        return -(root.x + root.correction)
