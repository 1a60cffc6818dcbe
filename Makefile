PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.ready

.PHONY: setup figures test lint lab bench lock

setup: $(READY)

$(READY): requirements.lock pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --no-deps -r requirements.lock
	$(BIN)/python -m pip install --quiet --no-deps --editable .
	touch $@
