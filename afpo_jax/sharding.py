"""Spread the members of a pool over devices and processes.

The solver touches members only elementwise and through sums and maxima. So once the arrays are
sharded, `solve` and its gradient need nothing more: XLA exchanges a few scalars for each node.
"""

from typing import Literal, NamedTuple

import chex
import jax
import numpy as np
from jax import Array
from jax.experimental import multihost_utils
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from afpo_jax._core import Numbers, enforce, floats, member_count, non_negative, own_settings
from afpo_jax._solver import validate
from afpo_jax.disutility import Disutility, require_disutility
from afpo_jax.pool import Pool

__all__ = ["Shards", "shard", "shard_local"]


class Shards(NamedTuple):
    """A pool and disutility ready for `solve`.

    Each process's members are followed by padding, so that devices hold equal parts. Padding has
    no expected loss, so it pays nothing and changes nothing.
    """

    pool: Pool
    disutility: Disutility
    members: int  # How many real members this process holds.

    def local(self, values: Array) -> np.ndarray:
        """This process's members of a result, such as `rule.alpha`, shares or a gradient."""
        chex.assert_shape(
            values,
            (..., {self.pool.means.size, self.members}),
            custom_message="the last axis of values must run over the members",
            exception_type=ValueError,
        )
        holders = sorted(
            (place[-1].start or 0, place[-1].stop)
            for place in self.pool.means.sharding.addressable_devices_indices_map(
                self.pool.means.shape
            ).values()
            if place is not None
        )
        if values.is_fully_addressable or values.is_fully_replicated:
            whole = np.asarray(values)
            parts = [whole[..., start:stop] for start, stop in holders]
        else:
            held = sorted(values.addressable_shards, key=lambda shard: shard.index[-1].start or 0)
            parts = [np.asarray(shard.data) for shard in held]
        return np.concatenate(parts, axis=-1)[..., : self.members]


@own_settings()
def shard(pool: Pool, disutility: Disutility, mesh: Mesh | None = None) -> Shards:
    """Spread a pool over the devices of one process: those of `mesh`, or by default all."""
    validate(pool, disutility)
    if _flat(mesh).is_multi_process:
        raise ValueError("this mesh spans processes: give each its own members with shard_local")
    return shard_local(pool.support, pool.probs, pool.means, disutility, mesh)


@own_settings()
def shard_local(
    support: Numbers,
    probs: Numbers,
    means: Numbers,
    disutility: Disutility,
    mesh: Mesh | None = None,
) -> Shards:
    """Join the members held by each process into one pool. Every process must call this.

    Args:
        support, probs: the law of the whole pool's total, the same in every process.
        means, disutility: this process's members. Counts may differ between processes, but the
            families and their order must not.
        mesh: by default, all devices of all processes.
    """
    mesh = _flat(mesh)
    support, probs, means = (
        floats(support, "support"),
        floats(probs, "probs"),
        floats(means, "means"),
    )
    require_disutility(disutility, "disutility")
    count = member_count(means=means, disutility=range(disutility.size or means.size))
    if not count or not means.ndim:
        raise ValueError("means must list this process's members, and there must be at least one")
    enforce(non_negative(np.asarray(means), "the expected loss in means"))

    devices = len(mesh.local_devices)
    each, brought = -(-count // devices), np.asarray(means).sum()
    if mesh.is_multi_process:
        each = int(multihost_utils.process_allgather(np.int32(each)).max())
        brought = multihost_utils.process_allgather(brought).sum()
    Pool(support, probs, [brought])  # Raises if the law is bad, or the means do not match it.

    def everywhere(values: Array) -> Array:
        sharding = NamedSharding(mesh, PartitionSpec())
        return jax.make_array_from_process_local_data(sharding, np.asarray(values), values.shape)

    def spread(values: Array, mode: Literal["edge", "constant"] = "edge") -> Array:
        widths = [(0, each * devices - count)] + [(0, 0)] * (values.ndim - 1)
        return jax.make_array_from_process_local_data(
            NamedSharding(mesh, PartitionSpec("members")),
            np.pad(np.asarray(values), widths, mode=mode),
            (each * mesh.size, *values.shape[1:]),
        )

    pool = Pool(everywhere(support), everywhere(probs), spread(means, "constant"))
    return Shards(pool, jax.tree.map(spread, disutility.aligned(count)), count)


def _flat(mesh: Mesh | None) -> Mesh:
    return Mesh(np.ravel(jax.devices() if mesh is None else mesh.devices), ("members",))  # type: ignore[arg-type]
