PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/pip install --quiet --constraint constraints.txt
# A folder with plants/, seasons/ and aroma/ (see docs/benchmarks.md). Without it the real-plant benchmarks are left out.
DATA ?=
KILLS ?= 20
DATA_OPTION := $(if $(DATA),--data $(DATA))
# The tests of what a gateway runs.
BASE_TESTS := $(addprefix tests/,bundle commands fast gateway history link monitor screening settings slow system \
	test_control.py test_frozen.py test_frozen_v2.py test_scores.py test_twin.py)
export ORT_DISABLE_TELEMETRY = 1

.PHONY: help install demo example mpc fleet console soak test lint export bench wheelhouse arm floors

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z]+:.*## / {printf "  %-11s %s\n", $$1, $$2}' Makefile

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/with-%: pyproject.toml constraints.txt | $(BIN)/python
	$(PIP) --editable '.[$*]'
	@touch $@

install: .venv/with-train ## Make .venv with the workstation and gateway commands

demo: .venv/with-train ## The paper's district heating study, with a report in out/demo
	$(BIN)/python -m examples.aroma_study --out out/demo

example: .venv/with-example ## Tutorial on a real solar thermal plant, in out/solar
	$(BIN)/python -m examples.solar_plant --out out/solar

mpc: .venv/with-dev ## Predictive control of the simulated network, with a plot in out/mpc
	$(BIN)/python -m examples.aroma_mpc --out out/mpc

fleet: .venv/with-dev ## A broker, the training server and four gateways at accelerated time
	$(BIN)/python -m examples.fleet --out out/fleet

console: .venv/with-dev ## A simulated fleet with some history, and its console to click through
	$(BIN)/python -m examples.console --out out/console

soak: .venv/with-dev ## Kill the gateway KILLS times and cut its links under load (needs Mosquitto and Node.js)
	$(BIN)/python -m benchmarks.soak --kills $(KILLS)

test: .venv/with-dev ## Run the tests
	$(BIN)/pytest --numprocesses 2 --dist loadfile -rfEs

lint: .venv/with-dev ## Run ruff and mypy
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

export: .venv/with-train ## Rebuild the example in exported_models/
	$(BIN)/python -m examples.export_example --out exported_models --specimens runtime/twinpace/gateway/specimens

bench: .venv/with-bench ## Run the benchmarks; DATA=folder adds the real plants
	$(BIN)/python -m benchmarks $(DATA_OPTION)

wheelhouse: .venv/with-dev ## Build offline gateway installs for x86-64 and aarch64
	$(BIN)/python deploy/wheelhouse.py --out wheelhouse

arm: .venv/with-dev ## Install the aarch64 wheelhouse under qemu, and compare its replay with this machine's
	$(BIN)/python deploy/arm.py --out out/arm

floors: ## Run the base tests with each dependency at its lowest allowed version, in out/floors
	$(PYTHON) -m venv --clear out/floors
	$(PYTHON) deploy/floors.py > out/floors/floors.txt
	out/floors/bin/pip install --quiet --constraint constraints.txt --editable '.[dev]'
	@# In a second step, since the tests' spare broker asks for newer versions than it needs.
	out/floors/bin/pip install --quiet --no-warn-conflicts --requirement out/floors/floors.txt
	NUMBA_CACHE_DIR=$(CURDIR)/out/floors/cache out/floors/bin/pytest --numprocesses 2 --dist loadfile -rfEs $(BASE_TESTS)
