PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip install --quiet --constraint constraints.txt

.PHONY: demo test lint wheel lowest slurm benchmarks clean

demo: $(VENV)/base-installed
	$(BIN)/t2ff demo

test: $(VENV)/dev-installed
	$(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 --dist worksteal

lint: $(VENV)/dev-installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-logo --no-cache
	$(BIN)/mypy

# Installs the built wheel, and nothing else of ours, outside the checkout and runs the demo there.
wheel:
	bash .ci/check-wheel $(PYTHON)

# Runs the main job on the oldest versions that pyproject.toml allows, in build/lowest.
lowest:
	bash .ci/check-lowest $(PYTHON)

# Runs the SLURM profile and the dask-jobqueue example on a one-node Slurm of its own.
slurm: $(VENV)/slurm-installed
	bash .ci/check-slurm $(BIN)/python

benchmarks: $(VENV)/benchmarks-installed

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/base-installed: pyproject.toml constraints.txt | $(BIN)/python
	$(PIP) --editable .
	touch $@

$(VENV)/%-installed: pyproject.toml constraints.txt | $(BIN)/python
	$(PIP) --editable ".[$*]"
	touch $@

clean:
	rm -rf $(VENV) build/lowest dist .mypy_cache .pytest_cache .ruff_cache
