import tomllib
from pathlib import Path

import pytest

import afpo_jax as afpo
from afpo_jax.cli import main

ROOT = Path(__file__).parents[1]


def test_the_build_the_package_and_the_command_give_one_version(capsys):
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text())
    source = (ROOT / settings["tool"]["hatch"]["version"]["path"]).read_text()
    assert f'__version__ = "{afpo.__version__}"' in source
    with pytest.raises(SystemExit):
        main(["--version"])
    assert capsys.readouterr().out == f"afpo {afpo.__version__}\n"
