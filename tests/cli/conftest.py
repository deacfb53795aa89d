import shutil
from pathlib import Path

import pytest

from afpo_jax.cli import main
from tests.damaged_rules import WITH_RESERVE, WITH_SCENARIOS

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture
def afpo(tmp_path, monkeypatch, capsys):
    shutil.copytree(EXAMPLES, tmp_path, dirs_exist_ok=True)
    shutil.copy(WITH_SCENARIOS, tmp_path / "growers.npz")
    shutil.copy(WITH_RESERVE, tmp_path / "reserve.npz")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("AFPO_CACHE_DIR", "off")

    def run(line, status=0):
        try:
            found = main(line.split())
        except SystemExit as stop:
            found = stop.code
        printed = capsys.readouterr()
        assert found == status, printed.err
        return printed

    return run
