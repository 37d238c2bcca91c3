PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/installed

.PHONY: demo test lint check-wheel benchmark install

demo: $(INSTALLED)
	$(BIN)/fhmodels demo -o runs/demo --overwrite

# One thread a worker: the tests run side by side.
test: $(INSTALLED)
	OMP_NUM_THREADS=1 $(BIN)/pytest -q -n auto --maxprocesses 4

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

check-wheel: $(INSTALLED)
	PYTHON=$(PYTHON) bash .ci/check-wheel

benchmark: $(INSTALLED)
	$(BIN)/python scripts/benchmark.py

install: $(INSTALLED)

$(INSTALLED): pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --disable-pip-version-check -c constraints.txt -e ".[test,lint]"
	touch $@
