PYTHON ?= python3
BIN := .venv/bin
PACKAGES := cli connectors conversion demo expectations impacts pipelines reports schemas store

.PHONY: demo test lint types bench install clean

demo: install
	$(BIN)/quarterhour demo

test: install
	$(BIN)/pytest -q -n 2 --dist worksteal

lint: types
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .

# mypy finds a package by its path, so the folders are linked together as they are installed.
types: install
	rm -rf build/types/quarterhour && mkdir -p build/types/quarterhour
	for part in api/*.py $(PACKAGES); do ln -s ../../../$$part build/types/quarterhour/; done
	cd build/types && ../../$(BIN)/mypy --config-file ../../pyproject.toml -p quarterhour

bench: install
	$(BIN)/python -m benchmarks $(ONLY)

install: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --disable-pip-version-check --constraint constraints.txt --editable '.[dev,dask,sftp,pgp,postgres]'
	touch $@

clean:
	rm -rf .venv build dist *.egg-info quarterhour-demo
