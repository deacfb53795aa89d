PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test stress bench lint docs notebooks

demo: .venv/core
	@echo "An example pool from the paper, split by the fair and Pareto optimal rule:"
	@$(BIN)/afpo solve examples/paper_pool.csv --summary --out demo.npz

test: .venv/test
	$(BIN)/pytest -q -n auto --maxprocesses 4

# Workers cannot print as they go, so -rP shows what each passing test printed at the end.
stress: .venv/test
	$(BIN)/pytest -q -n 2 -rP stress

bench: .venv/test
	$(BIN)/python -m benchmarks

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy

docs: .venv/docs
	$(BIN)/mkdocs build --strict

notebooks: .venv/dev
	$(BIN)/python notebooks/run.py

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	touch $@

.venv/test .venv/docs .venv/dev: .venv/%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[$*]"
	touch $@
