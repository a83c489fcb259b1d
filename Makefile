PYTHON ?= python3
BIN := .venv/bin
LOWEST_PIP := .venv-lowest/bin/pip install --quiet --no-compile
# The tests start many processes, which should not each compile every module again.
unexport PYTHONDONTWRITEBYTECODE

# What `make quick` runs: the released interfaces, and each stage from the plant file to a register.
QUICK_TESTS := \
	tests/promises \
	tests/ems/plant \
	$(addprefix tests/ems/dispatch/, test_limits.py test_network.py test_table_1.py kernel/test_load_shedding.py) \
	$(addprefix tests/ems/control/, test_controller.py test_damage_control.py test_fallback.py test_shortage.py) \
	tests/ems/planning/test_planner.py \
	tests/simulators/ship/test_ship.py \
	$(addprefix tests/interfaces/, cli/test_start_up.py files/test_documents.py) \
	$(addprefix tests/interfaces/daemon/, test_cycle.py test_election.py test_missions.py) \
	$(addprefix tests/interfaces/modbus/, test_crossing.py test_register_map.py)

.PHONY: demo quick test test-offline test-live compiled lint bench docs grafana-types screenshot lock try-image try-lowest

demo: .venv/installed
	$(BIN)/ems demo $(ARGS)

quick test: export OPENBLAS_NUM_THREADS = 1

# About a minute on two cores, once the kernel is compiled. It needs no broker and no browser.
quick: .venv/installed-dev
	$(MAKE) -j2 lint compiled
	$(BIN)/pytest -q -n 2 --dist worksteal $(QUICK_TESTS)

test: .venv/installed-dev
	$(MAKE) -j2 lint compiled
	$(MAKE) -j2 --keep-going test-live test-offline

# Live tests keep to the clock and often wait. The others use the time that is left.
test-live:
	$(BIN)/pytest -q -n 2 --dist worksteal tests/interfaces

test-offline:
	nice -n 19 $(BIN)/pytest -q -n 2 --dist worksteal --ignore tests/interfaces

compiled: .venv/installed-dev
	$(BIN)/python -c "import ems; ems.compile_kernel()"

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/installed
	$(BIN)/pip install --quiet --constraint requirements.lock --editable ".[dev,bench]"
	$(BIN)/python -m benchmarks $(ARGS)

# Needs buildah and Mosquitto.
try-image: .venv/installed-dev
	$(BIN)/python -m tests.try_image $(ARGS)

# The demo's broker asks for a newer typer than we do, so the lowest versions are put back after it.
try-lowest:
	$(PYTHON) -m venv --clear .venv-lowest
	$(PYTHON) tests/lowest_versions.py > .venv-lowest/lowest.txt
	$(LOWEST_PIP) --requirement .venv-lowest/lowest.txt --editable .
	$(LOWEST_PIP) --editable ".[demo]"
	$(LOWEST_PIP) --requirement .venv-lowest/lowest.txt --no-warn-conflicts
	OPENBLAS_NUM_THREADS=1 NUMBA_CACHE_DIR=$(CURDIR)/.venv-lowest/numba .venv-lowest/bin/pytest -q $(ARGS)

docs: .venv/installed
	$(BIN)/python docs/generate.py

# Needs npm. A test checks the dashboards against these.
grafana-types:
	npm install --prefix tests/grafana --silent --no-package-lock --no-audit --no-fund --ignore-scripts

# Needs Chromium.
screenshot: .venv/installed-dev
	$(BIN)/python docs/screenshot.py

# Needs uv.
lock:
	uv pip compile --quiet pyproject.toml --all-extras --universal --python-version 3.11 \
		--no-header --no-annotate -o requirements.lock

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml requirements.lock | $(BIN)/python
	$(BIN)/pip install --quiet --constraint requirements.lock --editable ".[demo,design,modbus]"
	@touch $@

.venv/installed-dev: pyproject.toml requirements.lock | $(BIN)/python
	$(BIN)/pip install --quiet --no-compile --constraint requirements.lock --editable ".[dev]"
	@touch $@ .venv/installed
