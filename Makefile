PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test bench lint notebooks

demo: .venv/core
	$(BIN)/afpo solve examples/paper_pool.csv

test: .venv/test
	$(BIN)/pytest -q -n auto --maxprocesses 4

bench: .venv/test
	$(BIN)/python -m benchmarks

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

notebooks: .venv/dev
	$(BIN)/python notebooks/run.py

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	touch $@

.venv/test .venv/dev: .venv/%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[$*]"
	touch $@
