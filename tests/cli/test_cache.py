import os
import sys

import jax
import pytest

from afpo_jax.cli import _cache


@pytest.fixture
def settings(monkeypatch):
    """What would be set in JAX, whose cache cannot be moved once a process has used it."""
    found = {}
    monkeypatch.setattr(jax.config, "update", found.__setitem__)
    monkeypatch.delenv("AFPO_CACHE_DIR", raising=False)
    return found


def test_the_flag_beats_the_variable_which_beats_the_usual_folder(settings, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "platform", "linux")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    _cache.enable(None)
    assert settings["jax_compilation_cache_dir"] == str(tmp_path / "afpo_jax/afpo-compiled")
    monkeypatch.setenv("AFPO_CACHE_DIR", str(tmp_path / "variable"))
    _cache.enable(None)
    assert settings["jax_compilation_cache_dir"] == str(tmp_path / "variable/afpo-compiled")
    _cache.enable(str(tmp_path / "flag"))
    assert settings["jax_compilation_cache_dir"] == str(tmp_path / "flag/afpo-compiled")


def test_it_can_be_turned_off(settings):
    _cache.enable("off")
    assert settings == {"jax_enable_compilation_cache": False}


def test_an_unusable_or_shared_folder_is_passed_over(settings, tmp_path):
    (tmp_path / "file").touch()
    _cache.enable(str(tmp_path / "file"))
    (tmp_path / "afpo-compiled").mkdir()
    (tmp_path / "afpo-compiled").chmod(0o777)
    _cache.enable(str(tmp_path))
    assert settings == {}


def test_the_oldest_entries_go_first(settings, tmp_path, monkeypatch):
    (folder := tmp_path / "afpo-compiled").mkdir(0o700)
    for age, name in enumerate(["new-cache", "middle-cache", "old-cache", "notes"]):
        (folder / name).write_bytes(bytes(10))
        os.utime(folder / name, (100 - age, 100 - age))
    monkeypatch.setattr(_cache, "_MAX_BYTES", 25)
    _cache.enable(str(tmp_path))
    assert {entry.name for entry in folder.iterdir()} == {"new-cache", "middle-cache", "notes"}
