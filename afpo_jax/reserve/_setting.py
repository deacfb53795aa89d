"""What stays fixed during a solve: the pool, the limit, and how finely each is resolved."""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from afpo_jax._solver import SMALL_POOL, Membership, multiplier_at
from afpo_jax.disutility import Disutility
from afpo_jax.pool import Pool
from afpo_jax.reserve._atoms import YearLaw
from afpo_jax.reserve._call_table import CallScale, CallTable

# The relative error allowed in a bill, by the bits of a float.
_ACCURACY = {32: 1e-3, 64: 1e-5}
# In place of a number of doublings, half the grid. It is allowed this many times the error.
HALVED, _ROUGHER = -1, 10

_LAST_STEP = 1e-6  # A Newton step in log J of this size leaves about its square.
_TOTALS = 512  # A longer law is shortened to this.
# Each total puts a kink in the policy, in proportion to its chance. So few totals need twice the
# nodes, and the smooth law of many members needs half.
_NODES, _FEW_TOTALS, MANY_MEMBERS = 512, 16, 10_000
# Entries in the table of calls, by the bits of a float. They cost no pass over the members.
_ENTRIES = {32: 1024, 64: 4096}
# Members x knots in one pass. Kinks in log J are as small as the members are many, so a large
# pool needs few knots.
_MEMBER_CELLS, _FEWEST_KNOTS, _MOST_KNOTS = 1 << 20, 64, 1024


@jax.tree_util.register_static
@dataclass(frozen=True)
class Resolution:
    """The lengths of the solver's arrays, all powers of two, and the accuracy asked of them."""

    nodes: int
    totals: int
    knots: int
    entries: int
    accuracy: float  # The relative error allowed in a bill.

    @classmethod
    def of(cls, pool: Pool, refine: int) -> "Resolution":
        """Lengths from the pool's shapes alone, each doubled `refine` times, or `HALVED`."""
        bits = jnp.finfo(pool.means.dtype).bits
        smooth = pool.support.size > _TOTALS and pool.means.size > MANY_MEMBERS
        if smooth or bits == 32:
            nodes = _NODES // 2
        else:
            nodes = 2 * _NODES if pool.support.size <= _FEW_TOTALS else _NODES
        affordable = 1 << (_MEMBER_CELLS // pool.means.size).bit_length()
        knots = min(max(affordable, _FEWEST_KNOTS), _MOST_KNOTS)
        sizes = nodes, _TOTALS, knots, _ENTRIES[bits]
        nodes, totals, knots, entries = (int(size * 2.0**refine) for size in sizes)
        accuracy = _ACCURACY[bits] * (_ROUGHER if refine == HALVED else 1)
        return cls(nodes, totals, knots, entries, accuracy)

    def work(self, pool: Pool) -> float:
        """About how many cells could be searched in the time of one round."""
        if pool.means.size > SMALL_POOL:
            return jnp.inf
        return 2 * self.nodes * self.totals + 2 * _FEWEST_KNOTS * pool.means.size


class Setting(NamedTuple):
    pool: Pool
    members: Membership
    limit: Array
    whole: YearLaw
    law: YearLaw  # `whole`, shortened.
    scale: CallScale
    sizes: Resolution

    @classmethod
    def of(cls, pool: Pool, disutility: Disutility, limit: Array, sizes: Resolution) -> "Setting":
        members = Membership(disutility, pool.means)
        ceiling = lax.stop_gradient(members.caps.sum())
        whole = YearLaw.of(pool, ceiling)
        scale = CallScale.of(whole, ceiling)
        return cls(pool, members, limit, whole, whole.shortened(sizes.totals), scale, sizes)

    def tilted_by(self, tilted: Array) -> "Setting":
        """With the law shortened so as to keep detail where E J comes from, too."""
        return self._replace(law=self.whole.shortened(self.sizes.totals, tilted))

    def levels(self, a: Array, marks: Array, start: Array | None = None) -> Array:
        """log J at the knots. With no `start`, `a` must put it near 0 at the mean total."""
        calls, mean = self.scale.inside(self.scale.calls(marks)), self.scale.mean
        if start is None:
            start = mean * jnp.log(calls / mean) / self.members.at_means()[1].sum()
        tol = jnp.asarray(_LAST_STEP + 100 * jnp.finfo(a.dtype).eps, a.dtype)
        return multiplier_at(self.members, a, calls, start, tol)

    def table(self, marks: Array, levels: Array, *, halved: bool = False) -> CallTable:
        return CallTable.through(self.scale, marks, levels, self.sizes.entries, halved=halved)
