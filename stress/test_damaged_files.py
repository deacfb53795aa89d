"""Table files of every format, damaged at random: no traceback, crash or hang."""

import faulthandler

import pytest

from tests.tables import damage

_PATIENCE_SECONDS = 600


@pytest.mark.parametrize("seed", [1, 2, 3])
@pytest.mark.parametrize("kind", damage.samples())
def test_a_damaged_file_is_refused_by_name(tmp_path, kind, seed):
    faulthandler.dump_traceback_later(_PATIENCE_SECONDS, exit=True)
    try:
        assert damage.fuzz(damage.samples()[kind], tmp_path / "damaged", seed, tries=2000) > 200
    finally:
        faulthandler.cancel_dump_traceback_later()
