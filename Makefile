# Each target makes the environment that it needs.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
READY := $(VENV)/.ready
PEERS ?= $(VENV)-peers
# Packages are installed uncompiled, which is quicker if each module is then compiled only once.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test notebooks lint bench accuracy published

demo: $(READY)
	$(BIN)/cubesar demo

test: $(READY)
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal

notebooks: $(READY)
	$(BIN)/pip install --quiet --only-binary :all: jupyterlab
	$(BIN)/jupyter lab --ip 127.0.0.1 notebooks

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

accuracy: $(READY)
	$(BIN)/python -m benchmarks.accuracy

published: $(READY)
	$(BIN)/python -m benchmarks.published

bench: $(PEERS)/.ready
	$(PEERS)/bin/python -m benchmarks.peers
	$(PEERS)/bin/python -m benchmarks.exhaustive kernel
	$(PEERS)/bin/python -m benchmarks.phoenix

# The peers are not dependencies, and some are GPL or bar commercial use, so they live apart.
$(PEERS)/.ready: pyproject.toml benchmarks/peers/requirements.txt
	$(PYTHON) -m venv $(PEERS)
	$(PEERS)/bin/pip install --quiet --requirement benchmarks/peers/requirements.txt --editable ".[all]"
	touch $@

$(READY): pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --no-compile --only-binary :all: --editable ".[all,dev]"
	touch $@
