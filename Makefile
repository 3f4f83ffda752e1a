PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin

# The install links file by file, so it is redone when a file comes or goes.
FILES := $(shell find api models stream consumers -type f -not -path '*/__pycache__/*' | sort | cksum | cut -d' ' -f1)

.PHONY: demo test test-kafka test-long test-deploy test-versions test-newest test-lowest install kernels checked-kernels kafka bench detection chaos fuzz docs clean

demo: install
	@$(BIN)/graphtide demo

test: $(VENV)/extra-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-logo
	NUMBA_BOUNDSCHECK=1 $(BIN)/graphtide compile & $(BIN)/mypy api stream models consumers && wait $$!
	OMP_NUM_THREADS=1 $(BIN)/pytest --numprocesses 2 --dist loadfile --no-loadscope-reorder

# KAFKA_VERSION=3.9.1 chooses another broker, here and for `test` and `chaos`.
test-kafka: $(VENV)/extra-test checked-kernels
	OMP_NUM_THREADS=1 $(BIN)/pytest -m 'kafka and not long' $(ARGS)

test-long: $(VENV)/extra-test checked-kernels
	OMP_NUM_THREADS=1 $(BIN)/pytest -m long $(ARGS)

# As root on Debian, with buildah, debootstrap and micromamba. docs/deploy.md says what it runs.
test-deploy: $(VENV)/extra-test build/tools build/debian
	PATH="$(CURDIR)/build/tools/bin:$$PATH" $(BIN)/pytest tests/deploy/check_*.py $(ARGS)

test-versions: test-newest test-lowest

# Neither uses constraints.txt: these are the two ends of what `pip install` may give a user.
test-newest: build/tools
	$(CONDA) --prefix $(CURDIR)/build/newest python
	$(call test-in,build/newest)

test-lowest: build/tools
	$(CONDA) --prefix $(CURDIR)/build/lowest python=3.11
	$(UV) pip compile --quiet --python build/lowest/bin/python --resolution lowest-direct --no-deps \
		--extra metis --extra msk --extra registry pyproject.toml >build/lowest/constraints.txt
	$(call test-in,build/lowest,--constraint build/lowest/constraints.txt)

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

CONDA := micromamba create --yes --quiet --override-channels --channel conda-forge
UV := build/tools/bin/uv

# setuptools would pack a deleted file that is still in build/lib.
define test-in
rm -rf build/lib
$(UV) pip install --python $(1)/bin/python --reinstall-package graphtide $(2) '.[test]'
OMP_NUM_THREADS=1 $(1)/bin/python -m pytest $(ARGS)
endef

build/tools:
	$(CONDA) --prefix $(CURDIR)/$@ docker-compose etcd kubernetes-client kubernetes-server uv

# Stands in for python:3.11-slim, so that no registry is needed. It trusts what this machine trusts.
build/debian:
	rm -rf $@.partial && mkdir -p build
	debootstrap --variant=minbase --include=ca-certificates,python-is-python3,python3-venv \
		bookworm $@.partial >$@.log
	cp /etc/ssl/certs/ca-certificates.crt $@.partial/etc/ssl/machine.crt
	printf '[global]\ncert = /etc/ssl/machine.crt\n' >$@.partial/etc/pip.conf
	mv $@.partial $@
