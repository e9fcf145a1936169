PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: demo test lint reports bench test-wheel test-lowest

demo: $(VENV)/.installed
	$(BIN)/ipbounds run problems/portal_frame.toml

test: $(VENV)/.installed-dev
	$(BIN)/python -m pytest -q -n auto --maxprocesses 8

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

reports: $(VENV)/.installed
	$(BIN)/python reports/build.py
	$(BIN)/python reports/validation.py

# Installs each peer in an environment of its own, under .venvs/.
bench: $(VENV)/.installed
	$(BIN)/python benchmarks/compare.py $(WORK)

# An example from a built wheel, away from the checkout.
test-wheel: $(VENV)/.installed-dev
	set -e; python="$(abspath $(BIN))/python"; away=$$(mktemp -d); trap 'rm -r "$$away"' EXIT; \
	"$$python" -m pip install -q --no-deps --target "$$away" .; cd "$$away"; \
	"$$python" -m ipbounds example portal_frame > frame.toml; \
	"$$python" -m ipbounds run frame.toml | grep -F "[0.083328, 0.111573]"

# The tests on the lowest versions that pyproject.toml admits.
test-lowest:
	$(PYTHON) -m venv .venvs/lowest
	.venvs/lowest/bin/python -m pip install -q packaging
	.venvs/lowest/bin/python .ci/lowest_versions.py > .venvs/lowest/constraints.txt
	.venvs/lowest/bin/python -m pip install -q -c .venvs/lowest/constraints.txt -e ".[test]"
	.venvs/lowest/bin/python -m pytest -q -n auto

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	touch $@

$(VENV)/.installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[dev]"
	touch $@ $(VENV)/.installed
