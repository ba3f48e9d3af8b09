PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint

demo: .venv/installed
	rm -rf build/demo
	$(BIN)/mrm init build/demo
	$(BIN)/mrm check build/demo/study.toml
	$(BIN)/mrm run build/demo/study.toml

# Hundreds of the tests' processes import the package, and Python may be told to cache no bytecode.
test: .venv/installed-test
	$(BIN)/python -m compileall -q mrm_dist benchmarks
	$(BIN)/pytest -n 4 --dist loadgroup

lint: .venv/installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --disable-pip-version-check -e .
	touch $@

# One of the extras: test, lint or benchmark.
.venv/installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --disable-pip-version-check -e '.[$*]'
	touch $@
