# Every target builds .venv first if it is missing or older than the lists of libraries.
PYTHON ?= python3
CORES ?= 2

BIN := .venv/bin
INSTALLED := .venv/.installed
DEVELOPMENT := .venv/.development
DOCUMENTATION := .venv/.documentation
# A file's tests stay in one process, so that they share their fixtures.
PYTEST_PARALLEL := $(BIN)/python -m pytest --numprocesses $(CORES) --dist loadfile
export PATH := $(CURDIR)/$(BIN):$(PATH)

.PHONY: help install develop demo demo-all test test-slow test-keys test-install test-lowest test-conda test-slurm lint docs constraints
.DELETE_ON_ERROR:

help: ## list the targets
	@sed -n 's/^\([a-z-]*\):.*## \(.*\)/\1:\2/p' Makefile | awk -F: '{printf "make %-13s %s\n", $$1, $$2}'

install: $(INSTALLED) ## build .venv with the tested versions

develop: $(DEVELOPMENT) ## add the tools of testing and linting to .venv

demo: install ## run the main job on a synthetic cohort; writes results/report.html
	$(BIN)/longshape run --cores $(CORES)

demo-all: install ## the same with every analysis on; writes results/everything/report.html
	$(BIN)/longshape run --cores $(CORES) --configfile config/everything.yaml

test: develop ## run the tests
	$(PYTEST_PARALLEL) $(PYTEST_ARGS)

test-slow: develop ## run the tests that take too long for `make test`
	$(PYTEST_PARALLEL) -m slow $(PYTEST_ARGS)

test-keys: develop ## change each config key in turn, and check what would run again
	$(BIN)/python -m pytest --numprocesses $(CORES) -m keys tests/workflow/test_every_key.py $(PYTEST_ARGS)

test-install: develop ## install from a wheel and from a git URL, and run the main job from each
	$(BIN)/python -m pytest -m install tests/install/test_installed.py $(PYTEST_ARGS)

test-lowest: develop ## run the demo with the lowest versions that pyproject.toml allows; needs micromamba
	$(BIN)/python -m pytest -rs -m install tests/install/test_environments.py -k lowest $(PYTEST_ARGS)

test-conda: develop ## build envs/longshape.yaml, and run the demo in it; needs micromamba
	$(BIN)/python -m pytest -rs -m install tests/install/test_environments.py -k conda $(PYTEST_ARGS)

test-slurm: develop ## as root on Debian: run a cohort through a SLURM of its own, on loopback
	sh envs/debian.sh iproute2 munge slurm-client slurmctld slurmd
	sh tests/slurm/cluster.sh $(BIN)/python -m pytest -m slurm tests/slurm $(PYTEST_ARGS)

lint: develop ## check style, types, the direction of imports and the workflow
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/snakemake --lint

docs: $(DOCUMENTATION) ## build the manual as a site, strictly; writes build/site/index.html
	$(BIN)/mkdocs build --strict

constraints: ## record the versions now in .venv as the tested ones
	$(BIN)/python envs/constraints.py

$(INSTALLED): pyproject.toml envs/constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "longshape needs Python 3.11 or newer: make PYTHON=python3.11")'
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --retries 10 --constraint envs/constraints.txt --editable .
	@$(BIN)/python -c 'import pymeshlab; pymeshlab.MeshSet().meshing_decimation_quadric_edge_collapse' 2>/dev/null \
		|| sh envs/debian.sh $$(cat envs/debian-packages.txt)
	touch $@

$(DEVELOPMENT): $(INSTALLED)
	$(BIN)/python -m pip install --quiet --retries 10 --constraint envs/constraints.txt --editable '.[dev]'
	touch $@

$(DOCUMENTATION): $(INSTALLED)
	$(BIN)/python -m pip install --quiet --retries 10 --constraint envs/constraints.txt --editable '.[docs]'
	touch $@
