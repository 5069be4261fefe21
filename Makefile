# Each target sets up what it needs in .venv.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
CORES ?= $(shell $(PYTHON) -c "import os; print(os.cpu_count())")
# Each core gets a process of its own, so BLAS must not start more threads.
ONE_THREAD = OPENBLAS_NUM_THREADS=1
PYTEST = $(ONE_THREAD) $(BIN)/python -m pytest -q --numprocesses $(CORES)

.PHONY: demo test test-fast lint notebooks check-notebooks docs bench campaign cortex
.PRECIOUS: $(VENV)/.with-%

demo: $(VENV)/.installed
	$(BIN)/imsynth demo

test: $(VENV)/.with-test
	$(PYTEST)

test-fast: $(VENV)/.with-test
	$(PYTEST) -m "not slow"

lint: $(VENV)/.with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

EXECUTE = TQDM_DISABLE=1 $(BIN)/jupyter-nbconvert --to notebook --execute --ExecutePreprocessor.record_timing=False

notebooks: $(VENV)/.with-notebooks
	PATH="$(abspath $(BIN)):$$PATH" $(EXECUTE) --inplace notebooks/*.ipynb

check-notebooks: $(VENV)/.with-notebooks
	ls notebooks/*.ipynb | PATH="$(abspath $(BIN)):$$PATH" xargs -n 1 -P $(CORES) \
		env $(ONE_THREAD) $(EXECUTE) --output-dir build/notebooks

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
