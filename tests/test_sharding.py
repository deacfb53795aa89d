"""Devices are fixed when JAX starts, so these tests run the solver in processes of their own."""

import os
import socket
import subprocess
import sys
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest

import afpo_jax as afpo
from afpo_jax import disutility as du
from tests.sharded_worker import MEMBERS, answers, problem


@pytest.fixture(scope="module")
def on_one_device():
    pool, _, disutility = problem()
    return answers(pool, disutility)


def run_workers(folder, *argument_lists):
    # A proxy would take gRPC's loopback traffic elsewhere.
    environment = {k: v for k, v in os.environ.items() if not k.lower().endswith("_proxy")}
    files = [folder / f"{rank}.npz" for rank in range(len(argument_lists))]
    workers = [
        subprocess.Popen(
            [sys.executable, "-m", "tests.sharded_worker", file, *map(str, arguments)],
            cwd=Path(__file__).parents[1],
            env=environment | {"JAX_PLATFORMS": "cpu"},
        )
        for file, arguments in zip(files, argument_lists, strict=True)
    ]
    try:
        assert [worker.wait(timeout=300) for worker in workers] == [0] * len(workers)
    finally:
        for worker in workers:
            worker.kill()
    return [dict(np.load(file)) for file in files]


def assert_same_answer(parts, expected):
    for name, values in expected.items():
        joined = np.concatenate([part[name] for part in parts])
        np.testing.assert_allclose(joined, values, rtol=0, atol=1e-12)
    for part in parts:
        assert 0 < part["exchanged"].max() <= 8  # One block of nodes.


def test_three_devices_agree_with_one(tmp_path, on_one_device):
    assert_same_answer(run_workers(tmp_path, [3]), on_one_device)


def test_two_processes_each_hold_only_their_own_members(tmp_path, on_one_device):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    parts = run_workers(tmp_path, [1, port, 0], [1, port, 1])
    assert_same_answer(parts, on_one_device)
    assert all(part["held"] < 0.6 * MEMBERS for part in parts)


def test_local_means_must_add_up_to_the_law():
    with pytest.raises(ValueError, match="must sum to E S"):
        afpo.sharding.shard_local([0, 2], [0.5, 0.5], [0.2, 0.3], du.Power(2))


def test_local_refuses_a_result_whose_last_axis_is_not_the_members():
    shards = afpo.sharding.shard(afpo.Pool([0, 6], [0.5, 0.5], [1, 1, 1]), du.Power(2))
    by_member = jnp.ones((7, shards.pool.means.size))
    assert shards.local(by_member).shape == (7, 3)
    with pytest.raises(ValueError, match="last axis"):
        shards.local(by_member.T)
