# Each target sets up what it needs in .venv.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-fast lint notebooks check-notebooks docs bench campaign cortex
.PRECIOUS: $(VENV)/.with-%

demo: $(VENV)/.installed
	$(BIN)/imsynth demo

test: $(VENV)/.with-test
	$(BIN)/python -m pytest -q

test-fast: $(VENV)/.with-test
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q -m "not slow" --numprocesses auto

lint: $(VENV)/.with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

EXECUTE = TQDM_DISABLE=1 $(BIN)/jupyter-nbconvert --to notebook --execute --ExecutePreprocessor.record_timing=False

notebooks: $(VENV)/.with-notebooks
	PATH="$(abspath $(BIN)):$$PATH" $(EXECUTE) --inplace notebooks/*.ipynb

check-notebooks: $(VENV)/.with-notebooks
	PATH="$(abspath $(BIN)):$$PATH" $(EXECUTE) --output-dir build/notebooks notebooks/*.ipynb

docs: $(VENV)/.with-docs
	rm -rf docs/generated build/html
	$(BIN)/sphinx-build --quiet --fail-on-warning --conf-dir docs . build/html
	@echo "Open build/html/index.html"

bench: $(VENV)/.with-bench
	$(BIN)/python -m benchmarks

# Needs gcc-arm-none-eabi, libnewlib-arm-none-eabi and qemu-system-arm.
cortex: $(VENV)/.with-test
	$(BIN)/python -m benchmarks cortex

campaign: $(VENV)/.with-test
	$(BIN)/python -m benchmarks.campaign

$(VENV)/.installed: setup.cfg pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.with-%: $(VENV)/.installed
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
