PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo docs test test-slow lint calibrate bench bench-history

# The shell blocks of the page, each line shown before it runs.
demo: $(VENV)/.io $(VENV)/.plot
	sed -n '/^```sh/,/^```$$/{/```/!p;}' docs/registry.md | PATH="$(abspath $(BIN)):$$PATH" sh -ev
	$(BIN)/python examples/ten_million.py

docs: $(VENV)/.docs
	PATH="$(abspath $(BIN)):$$PATH" mkdocs build

test: $(VENV)/.test
	$(BIN)/pytest -n auto --maxprocesses 4 -m 'not slow' $(ARGS)

test-slow: $(VENV)/.test
	$(BIN)/pytest -n auto --maxprocesses 4 -m slow $(ARGS)

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

calibrate: $(VENV)/.test
	$(BIN)/python -m calibration $(ARGS)
	$(if $(ARGS),,$(BIN)/python -m calibration.tails)
	$(if $(ARGS),,$(BIN)/python -m calibration.population)
	$(if $(ARGS),,$(BIN)/python -m calibration.interim)

# lifelines holds pandas back, so the peers get an environment of their own.
bench:
	$(MAKE) VENV=.venv-bench .venv-bench/.bench
	.venv-bench/bin/pytest benchmarks -q --benchmark-quiet $(ARGS)
	.venv-bench/bin/python -m benchmarks.beside_plain
	.venv-bench/bin/python -m benchmarks.regression
	.venv-bench/bin/python -m benchmarks.population
	.venv-bench/bin/python -m benchmarks.design
	.venv-bench/bin/python -m benchmarks.resources
	.venv-bench/bin/python -m benchmarks.start_up
	.venv-bench/bin/python -m benchmarks.text_files

bench-history:
	$(MAKE) VENV=.venv-bench .venv-bench/.bench
	cd benchmarks && ../.venv-bench/bin/asv machine --yes && ../.venv-bench/bin/asv run $(or $(ARGS),HEAD^!)

# A stamp file per extra.
$(VENV)/.%: pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	touch $@
