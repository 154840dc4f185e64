PYTHON ?= python3
DATA ?= ../shared/corpus
ITERATIONS ?= 2000
BIN := .venv/bin

.PHONY: demo test test-lowest test-windows lint install-check paper bench

demo: .venv/run.stamp
	$(BIN)/cbss demo -o out/demo

test: .venv/dev.stamp
	$(BIN)/pytest --numprocesses auto --maxprocesses 4

# The tests that are not marked slow, on the oldest version of each package that pyproject.toml allows.
test-lowest: .venv/lowest.stamp
	.venv/lowest/bin/pytest --numprocesses auto --maxprocesses 4 -m "not slow"

# The tests of files, batches and commands, with Windows' Python under Wine.
WINDOWS_TESTS ?= tests/test_system.py tests/files tests/batch tests/cli
test-windows: | $(BIN)/python
	bash scripts/test_windows.sh $(BIN)/python --numprocesses 2 $(WINDOWS_TESTS)

lint: .venv/dev.stamp
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/mypy --platform win32 cbss/system.py

install-check: .venv/dev.stamp
	sh scripts/check_install.sh $(BIN)/python

paper: .venv/plot.stamp
	$(BIN)/python -m scripts.paper.reproduce_paper "$(DATA)" -o out/paper --iterations $(ITERATIONS)

bench: .venv/peers.stamp
	$(BIN)/python -m scripts.benchmarks.bench_pds
	$(BIN)/python -m scripts.benchmarks.bench_speed

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("cbss needs Python 3.11 or newer: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/run.stamp: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/lowest.stamp: pyproject.toml | $(BIN)/python
	$(PYTHON) -m venv .venv/lowest
	.venv/lowest/bin/pip install --quiet --editable ".[test]" $$($(BIN)/python scripts/lowest.py)
	touch $@

# One stamp for each optional extra.
.venv/%.stamp: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
