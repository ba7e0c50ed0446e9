# `make demo` and `make test` need only Python 3.11 or later. Both set up VENV first.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint benchmark

demo: $(VENV)/.run
	$(BIN)/mpirun -n 2 $(BIN)/darkexp sweep -o demo/family.zarr
	$(BIN)/darkexp info demo/family.zarr
	$(BIN)/darkexp plot demo/family.zarr -o demo

test: $(VENV)/.test
	$(BIN)/pytest -n 2 --dist worksteal $(ARGS)

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/shellcheck jobs/* tests/jobs/*.sh .ci/run

benchmark: $(VENV)/.test
	$(BIN)/python benchmarks/run.py $(ARGS)

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.run: setup.cfg | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable ".[mpich]"
	@touch $@

$(VENV)/.test $(VENV)/.lint: $(VENV)/.%: $(VENV)/.run
	$(BIN)/pip install --quiet --disable-pip-version-check --editable ".[$*]"
	@touch $@
