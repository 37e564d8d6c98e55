# Each target makes the environment that it needs.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
FOR_USE := $(VENV)/.for-use
FOR_DEVELOPMENT := $(VENV)/.for-development
INSTALL := $(BIN)/pip install --quiet --no-compile --only-binary :all:
PEERS ?= $(VENV)-peers
# Packages are installed uncompiled, which is quicker if each module is then compiled only once.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test notebooks lint bench accuracy published stress

demo: $(FOR_USE)
	$(BIN)/cubesar demo

test: $(FOR_DEVELOPMENT)
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal

notebooks: $(FOR_USE)
	$(INSTALL) jupyterlab
	$(BIN)/jupyter lab --ip 127.0.0.1 notebooks

lint: $(FOR_DEVELOPMENT)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

accuracy: $(FOR_DEVELOPMENT)
	$(BIN)/python -m benchmarks.accuracy
	$(BIN)/python -m benchmarks.pairs
	$(BIN)/python -m benchmarks.distributed

published: $(FOR_DEVELOPMENT)
	$(BIN)/python -m benchmarks.published

# For example: make stress STRESS="--hardness 2 --scenes 16"
stress: $(FOR_DEVELOPMENT)
	$(BIN)/python -m benchmarks.stress $(STRESS)

bench: $(PEERS)/.ready
	$(PEERS)/bin/python -m benchmarks.peers
	$(PEERS)/bin/python -m benchmarks.exhaustive kernel
	$(PEERS)/bin/python -m benchmarks.phoenix

# The peers are not dependencies, and some are GPL or bar commercial use, so they live apart.
$(PEERS)/.ready: pyproject.toml benchmarks/peers/requirements.txt
	$(PYTHON) -m venv $(PEERS)
	$(PEERS)/bin/pip install --quiet --requirement benchmarks/peers/requirements.txt --editable ".[all]"
	touch $@

$(FOR_USE): pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(INSTALL) --editable ".[all]"
	touch $@

$(FOR_DEVELOPMENT): pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(INSTALL) --editable ".[all,dev]"
	touch $@ $(FOR_USE)
