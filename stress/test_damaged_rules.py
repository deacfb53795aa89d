"""The rule-file loader on 48,000 damaged files."""

import contextlib

import jax
import pytest

from afpo_jax import settle
from tests.damaged_rules import (
    WITH_EVENTS,
    WITH_MODEL,
    WITH_RESERVE,
    WITH_SCENARIOS,
    check_corruption,
    check_edits,
)

pytestmark = [
    pytest.mark.parametrize(
        "fixture",
        [WITH_MODEL, WITH_SCENARIOS, WITH_EVENTS, WITH_RESERVE],
        ids=lambda path: path.stem,
    ),
    pytest.mark.parametrize("seed", range(1, 5)),
]


def test_corruption_is_noticed_or_harmless(tmp_path, fixture, seed):
    with jax.enable_x64(seed % 2 == 0):
        check_corruption(fixture, tmp_path / "rule.npz", seed, 2500)


def test_an_edited_file_is_refused_or_gives_bills_that_add_up(tmp_path, fixture, seed):
    with jax.enable_x64(True):
        for agreement in check_edits(fixture, tmp_path / "rule.npz", seed, 500):
            with contextlib.suppress(ValueError):
                bills = settle(agreement, 350, reserve=0 if fixture == WITH_RESERVE else None)
                assert sum(bills.shares) + bills.recovery - (bills.closing_reserve or 0) == 350
