PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test docs bench accuracy clean

demo: .venv/.base
	$(BIN)/python vignettes/sis_khan.py build/demo

test: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports
	$(BIN)/mypy
	$(BIN)/pytest -n auto

docs: .venv/.dev
	$(BIN)/python docs/build_api.py build/api

bench: .venv/.bench
	@for script in benchmarks/speed_*.py; do $(BIN)/python $$script || exit 1; done

accuracy: .venv/.bench
	@for script in benchmarks/accuracy_*.py benchmarks/tables_sis.py; do $(BIN)/python $$script || exit 1; done

clean:
	rm -rf build dist
	find src -name __pycache__ -type d -prune -exec rm -rf {} +

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.base: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.dev .venv/.bench: .venv/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
