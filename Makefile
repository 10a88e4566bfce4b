PYTHON ?= python3
BIN := .venv/bin
PACKAGES := cli connectors conversion demo expectations impacts pipelines reports schemas store

.PHONY: demo test lint bench install clean

demo: install
	$(BIN)/quarterhour demo

test: install
	$(BIN)/pytest -q -n 2 --dist worksteal

# mypy finds a package by its path, so each top-level folder is linked in under `quarterhour`.
lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	mkdir -p build/types/quarterhour
	for package in $(PACKAGES); do ln -sfn ../../../$$package build/types/quarterhour/$$package; done
	cd build/types && ../../$(BIN)/mypy --config-file ../../pyproject.toml -p quarterhour

bench: install
	$(BIN)/python -m benchmarks $(ONLY)

install: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --disable-pip-version-check --constraint constraints.txt --editable '.[dev,dask]'
	touch $@

clean:
	rm -rf .venv build dist *.egg-info quarterhour-demo
