PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint wheel benchmarks

demo: .venv/installed
	$(BIN)/jaxhedge hedge examples/demo/demo.toml

test: .venv/installed-dev
	$(BIN)/pytest -q -n auto --maxprocesses 8 --dist loadfile --no-loadscope-reorder

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

wheel: .venv/installed-dev
	.ci/check-wheel

benchmarks: .venv/installed-dev
	$(BIN)/python -m benchmarks

$(BIN)/python:
	$(PYTHON) -m venv .venv

# An editable install, unlike any other, leaves the package without bytecode.
.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	$(BIN)/python -m compileall -q jaxhedge
	touch $@

# pip would compile on one core, and the libraries' own tests too. As with pip, a file that fails is passed over.
.venv/installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q --no-compile -e '.[dev]'
	-$(BIN)/python -m compileall -qq -j0 -x /tests/ jaxhedge .venv/lib
	touch $@ .venv/installed
