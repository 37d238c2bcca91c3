PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/installed
LOWEST ?= build/lowest
TESTS ?= -n auto --maxprocesses 4 --dist worksteal

.PHONY: demo test test-slow test-cuda test-lowest lint docs check-wheel benchmark install

demo: $(INSTALLED)
	$(BIN)/fhmodels demo -o runs/demo --overwrite

# One thread a worker: the tests run side by side.
test: $(INSTALLED)
	OMP_NUM_THREADS=1 $(BIN)/pytest -q $(TESTS) -m "not slow"

test-slow: $(INSTALLED)
	OMP_NUM_THREADS=1 $(BIN)/pytest -q -m slow

# Without a GPU, these run on the pretend one of tests/pretend_gpu.
HAS_GPU = $(BIN)/python -c 'import sys, torch; sys.exit(not torch.cuda.is_available())'
test-cuda: $(INSTALLED)
	OMP_NUM_THREADS=1 PYTHONPATH=tests $(BIN)/pytest -q -k cuda $$($(HAS_GPU) || echo -p pretend_gpu)

# The oldest versions that pyproject.toml allows. On Linux that torch is a download of several GB.
test-lowest:
	$(PYTHON) -m venv $(LOWEST)
	$(LOWEST)/bin/pip install --quiet --disable-pip-version-check -c constraints-lowest.txt -e ".[test]"
	OMP_NUM_THREADS=1 $(LOWEST)/bin/pytest -q $(TESTS)

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

docs: $(INSTALLED)
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env docs build/docs

check-wheel: $(INSTALLED)
	PYTHON=$(PYTHON) bash .ci/check-wheel

benchmark: $(INSTALLED)
	$(BIN)/python scripts/benchmark.py

install: $(INSTALLED)

$(INSTALLED): pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --disable-pip-version-check -c constraints.txt -e ".[test,lint,docs]"
	touch $@
