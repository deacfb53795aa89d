"""Keeping compiled code between runs, through JAX's persistent cache."""

import os
import re
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import jax

_MAX_BYTES = 256 * 2**20
_NAME = "afpo-compiled"
_TROUBLE = re.compile(r"Error (reading|writing) persistent compilation cache entry for '(\w*)")
_OFF = ("", "0", "off", "none")


def enable(folder: str | None) -> None:
    """Use `folder`, or else the usual one. A folder that cannot be used costs only time."""
    if folder is None:
        folder = os.environ.get("AFPO_CACHE_DIR")
    if folder is not None and folder.lower() in _OFF:
        jax.config.update("jax_enable_compilation_cache", False)
        return
    try:
        # A folder of its own, so that pruning never meets a file of the user's.
        path = (_usual_folder() if folder is None else Path(folder).expanduser()) / _NAME
        path.mkdir(mode=0o700, parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=path).close()
        if not _is_private(path):
            return
    except (OSError, RuntimeError):  # RuntimeError: there is no home folder.
        return
    _prune(path)
    jax.config.update("jax_compilation_cache_dir", str(path))
    # A run is many small programs, each of them below JAX's default threshold.
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)


def absorbs(warning: str) -> bool:
    """Whether a warning is about the cache, and so of no concern to the user.

    JAX never overwrites an entry, so one that was cut short is removed here to be made again.
    """
    found = _TROUBLE.match(warning)
    folder = Path(jax.config.values["jax_compilation_cache_dir"] or "")
    if found and found[1] == "reading" and folder.name == _NAME:
        with suppress(OSError):
            for entry in folder.glob(f"{found[2]}-*-cache"):
                entry.unlink()
    return bool(found)


def _usual_folder() -> Path:
    if sys.platform == "win32":
        return Path(os.environ.get("LOCALAPPDATA") or Path.home() / "AppData/Local") / "afpo_jax"
    if sys.platform == "darwin":
        return Path.home() / "Library/Caches/afpo_jax"
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "afpo_jax"


def _is_private(path: Path) -> bool:
    """The cache holds machine code, so nobody else may be able to write to it."""
    status = path.stat()
    return sys.platform == "win32" or (status.st_uid == os.getuid() and not status.st_mode & 0o022)


def _prune(path: Path) -> None:
    """Drop the oldest entries past the size limit. JAX's own limit needs a further package."""
    with suppress(OSError):  # Another run may be pruning too.
        entries = [(entry.stat(), entry) for entry in path.glob("*-cache")]
        size = 0
        for status, entry in sorted(entries, key=lambda pair: -pair[0].st_mtime):
            size += status.st_size
            if size > _MAX_BYTES:
                entry.unlink()
