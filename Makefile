PYTHON ?= python3
PORT ?= 5000
BIN = .venv/bin

.PHONY: demo test lint bench suites install

demo: .venv/demo-installed
	cd sample_projects && ../$(BIN)/flask --app flask_shop run --port $(PORT)

test: install
	$(BIN)/pytest

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	PYTHONPATH=integrations $(BIN)/lint-imports

bench: install
	$(BIN)/python -m benchmarks

# For a part: make suites ONLY="allauth tests/apps/mfa"
suites:
	$(PYTHON) -m tests.suites $(ONLY)

install: .venv/all-installed

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/demo-installed: pyproject.toml setup.cfg | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[flask]'
	touch $@

.venv/all-installed: pyproject.toml setup.cfg requirements-dev.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet --requirement requirements-dev.txt
	touch $@
