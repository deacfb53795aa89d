"""Ctrl-C in the `afpo` command: stop at once with status 130, and leave nothing behind.

KeyboardInterrupt cannot be relied on for that. Python drops one that is raised in a callback of
the garbage collector, where JAX keeps one, and raises none until a compilation has ended. So a
thread waits for the signal and ends the process itself.

A program that imports the library keeps its own handling of signals.
"""

import gc
import os
import signal
import socket
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

STATUS = 130

# What to undo on stopping. Change it only inside `uninterrupted`.
cleanups: list[Callable[[], None]] = []

_pressed = False
_lock = threading.RLock()
_wakeup: list[socket.socket] = []  # Both ends, which must stay open.


def take_over() -> None:
    """From here on Ctrl-C ends the process, unless it was started with Ctrl-C ignored."""
    if not _is_ours_to_handle():
        return
    _wakeup.extend(socket.socketpair())
    waiting, written = _wakeup
    written.setblocking(False)
    signal.set_wakeup_fd(written.fileno())
    signal.signal(signal.SIGINT, _note)
    threading.Thread(target=_watch, args=(waiting,), daemon=True).start()


@contextmanager
def remembered() -> Iterator[None]:
    """In another program's process, raise KeyboardInterrupt as usual, but let `check` know."""
    global _pressed
    if not _is_ours_to_handle():
        yield
        return

    def note_and_raise(*_: object) -> None:
        _note()
        raise KeyboardInterrupt

    signal.signal(signal.SIGINT, note_and_raise)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        _pressed = False


def check() -> None:
    """Call this before a step that cannot be undone."""
    if _pressed:
        raise KeyboardInterrupt


@contextmanager
def uninterrupted() -> Iterator[None]:
    """A short step that the process is not ended in the middle of."""
    with _lock:
        yield


def finish() -> None:
    """The results are being put in place, so it is too late to say that nothing was written."""
    if _wakeup:
        _lock.acquire()  # Never released.
    check()


def _is_ours_to_handle() -> bool:
    is_main = threading.current_thread() is threading.main_thread()
    return is_main and signal.getsignal(signal.SIGINT) is signal.default_int_handler


def _note(*_: object) -> None:
    global _pressed
    _pressed = True


def _watch(waiting: socket.socket) -> None:
    while waiting.recv(1)[0] != signal.SIGINT:
        pass
    with _lock:
        for cleanup in list(cleanups):
            with suppress(Exception):
                cleanup()
        os._exit(STATUS)


def _started_as_the_command() -> bool:
    if sys.argv[:1] == ["-m"]:  # Python is still looking for the module, which it names last.
        return sys.orig_argv[-len(sys.argv)].removeprefix("-m") == "afpo_jax"
    return bool(sys.argv) and os.path.basename(sys.argv[0]) in ("afpo", "afpo.exe")


def asked_only_about_the_command() -> bool:
    """Whether this process is `afpo --help` or `afpo --version`."""
    return _started_as_the_command() and sys.argv[1:2] in (["-h"], ["--help"], ["--version"])


# The package imports this module first, and then JAX, which takes a second or more. No code of
# the command itself can run before that.
if _started_as_the_command():
    take_over()
    gc.set_threshold(200_000, 20, 100)  # Importing and tracing make millions of objects that stay.
    # Idle BLAS threads would spin for 2^26 cycles or more, on cores that the compiler needs.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")
