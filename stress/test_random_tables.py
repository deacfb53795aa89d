"""Many more of the seeded tables that tests/tables/test_random_tables.py reads."""

from pathlib import Path

import jax
import pytest

from tests.tables.random_tables import check_damaged, check_round_trip

MEMBERS = Path(__file__).parents[1] / "examples/members.csv"
COUNT = 1_250

pytestmark = [
    pytest.mark.filterwarnings("error::RuntimeWarning"),
    pytest.mark.parametrize("seeds", [range(k * COUNT, (k + 1) * COUNT) for k in range(4)]),
]


@pytest.fixture(autouse=True)
def float64():
    """As in the command. The damage includes amounts that float32 cannot hold."""
    with jax.enable_x64(True):
        yield


def test_a_table_in_any_style_reads_back_or_is_refused_by_name(tmp_path, seeds):
    assert sum(check_round_trip(seed, tmp_path / "table.csv") for seed in seeds) > 0.85 * COUNT


def test_a_damaged_table_gives_numbers_or_a_message(tmp_path, seeds):
    members = MEMBERS.read_text(encoding="utf-8")
    assert 0 < sum(check_damaged(seed, tmp_path / "table.csv", members) for seed in seeds) < COUNT
