PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
CUDA ?= cuda
PARITY = -m '' -k 'jax or backends or test_traced or test_batches or test_soft_oracle'

.PHONY: demo test test-slow test-gpu lint

demo: $(VENV)/installed
	$(BIN)/jaxmcf solve examples/telecom/arcs.csv
	$(BIN)/python examples/telecom/solve.py

test: $(VENV)/installed
	$(BIN)/pytest --numprocesses 2 --dist worksteal

test-slow: $(VENV)/installed
	$(BIN)/pytest -m slow

test-gpu: $(VENV)/installed
	$(BIN)/pip install --quiet --editable '.[$(CUDA)]'
	$(BIN)/python -c 'import jax, sys; sys.exit(jax.default_backend() == "cpu" and "JAX sees no GPU.")'
	XLA_PYTHON_CLIENT_PREALLOCATE=false $(BIN)/pytest --numprocesses auto --maxprocesses 12 --dist worksteal $(PARITY)
	$(BIN)/python benchmarks gpu

lint: $(VENV)/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

$(VENV)/installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@
