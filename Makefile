PYTHON ?= python3
BIN := .venv/bin
PACKAGES := core scenarios baselines envs agents study cli configs
SOURCES := $(shell find $(PACKAGES) -not -path '*/__pycache__*' -type f)

.PHONY: demo test test-all checked lint install constraints

demo: install  ## label, imitate, fine-tune, and compare with the solvers
	$(BIN)/python train.py
	$(BIN)/python evaluate.py

test: checked
	$(BIN)/pytest -n auto -m "not slow"

test-all: checked
	$(BIN)/pytest -n auto

checked:  # lints while it compiles
	$(MAKE) -j2 install lint

lint: .venv/linked
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy -p iabgym
	cd build && ../$(BIN)/lint-imports --no-logo ../pyproject.toml

install: .venv/compiled

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --no-compile -c constraints.txt -e ".[dev]" setuptools
	touch $@

# A strict editable install is a tree of links, which mypy can follow. Making it anew picks up
# new files and drops compiled code that an edit has outdated.
.venv/linked: .venv/installed $(SOURCES)
	$(BIN)/pip install --quiet --no-deps --no-build-isolation -e . --config-settings editable_mode=strict
	touch $@

.venv/compiled: .venv/linked
	$(BIN)/iabgym warm-up
	touch $@

constraints:  ## pin what is installed now
	$(BIN)/pip freeze --all --exclude-editable --exclude pip | sed 's/+cpu//' > constraints.txt
