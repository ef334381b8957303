PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint docs gallery newest benchmarks

demo: $(VENV)/installed
	$(BIN)/jaxhedge hedge examples/demo/demo.toml

test: $(VENV)/installed-dev
	$(BIN)/pytest -q -n auto --maxprocesses 8 --dist loadfile --no-loadscope-reorder

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

docs: $(VENV)/installed-dev
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict

gallery: $(VENV)/installed-dev
	PATH="$(abspath $(BIN)):$$PATH" python examples/gallery.py docs/pictures

newest:
	.ci/newest

benchmarks: $(VENV)/installed-dev
	$(BIN)/python -m benchmarks

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

# An editable install, unlike any other, leaves the package without bytecode.
$(VENV)/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	$(BIN)/python -m compileall -q jaxhedge
	touch $@

# pip would compile on one core, and the libraries' own tests too. As with pip, a file that fails is passed over.
$(VENV)/installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q --no-compile -e '.[dev]'
	-$(BIN)/python -m compileall -qq -j0 -x /tests/ jaxhedge $(VENV)/lib
	touch $@ $(VENV)/installed
