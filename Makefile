# Each target makes the environment that it needs.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
READY := $(VENV)/.ready

.PHONY: demo test notebooks lint bench accuracy published peers

demo: $(READY)
	$(BIN)/cubesar demo

test: $(READY)
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadfile

notebooks: $(READY)
	$(BIN)/pip install --quiet --only-binary :all: jupyterlab
	$(BIN)/jupyter lab --ip 127.0.0.1 notebooks

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(READY)
	$(BIN)/python -m benchmarks.phoenix

accuracy: $(READY)
	$(BIN)/python -m benchmarks.accuracy

published: $(READY)
	$(BIN)/python -m benchmarks.published

# The peers are not dependencies, and MintPy is GPL, so they get an environment of their own.
peers:
	$(PYTHON) -m venv $(VENV)-peers
	$(VENV)-peers/bin/pip install --quiet mintpy==1.6.4 dolphin==0.42.9 --editable ".[all]"
	$(VENV)-peers/bin/python -m benchmarks.peers

$(READY): pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --only-binary :all: --editable ".[all,dev]"
	touch $@
