PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
INSTALL = $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt
# One worker a core, each with one BLAS thread. A file stays on one worker, with its fixtures.
PYTEST = OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -n logical --dist loadfile

.PHONY: demo test quick lowest lint types tree docs bench

demo: $(VENV)/.base
	$(BIN)/atp demo

test: $(VENV)/.dev
	$(PYTEST)

quick: $(VENV)/.dev
	$(PYTEST) -q -m "not slow"

# The demo and the quick tests on the last commit, at the lowest versions that we allow.
lowest:
	PYTHON=$(PYTHON) .ci/lowest

lint: $(VENV)/.dev tree
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	cd build/tree && $(abspath $(BIN))/lint-imports --no-cache --no-logo ../../pyproject.toml

types: $(VENV)/.dev tree
	cd build/tree && $(abspath $(BIN))/mypy --config-file ../../pyproject.toml \
		--cache-dir ../../.mypy_cache -p atp

# The source as it is installed, which is how import-linter and mypy must see it.
tree:
	@rm -rf build/tree && mkdir -p build/tree && cp -pR atp build/tree
	@cp -pR evaluation features selection build/tree/atp

docs: $(VENV)/.dev
	$(BIN)/python -m sphinx --quiet --fail-on-warning --fresh-env docs build/site
	@echo Open build/site/index.html

# These two variables can hold OpenBLAS, and so the peers, below their best.
bench: $(VENV)/.bench
	env -u OPENBLAS_CORETYPE -u OPENBLAS_L2_SIZE $(BIN)/python -m bench $(ONLY)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.base: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) -e .
	touch $@

$(VENV)/.dev: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) -e ".[dev]"
	touch $@

$(VENV)/.bench: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) -e ".[dev,bench]"
	touch $@
