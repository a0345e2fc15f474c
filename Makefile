# Each target does its own set-up, in .venv, with the versions in constraints.txt.
PYTHON ?= python3
BIN := .venv/bin
GRAFANA ?= .venv/grafana
PIP_INSTALL := $(BIN)/python -m pip install --quiet --no-compile --constraint constraints.txt

# The tests start hundreds of commands, and each would compile the source again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: install demo test test-fast test-grafana lint soak bench servers

install: .venv/installed

demo: .venv/installed
	$(BIN)/icepoint demo $(ARGS)

test: .venv/installed-for-tests servers
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses 3 --dist loadgroup $(ARGS)

test-fast: .venv/installed-for-tests
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses 2 -m "not slow" $(ARGS)

# It needs Node.js 20 or later with npm. The pictures are left in $(GRAFANA)/pictures.
test-grafana: .venv/installed-for-tests servers
	tests/dashboards/drawing/build.sh $(GRAFANA)
	OPENBLAS_NUM_THREADS=1 ICEPOINT_TEST_GRAFANA_FOLDER=$(GRAFANA) \
		$(BIN)/pytest tests/dashboards/drawing/draw_dashboards.py $(ARGS)

lint: .venv/installed-for-tests
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

soak: .venv/installed-for-tests servers
	ICEPOINT_TEST_READINGS=1000000 ICEPOINT_TEST_KILLS=100 \
		$(BIN)/pytest tests/services/running/test_fault_run.py --timeout 3600 --capture no $(ARGS)

bench: .venv/installed-for-tests servers
	PYTHONPATH=tests $(BIN)/python benchmarks/run.py $(if $(TELEGRAF),--telegraf $(TELEGRAF)) $(ARGS)

servers:
	@tests/install-servers.sh

.venv/installed: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and \
		"Icepoint needs Python 3.11 or later. Name one, as in: make PYTHON=python3.12")'
	@echo "Installing Icepoint into .venv"
	@$(PYTHON) -m venv .venv
	@$(PIP_INSTALL) --editable .
	@# pip would compile on one core. Like pip, pass over files that are not for this Python.
	@$(BIN)/python -m compileall -qq -j 0 .venv/lib || true
	@touch $@

.venv/installed-for-tests: .venv/installed
	@echo "Installing the test tools into .venv"
	@$(PIP_INSTALL) --editable '.[test]'
	@# It asks for an old paho-mqtt, but the tests use only its encoder.
	@$(PIP_INSTALL) --no-deps pysparkplug
	@touch $@
