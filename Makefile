PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo lint test lowest docs bench accuracy clean

demo: .venv/.base
	$(BIN)/python docs/site/weave.py --show build/demo vignettes/sis_khan.py

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports
	$(BIN)/mypy

test: lint
	$(BIN)/pytest -n auto

lowest:
	$(PYTHON) -m venv --clear build/lowest
	$(PYTHON) tests/lowest.py > build/lowest/pins.txt
	build/lowest/bin/python -m pip install --quiet --requirement build/lowest/pins.txt .
	build/lowest/bin/pytest -n auto tests/design tests/assessment tests/estimators \
		tests/test_invariance.py tests/engine/runtime/test_runner.py \
		tests/engine/inference/test_separation.py tests/engine/adapters

docs: .venv/.dev
	rm -rf build/vignettes
	$(BIN)/python docs/site/weave.py build/vignettes vignettes/*.py
	$(BIN)/mkdocs build --strict
	@echo "Open build/site/index.html"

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
