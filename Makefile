PYTHON ?= python3
BIN := .venv/bin
SUBPACKAGES := scenarios baselines envs agents study rapp cli configs
TREE := .venv/tree
# The install writes no bytecode. Unless imports do, each of the tests' many processes compiles anew.
unexport PYTHONDONTWRITEBYTECODE

# Beside a clone that is named iabgym, Python would import that folder as an empty package before it
# asks the editable install. A real package on its path wins, so the environment $(1) gets a link.
define link_package
mkdir -p $(1)/linked && ln -sfn $(CURDIR)/core $(1)/linked/iabgym
echo $(CURDIR)/$(1)/linked > "$$($(1)/bin/python -c 'import site; print(site.getsitepackages()[0])')/iabgym-link.pth"
endef

.PHONY: demo docs test test-slow test-all test-lowest checked lint install constraints

demo: install  ## train two policies, and compare them with the baselines
	$(BIN)/iabgym demo

docs: install  ## run the tutorial and build the manual; any warning, such as a broken link, fails it
	rm -rf site
	$(BIN)/sphinx-build --quiet --fail-on-warning --conf-dir docs . site
	cp site/README.html site/index.html
	rm -rf jupyter_execute

test: checked
	$(BIN)/pytest -n auto -m "not slow"

test-slow: install
	$(BIN)/pytest -n auto -m slow

test-all: checked
	$(BIN)/pytest -n auto

test-lowest:  ## the tests, on the lowest version of each library that pyproject.toml allows
	$(PYTHON) -m venv .venv-lowest
	sed -nE 's/^[^#]*"([a-zA-Z0-9_-]+)(\[[a-z0-9]+\])?>=([0-9.]+)[,"].*/\1==\3/p' pyproject.toml \
		| grep -v setuptools > .venv-lowest/floors.txt
	.venv-lowest/bin/pip install --quiet -c .venv-lowest/floors.txt -e ".[test]"
	$(call link_package,.venv-lowest)
	export NUMBA_CACHE_DIR=$(CURDIR)/.venv-lowest/compiled; \
		.venv-lowest/bin/iabgym warm-up && .venv-lowest/bin/pytest -n auto -m "not slow"

checked:  # lints while it compiles
	$(MAKE) -j2 install lint

# The linters cannot follow an editable install of mapped folders, so they get a tree of links.
lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf $(TREE) && mkdir -p $(TREE)/iabgym
	ln -s $(CURDIR)/core/* $(addprefix $(CURDIR)/,$(SUBPACKAGES)) $(TREE)/iabgym
	MYPYPATH=$(TREE) $(BIN)/mypy -p iabgym
	cd $(TREE) && ../bin/lint-imports --no-logo $(CURDIR)/pyproject.toml

install: .venv/installed
	$(BIN)/iabgym warm-up

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --no-compile -c constraints.txt -e ".[dev]" setuptools
	$(call link_package,.venv)
	touch $@

constraints:  ## pin what is installed now
	$(BIN)/pip freeze --all --exclude-editable --exclude pip | sed 's/+cpu//' > constraints.txt
