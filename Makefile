PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin

# The install links file by file, so it is redone when a file comes or goes.
FILES := $(shell find models stream consumers -type f -not -path '*/__pycache__/*' | sort | cksum | cut -d' ' -f1)

.PHONY: demo test test-kafka test-long install kernels checked-kernels kafka bench detection chaos fuzz docs clean

demo: install
	@$(BIN)/graphtide demo

test: $(VENV)/extra-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-logo
	NUMBA_BOUNDSCHECK=1 $(BIN)/graphtide compile & $(BIN)/mypy stream models consumers && wait $$!
	OMP_NUM_THREADS=1 $(BIN)/pytest --numprocesses 2 --dist loadfile --no-loadscope-reorder

# KAFKA_VERSION=3.9.1 chooses another broker, here and for `test` and `chaos`.
test-kafka: $(VENV)/extra-test checked-kernels
	OMP_NUM_THREADS=1 $(BIN)/pytest -m 'kafka and not long' $(ARGS)

test-long: $(VENV)/extra-test checked-kernels
	OMP_NUM_THREADS=1 $(BIN)/pytest -m long $(ARGS)

install: $(VENV)/linked-$(FILES)

# Ahead of time, so that no timeout or measurement includes it. Tests run with bounds checks.
kernels: install
	$(BIN)/graphtide compile

checked-kernels: install
	NUMBA_BOUNDSCHECK=1 $(BIN)/graphtide compile

kafka: install
	@$(BIN)/python -m deploy.broker $(ARGS)

bench: $(VENV)/extra-bench kernels
	$(BIN)/python -m benchmarks $(ARGS)

detection: $(VENV)/extra-bench
	$(BIN)/python -m benchmarks.detection $(ARGS)

chaos: $(VENV)/extra-test kernels
	$(BIN)/python -m tests.chaos $(ARGS)

fuzz: $(VENV)/extra-fuzz
	OMP_NUM_THREADS=1 $(BIN)/python -m tests.fuzz $(ARGS)

docs: install
	$(BIN)/python -m tools.reference
	$(BIN)/python -m tools.transcripts

clean:
	rm -rf $(VENV) build *.egg-info

INSTALL = $(BIN)/pip install --quiet --constraint constraints.txt --config-settings editable_mode=strict

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("graphtide needs Python 3.11 or later; try make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/linked-$(FILES): pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) --editable .
	@rm -f $(VENV)/linked-* && touch $@

$(VENV)/extra-%: pyproject.toml constraints.txt | install
	$(INSTALL) --editable '.[$*]'
	@touch $@
