PYTHON ?= python3
BIN := .venv/bin
# The release that the documented figures were measured with. See docs/install.md for the CPU build.
TORCH ?= torch==2.13.0

.PHONY: demo test lint type docs bench install

demo: .venv/.installed
	$(BIN)/python -m training.demo runs/demo

test: .venv/.installed-for-tests
	OMP_NUM_THREADS=1 $(BIN)/python -m pytest -n auto --maxprocesses 4 --dist worksteal $(ARGS)

lint: .venv/.installed-for-tests
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-logo

type: .venv/.installed-for-tests
	$(BIN)/mypy

docs: .venv/.installed-for-docs
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict
	@echo "Open site/index.html. To search it too, run $(BIN)/mkdocs serve."

bench: .venv/.installed
	$(BIN)/python -m pip install --quiet --editable '.[bench]'
	$(BIN)/python -m benchmarks.speed $(ARGS)

install: .venv/.installed

.venv/.installed: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or newer is needed: try make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet '$(TORCH)' || echo "Could not install $(TORCH); taking the newest PyTorch."
	$(BIN)/python -m pip install --quiet --editable .
	$(BIN)/python -m compileall -q devcg_env agents training
	touch $@

.venv/.installed-for-tests: .venv/.installed
	$(BIN)/python -m pip install --quiet --editable '.[test]'
	touch $@

.venv/.installed-for-docs: .venv/.installed
	$(BIN)/python -m pip install --quiet --editable '.[docs]'
	touch $@
