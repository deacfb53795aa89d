"""Ctrl-C and running out of memory."""

import gc
import os
import signal
import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import pytest

from afpo_jax import _interrupt
from afpo_jax.cli import _solve, main
from afpo_jax.files._atomic import replacing

SOLVE = ["solve", "members.csv", "--out", "rule.npz", "--cache-dir", "off"]
posix = pytest.mark.skipif(sys.platform == "win32", reason="sends SIGINT")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("rule.npz").write_bytes(b"old")
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield lambda: {entry.name: entry.read_bytes() for entry in tmp_path.iterdir()}
    signal.signal(signal.SIGINT, previous)


def solving(monkeypatch, work):
    def solve(options, progress):
        with replacing(options.out) as file:
            file.write(b"new")
        work()
        return {"member": ["Hill"]}

    monkeypatch.setattr(_solve, "run", solve)


def python(*arguments, **options):
    root = str(Path(_interrupt.__file__).parents[1])
    return subprocess.Popen(
        [sys.executable, *arguments],
        env=os.environ | {"PYTHONPATH": root},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        **options,
    )


@pytest.mark.parametrize(("flag", "text"), [("--help", b"settle"), ("--version", b"afpo 0.")])
def test_help_and_version_do_not_import_jax(flag, text):
    out, err = python("-X", "importtime", "-m", "afpo_jax", flag).communicate(timeout=60)
    imported = {line.rpartition(b"|")[2].strip() for line in err.splitlines()}
    assert text in out and b"afpo_jax.cli" in imported and not imported & {b"jax", b"numpy"}


@pytest.mark.parametrize(("program", "setting"), [("afpo", b"4"), ("other", b"None")])
def test_only_the_command_stops_idle_blas_threads_spinning(program, setting, monkeypatch):
    monkeypatch.delenv("OPENBLAS_THREAD_TIMEOUT", raising=False)
    code = f"import os, sys; sys.argv = [{program!r}, '--help']; import afpo_jax; "
    process = python("-c", code + "print(os.getenv('OPENBLAS_THREAD_TIMEOUT'))")
    assert process.communicate(timeout=60)[0].strip() == setting


@posix
def test_ctrl_c_while_jax_is_imported(folder):
    process = python("-X", "importtime", "-m", "afpo_jax", *SOLVE)
    next(line for line in process.stderr if b"jax._src" in line)
    process.send_signal(signal.SIGINT)
    out, err = process.communicate(timeout=60)
    assert (process.returncode, out) == (130, b"") and b"Traceback" not in err


@posix
def test_ctrl_c_ends_a_call_that_never_returns_and_removes_the_draft(folder):
    script = """
import hashlib, os
from afpo_jax.files._atomic import replacing
from afpo_jax.cli import _solve, run
def solve(options, progress):
    with replacing(options.out) as file:
        os.write(1, b"!")
        hashlib.pbkdf2_hmac("sha512", b"", b"", 2**28)  # Minutes in C, like a compilation.
_solve.run = solve
run()
"""
    process = python("-c", script, *SOLVE)
    try:
        assert process.stdout.read(1) == b"!" and len(folder()) == 2
        process.send_signal(signal.SIGINT)
        assert process.communicate(timeout=30) == (b"", b"")
    finally:
        process.kill()
    assert process.returncode == 130 and folder() == {"rule.npz": b"old"}


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
def test_ctrl_c_that_the_garbage_collector_swallows_still_counts(folder, monkeypatch, capsys):
    def collect():
        gc.callbacks.append(lambda *_: signal.raise_signal(signal.SIGINT))
        gc.collect(0)
        gc.callbacks.pop()

    solving(monkeypatch, collect)
    assert main(SOLVE) == 130
    assert folder() == {"rule.npz": b"old"} and capsys.readouterr().out == ""
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    solving(monkeypatch, lambda: None)
    assert main(SOLVE) == 0 and folder() == {"rule.npz": b"new"} and not _interrupt.cleanups


def test_ctrl_c_while_printing_keeps_the_old_file(folder, monkeypatch):
    solving(monkeypatch, lambda: None)
    monkeypatch.setattr(
        "afpo_jax.cli._running._print", lambda *_: signal.raise_signal(signal.SIGINT)
    )
    assert main(SOLVE) == 130 and folder() == {"rule.npz": b"old"}


def test_a_table_that_cannot_be_printed_does_not_cost_the_rule(folder, monkeypatch):
    def full(*_):
        raise OSError("No space left on device")

    solving(monkeypatch, lambda: None)
    monkeypatch.setattr("afpo_jax.cli._running._print", full)
    assert main(SOLVE) == 2 and folder() == {"rule.npz": b"new"}


@pytest.mark.parametrize(
    ("typed", "seen", "expected"),
    [
        ("python -X dev -m afpo_jax solve x", "-m solve x", True),
        ("python -mafpo_jax", "-m", True),
        ("python bin/afpo solve", "bin/afpo solve", True),
        ("python -m mine afpo_jax", "-m afpo_jax", False),
        ("python afpo.py", "afpo.py", False),
        ("python", "", False),
    ],
)
def test_only_the_command_gives_up_its_signals(monkeypatch, typed, seen, expected):
    monkeypatch.setattr(sys, "orig_argv", typed.split())
    monkeypatch.setattr(sys, "argv", seen.split())
    assert _interrupt._started_as_the_command() is expected


@pytest.mark.parametrize("allocate", [jnp.zeros, lambda n: jax.jit(lambda: jnp.arange(n) + 1)()])
def test_xla_out_of_memory_exits_1_with_the_message(folder, monkeypatch, capsys, allocate):
    # More than a 64-bit machine can address, so that it fails without touching any memory.
    solving(monkeypatch, lambda: allocate(2**55).block_until_ready())
    assert main(SOLVE) == 1 and folder() == {"rule.npz": b"old"}
    assert capsys.readouterr().err.startswith("afpo: error: out of memory: use a smaller")


def test_other_errors_are_not_taken_for_a_lack_of_memory(folder, monkeypatch):
    def fail(error):
        raise error

    solving(monkeypatch, lambda: fail(ValueError("member 'Out of Memory Ltd' has no row")))
    assert main(SOLVE) == 2
    solving(monkeypatch, lambda: fail(jax.errors.JaxRuntimeError("INTERNAL: a fault")))
    with pytest.raises(jax.errors.JaxRuntimeError):
        main(SOLVE)
