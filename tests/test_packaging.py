import re
import tomllib
from collections import Counter
from pathlib import Path

import pytest

import afpo_jax as afpo
from afpo_jax.cli import main

ROOT = Path(__file__).parents[1]


def test_the_build_the_package_the_citation_and_the_command_give_one_version(capsys):
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text())
    source = (ROOT / settings["tool"]["hatch"]["version"]["path"]).read_text()
    assert f'__version__ = "{afpo.__version__}"' in source
    assert f"\nversion: {afpo.__version__}\n" in (ROOT / "CITATION.cff").read_text()
    with pytest.raises(SystemExit):
        main(["--version"])
    assert capsys.readouterr().out == f"afpo {afpo.__version__}\n"


def test_no_two_classes_share_a_name():
    source = "\n".join(path.read_text("utf-8") for path in (ROOT / "afpo_jax").rglob("*.py"))
    counts = Counter(re.findall(r"^class (\w+)", source, re.M))
    # `disutility` and `losses` were each released with these two, and rule files record them.
    assert {name: n for name, n in counts.items() if n > 1} == {"Concatenated": 2, "Reordered": 2}
