from pathlib import Path

import pytest

from tests.tables.random_tables import check_damaged, check_round_trip

MEMBERS = Path(__file__).parents[2] / "examples/members.csv"

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def test_a_table_in_any_style_reads_back_or_is_refused_by_name(tmp_path):
    assert sum(check_round_trip(seed, tmp_path / "table.csv") for seed in range(400)) > 340


def test_a_damaged_table_gives_numbers_or_a_message(tmp_path):
    members = MEMBERS.read_text(encoding="utf-8")
    read = sum(check_damaged(seed, tmp_path / "table.csv", members) for seed in range(400))
    assert 0 < read < 400
