"""Notices and progress on standard error."""

import logging
import os
import threading
import time
from contextlib import suppress
from typing import Self, TextIO

from afpo_jax import _interrupt

_QUIET_SECONDS = 0.5
_REDRAW_SECONDS = 0.2


class Progress(logging.Handler):
    """Prints the package's notices and, on a terminal, one line that says what is going on.

    A thread draws the line, since compiling and solving give no chance to.
    """

    def __init__(self, stream: TextIO) -> None:
        super().__init__(logging.WARNING)
        self._stream = stream
        self._text = ""
        self._drawn = 0
        self._drawing = threading.Lock()
        self._finished = threading.Event()
        self._thread = threading.Thread(target=self._keep_drawing, daemon=True)

    def __call__(self, stage: str, done: int = 0, total: int = 0) -> None:
        self._text = f"{stage} {done:,}/{total:,}" if total > 1 else stage

    def __enter__(self) -> Self:
        logging.getLogger("afpo_jax").addHandler(self)
        if self._stream.isatty():
            with _interrupt.uninterrupted():
                _interrupt.cleanups.append(self._wipe_for_good)
            self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        logging.getLogger("afpo_jax").removeHandler(self)
        self._finished.set()
        if self._thread.is_alive():
            self._thread.join()
        self._draw("")
        with _interrupt.uninterrupted(), suppress(ValueError):
            _interrupt.cleanups.remove(self._wipe_for_good)

    def _wipe_for_good(self) -> None:
        """The process is about to end, with the terminal's echo of ^C after the line."""
        if self._drawing.acquire(timeout=_REDRAW_SECONDS) and self._drawn:
            os.write(self._stream.fileno(), f"\r{' ' * (self._drawn + len('^C'))}\r".encode())

    def emit(self, record: logging.LogRecord) -> None:
        self._draw("", above=f"afpo: note: {record.getMessage()}\n")

    def _keep_drawing(self) -> None:
        start = time.monotonic()
        wait = _QUIET_SECONDS
        while not self._finished.wait(wait):
            try:
                width = os.get_terminal_size(self._stream.fileno()).columns or 80
            except OSError:
                width = 80
            self._draw(f"{self._text} ({time.monotonic() - start:.0f} s)"[: width - 1])
            wait = _REDRAW_SECONDS

    def _draw(self, line: str, above: str = "") -> None:
        with self._drawing:
            wipe = f"\r{' ' * self._drawn}\r" if self._drawn else ""
            self._stream.write(wipe + above + line)
            self._stream.flush()
            self._drawn = len(line)
