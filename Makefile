PYTHON ?= python3
BIN := .venv/bin
SOURCE_FOLDERS := api cli connectors conversion demo expectations impacts pipelines reports schemas store
LIST_SOURCE_FILES := find $(SOURCE_FOLDERS) -type f -not -path '*/__pycache__/*' | LC_ALL=C sort

.PHONY: demo test lint types bench install clean FORCE

demo: install
	$(BIN)/quarterhour demo

test: install
	$(BIN)/pytest -q -n 2 --dist worksteal

lint: types
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .

types: install
	$(BIN)/mypy -p quarterhour

bench: install
	$(BIN)/python -m benchmarks $(ONLY)

install: .venv/installed

# A strict editable install links each source file into build/, where editors and mypy find the `quarterhour` package.
.venv/installed: pyproject.toml constraints.txt build/source-files.txt
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --disable-pip-version-check --constraint constraints.txt \
		--config-settings editable_mode=strict --editable '.[dev,dask,sftp,pgp,postgres]'
	touch $@

# This list is rewritten only when a source file comes or goes, and the links are then made again.
build/source-files.txt: FORCE
	@mkdir -p build
	@$(LIST_SOURCE_FILES) | cmp -s - $@ || $(LIST_SOURCE_FILES) > $@

clean:
	rm -rf .venv build dist *.egg-info quarterhour-demo
