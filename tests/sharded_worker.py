"""Solve a mixed pool over several CPU devices, and save this process's part of the answer.

Usage: sharded_worker.py OUT.npz DEVICES [PORT RANK], with two processes if a port is given.
"""

import re
import sys

import jax
import numpy as np

import afpo_jax as afpo
from afpo_jax import disutility as du
from tests.solver.pools import large_pool, sigmas

MEMBERS = 301
SPLIT = 170  # The first process holds this many.


def problem(members=slice(None)):
    """Interleaved Power and Bounded members."""
    pool = large_pool(MEMBERS)
    means, sigma = np.asarray(pool.means)[members], sigmas(MEMBERS)[members]
    bounded = np.arange(MEMBERS)[members] % 3 == 0
    parts = [du.Power(sigma[~bounded]), du.Bounded(9 * means[bounded], sigma[bounded])]
    return pool, means, du.Reordered(du.concatenate(parts), np.argsort(bounded, kind="stable"))


@jax.jit
def answers(pool, disutility):
    def spread(sigma):
        rule = afpo.solve(pool, disutility.with_parameters(sigma=sigma))
        shares = rule.shares(400.0)
        return (shares**2).mean() * shares.size / MEMBERS, (rule.log_alpha, shares)

    gradient, (log_alpha, shares) = jax.grad(spread, has_aux=True)(disutility.parameters()["sigma"])
    return {"log_alpha": log_alpha, "shares": shares, "gradient": gradient}


def exchanged_shapes(compiled):
    """The shapes of all that crosses between devices."""
    collective = (
        r"= (.*) (?:all-reduce|all-gather|all-to-all|collective-permute|reduce-scatter)\S*\("
    )
    results = re.findall(collective, compiled.as_text())
    return [shape for result in results for shape in re.findall(r"\[([\d,]*)\]", result)]


def main(out, devices, port=None, rank=None):
    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_num_cpu_devices", int(devices))
    if port is None:
        pool, _, disutility = problem()
        shards = afpo.sharding.shard(pool, disutility)
    else:
        address = f"127.0.0.1:{port}"
        jax.distributed.initialize(address, 2, int(rank), coordinator_bind_address=address)
        pool, means, disutility = problem(slice(SPLIT, None) if int(rank) else slice(SPLIT))
        shards = afpo.sharding.shard_local(pool.support, pool.probs, means, disutility)
    compiled = answers.lower(shards.pool, shards.disutility).compile()
    found = compiled(shards.pool, shards.disutility)
    sizes = [np.prod([int(d) for d in s.split(",") if d]) for s in exchanged_shapes(compiled)]
    np.savez(
        out,
        exchanged=sizes,
        held=sum(shard.data.size for shard in found["log_alpha"].addressable_shards),
        **{name: shards.local(values) for name, values in found.items()},
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
