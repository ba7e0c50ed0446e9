# `make demo` and `make test` need only Python 3.11 or later. Both set up VENV first.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PYTEST := $(BIN)/pytest -n 2 --dist worksteal

.PHONY: demo test test-slow lint docs benchmark

demo: $(VENV)/.run
	$(BIN)/mpirun -n 2 $(BIN)/darkexp sweep -o demo/family.zarr
	$(BIN)/darkexp info demo/family.zarr
	$(BIN)/darkexp plot demo/family.zarr -o demo
	$(BIN)/mpirun -n 2 $(BIN)/darkexp sweep --beta-outer -0.5:0.5:3 --L0 0.5,2 --b 1:3:401 -o demo/grid.zarr
	$(BIN)/darkexp plot demo/grid.zarr -o demo/grid

test: $(VENV)/.test
	$(PYTEST) -m "not slow" $(ARGS)

# The rest: tests that take long, or need SLURM or a heavy package.
test-slow: $(VENV)/.test $(VENV)/.peers
	$(PYTEST) -m slow $(ARGS)

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/shellcheck jobs/* darkexp_hpc/parallel/slurm.sh tests/jobs/*.sh .ci/run

# The manual, in build/docs. A warning fails it.
docs: $(VENV)/.test $(VENV)/.docs
	$(BIN)/sphinx-build --fail-on-warning --keep-going --quiet docs build/docs

# ARGS name parts of run.py, unless SCRIPTS names another script. These need your data, or Agama:
BY_NAME_ONLY = $(addprefix benchmarks/,sparc.py energies.py agama_export.py)
BENCHMARKS = $(filter-out $(BY_NAME_ONLY),$(shell grep -l __main__ benchmarks/*.py))
SCRIPTS ?= $(if $(ARGS),benchmarks/run.py,$(BENCHMARKS))
benchmark: $(VENV)/.test $(VENV)/.benchmark
	set -e; for script in $(SCRIPTS); do $(BIN)/python $$script $(ARGS); done

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.run: setup.cfg | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable ".[mpich]"
	@touch $@

$(VENV)/.test $(VENV)/.peers $(VENV)/.lint $(VENV)/.docs $(VENV)/.benchmark: $(VENV)/.%: $(VENV)/.run
	$(BIN)/pip install --quiet --disable-pip-version-check --editable ".[$*]"
	@touch $@
