"""The `afpo` command."""

import io
import logging
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

import jax

from afpo_jax._solver.status import ConvergenceError
from afpo_jax.cli import _cache, _commands
from afpo_jax.cli._arguments import parser
from afpo_jax.cli._progress import Progress
from afpo_jax.tables._writing import as_aligned, as_csv

__all__ = ["main"]

_FAILED, _BAD_INPUT, _INTERRUPTED, _PIPE_CLOSED = 1, 2, 130, 141


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, in float64, and return its exit status."""
    options = parser().parse_args(argv)
    jax.config.update("jax_enable_x64", True)
    try:
        with warnings.catch_warnings(), Progress(sys.stderr) as progress:
            warnings.showwarning = _as_notice
            _cache.enable(options.cache_dir)
            columns = getattr(_commands, options.command)(options, progress)
        if columns is not None:
            _print(columns)
    except BrokenPipeError:
        # Otherwise Python fails again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _PIPE_CLOSED
    except OSError as error:
        return _fail(f"{error.filename}: {error.strerror}" if error.filename else error, _BAD_INPUT)
    except (ValueError, ImportError) as error:
        return _fail(error, _BAD_INPUT)
    except ConvergenceError as error:
        return _fail(error, _FAILED)
    except MemoryError:
        return _fail("out of memory: use a smaller table or grid, or a larger machine", _FAILED)
    except KeyboardInterrupt:
        return _INTERRUPTED
    return 0


def _as_notice(message: Warning | str, *_: Any, **__: Any) -> None:
    if not _cache.absorbs(str(message)):
        logging.getLogger(__name__).warning(str(message))


def _fail(message: object, status: int) -> int:
    print(f"afpo: error: {message}", file=sys.stderr)
    return status


def _print(columns: _commands.Columns) -> None:
    on_terminal = sys.stdout.isatty()
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A file gets UTF-8 whatever the locale, so that every name survives.
        encoding = sys.stdout.encoding if on_terminal else "utf-8"
        sys.stdout.reconfigure(encoding=encoding, errors="backslashreplace")
    text = as_aligned(columns) if on_terminal else as_csv(columns)
    # Unbuffered Python ignores a write that stops short. A second write then meets the error.
    sys.stdout.writelines((text[:-1], text[-1]))
    sys.stdout.flush()
