PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin

# The tests start hundreds of processes, and each would compile the source again if byte-code were not kept.
PYTEST := PYTHONDONTWRITEBYTECODE= OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n auto --dist worksteal
AXE := $(VENV)/node_modules/axe-core/axe.min.js

.PHONY: demo test test-slow test-all lint

demo: $(VENV)/core.stamp
	rm -rf build/demo
	$(BIN)/calarchive demo build/demo

test: $(VENV)/test.stamp
	$(PYTEST) -m "not slow"

test-slow: $(VENV)/test.stamp $(AXE)
	$(PYTEST) -m slow

test-all: $(VENV)/test.stamp $(AXE)
	$(PYTEST)

# mypy and import-linter cannot follow the mapping of solver/, cli/ and migrations/, so they read an installed copy.
lint: $(VENV)/lint.stamp
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf build
	$(BIN)/pip install --quiet --no-deps --target build/installed .
	cd build/installed && ../../$(BIN)/mypy --config-file ../../pyproject.toml --cache-dir ../../.mypy_cache -p calarchive
	cd build/installed && ../../$(BIN)/lint-imports --no-cache --config ../../pyproject.toml

$(VENV)/core.stamp: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet -e '.[web]'
	touch $@

$(VENV)/test.stamp: $(VENV)/core.stamp
	$(BIN)/pip install --quiet -e '.[test]'
	touch $@

$(VENV)/lint.stamp: $(VENV)/test.stamp
	$(BIN)/pip install --quiet -e '.[lint]'
	touch $@

# Without npm, the tests of the pages' accessibility are skipped.
$(AXE): | $(VENV)/core.stamp
	-npm install --silent --no-save --ignore-scripts --prefix $(VENV) axe-core@4.10.3
