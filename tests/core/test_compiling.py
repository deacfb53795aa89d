"""Small concrete calls are compiled lightly, and all others as `jax.jit` would."""

import gc
import threading

import jax
import numpy as np
import pytest

from afpo_jax._core import compiling, quick_jit


@pytest.fixture
def levels(monkeypatch):
    """The level of optimisation of each program that is made: None for XLA's own."""
    seen, jit = [], jax.jit

    def recording(function, compiler_options=None, **options):
        if function.__name__ == "double":
            seen.append((compiler_options or {}).get("xla_backend_optimization_level"))
        return jit(function, compiler_options=compiler_options, **options)

    monkeypatch.setattr(jax, "jit", recording)
    return seen


def double(x):
    return 2 * x


def test_a_call_that_is_made_often_is_optimised(levels):
    often = quick_jit(cells=lambda x: 3e6)(double)
    for expected in ([0], [0], [0, 1], [0, 1]):
        assert often(np.ones(2)).tolist() == [2, 2]
        assert levels == expected


def test_a_keyword_is_refused_and_not_ignored():
    scaled = quick_jit(cells=np.size)(lambda x, by=1: by * x)
    for call in (scaled, scaled.start):
        with pytest.raises(TypeError, match="give by by position"):
            call(1.0, by=2)


def test_a_large_call_is_fully_optimised(levels):
    assert quick_jit(cells=lambda x: np.inf)(double)(1.0) == 2
    assert levels == [None]


def test_concrete_input_under_a_transformation_takes_no_options(levels):
    inner = quick_jit(cells=np.size)(double)
    assert jax.jit(lambda y: y + inner(np.float64(1)))(1.0) == 3
    assert jax.grad(inner)(1.0) == 2
    assert levels == [None]


@pytest.fixture
def compilers():
    """For each compilation of `double`, whether it was on the test's own thread."""
    seen = []

    def listen(event, _, fun_name=None, **__):
        if event.endswith("backend_compile_duration") and fun_name == "jit(double)":
            seen.append(threading.current_thread() is own)

    own = threading.current_thread()
    jax.monitoring.register_event_duration_secs_listener(listen)
    yield seen
    jax.monitoring.unregister_event_duration_listener(listen)


def test_a_prepared_program_is_compiled_once_on_another_thread(compilers):
    light = quick_jit(cells=np.size)(double)
    assert light.prepare(jax.ShapeDtypeStruct((11,), float)).shape == (11,)
    assert light.prepare(np.ones(11)) is None
    assert [light(np.full(11, x)).sum() for x in (1.0, 2.0)] == [22, 44]
    assert compilers == [False]


def test_a_started_call_is_compiled_once_on_another_thread(compilers):
    light, given = quick_jit(cells=np.size)(double), np.ones(12)
    assert [light.start(given)().sum(), light.start(2 * given)().sum()] == [24, 48]
    assert compilers == [False]


def test_only_a_light_call_goes_to_another_thread(compilers):
    large, light = (quick_jit(cells=cells)(double) for cells in (lambda x: np.inf, np.size))
    assert large.start(np.ones(13))().sum() == 26
    assert jax.grad(lambda x: light.start(x)().sum())(np.ones(13)).sum() == 26
    assert compilers and all(compilers)


def test_a_started_call_follows_the_settings_of_its_callers_thread():
    second = jax.devices()[1]
    with jax.enable_x64(False), jax.default_device(second):
        found = quick_jit(cells=np.size)(double).start(np.ones(2))()
    assert found.dtype == np.float32 and found.devices() == {second} and found.tolist() == [2, 2]


@pytest.mark.parametrize("collecting", [True, False])
def test_a_first_call_that_fails_leaves_the_collector_and_the_error_as_they_were(collecting):
    def refuse(x):
        raise ValueError("refused")

    (gc.enable if collecting else gc.disable)()
    try:
        with pytest.raises(ValueError, match="refused") as error:
            quick_jit(cells=np.size)(refuse)(1.0)
        assert gc.isenabled() == collecting
    finally:
        gc.enable()
    assert "BeforeTransformation" not in repr(error.value.__cause__)


def test_an_option_that_xla_does_not_know_does_no_harm(levels, monkeypatch):
    monkeypatch.setattr(compiling, "_OPTIONS", {"xla_option_of_another_version": True})
    monkeypatch.setattr(compiling, "_options", compiling._options.__wrapped__)
    assert quick_jit(cells=np.size)(double)(1.0) == 2
    assert levels == [0]
