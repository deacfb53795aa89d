"""The rule-file loader on 24,000 damaged files."""

import contextlib

import jax
import pytest

from afpo_jax import settle
from tests.damaged_rules import WITH_MODEL, WITH_SCENARIOS, check_corruption, check_edits

pytestmark = [
    pytest.mark.parametrize("fixture", [WITH_MODEL, WITH_SCENARIOS], ids=["model", "scenarios"]),
    pytest.mark.parametrize("seed", range(1, 5)),
]


def test_corruption_is_noticed_or_harmless(tmp_path, fixture, seed):
    with jax.enable_x64(seed % 2 == 0):
        check_corruption(fixture, tmp_path / "rule.npz", seed, 2500)


def test_an_edited_file_is_refused_or_gives_bills_that_add_up(tmp_path, fixture, seed):
    with jax.enable_x64(True):
        for agreement in check_edits(fixture, tmp_path / "rule.npz", seed, 500):
            with contextlib.suppress(ValueError):
                bills = settle(agreement, 350)
                assert sum(bills.shares) + (bills.recovery or 0) == 350
