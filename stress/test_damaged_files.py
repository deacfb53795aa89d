"""Table files of every format, damaged at random: no traceback, crash or hang."""

import faulthandler
import random

import jax
import numpy as np
import pytest

import afpo_jax as afpo
from tests.tables import damage
from tests.tables.test_events import MELT, PLAIN
from tests.tables.test_long import CLAIMS
from tests.tables.test_periods import MPLT, SPLT

_PATIENCE_SECONDS = 600


@pytest.mark.parametrize("seed", [1, 2, 3])
@pytest.mark.parametrize("kind", damage.samples())
def test_a_damaged_file_is_refused_by_name(tmp_path, kind, seed):
    faulthandler.dump_traceback_later(_PATIENCE_SECONDS, exit=True)
    try:
        assert damage.fuzz(damage.samples()[kind], tmp_path / "damaged", seed, tries=700) > 200
    finally:
        faulthandler.cancel_dump_traceback_later()


def _scenarios(path):
    return afpo.read_members({"member": [1, 2]}, path).scenarios.sum(axis=0)


def _events(path):
    return afpo.read_members({"member": [1, 2]}, events=path).model.loss


def _claims(path):
    return afpo.read_losses(path, ["1", "2"], add_rows=True, year=2020)


_NUMBERED = CLAIMS.replace("Hill", "1").replace("Valley", "2")
_LONG = {
    "scenarios": (_NUMBERED, _scenarios),
    "claims": (_NUMBERED, _claims),
    "splt": (SPLT, _scenarios),
    "mplt": (MPLT, _scenarios),
    "melt": (MELT, _events),
    "events": (PLAIN, _events),
}
_JUNK = ["", "0", "-1", "nan", "inf", "1e-300", "1e300", "0.0000005", "2000000000", "Total", "x"]


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("kind", _LONG)
def test_a_damaged_long_table_gives_numbers_or_a_message(tmp_path, kind):
    (text, read), rng, path, refused = _LONG[kind], random.Random(0), tmp_path / "long.csv", 0
    for _ in range(400):
        header, *rows = (line.split(",") for line in text.splitlines())
        column, junk = rng.randrange(len(header)), rng.choice(_JUNK)
        for row in rng.choice([rows, [rng.choice(rows)]]):
            row[column] = junk
        content = "\n".join(map(",".join, [header, *rows])).encode()
        path.write_bytes(damage.damaged(content, rng) if rng.random() < 0.3 else content)
        try:
            with jax.enable_x64(True):
                assert np.isfinite(read(path)).all(), path.read_bytes()
        except ValueError as error:
            assert str(error).startswith(str(path)), path.read_bytes()
            refused += 1
    assert 0 < refused < 400
