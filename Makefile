PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
LOWEST := $(VENV)-lowest

# Compiling every installed module would be most of an install; those in use compile on import.
INSTALL := install --quiet --no-compile --editable
unexport PYTHONDONTWRITEBYTECODE

PARALLEL := --numprocesses auto --maxprocesses 4 --dist loadfile
MATHEMATICS := tests/engine/test_laws.py tests/models/test_references.py \
	tests/models/test_oracles.py tests/test_losses.py
# Together these use every dependency.
SMOKE := tests/data tests/cli tests/store/test_released_runs.py tests/report/test_page.py \
	tests/forecast/test_command.py tests/forecast/test_export.py tests/cluster/test_slurm.py \
	tests/engine/test_callbacks.py tests/released -k 'not preempted'

.PHONY: demo test test-optimised test-lowest test-gpu gpu-compiler lint

demo: $(VENV)/.installed
	$(BIN)/tsjax sweep configs/demo.py --out runs/demo

test: $(VENV)/.installed-dev
	$(BIN)/pytest $(PARALLEL)

# `make test` compiles without XLA's optimisations. This compiles as a sweep does.
test-optimised: $(VENV)/.installed-dev
	XLA_FLAGS= $(BIN)/pytest $(PARALLEL) $(MATHEMATICS)

test-lowest: $(LOWEST)/.installed
	$(LOWEST)/bin/pytest $(PARALLEL) $(SMOKE)

# Compiles for an A100, which needs NVIDIA's compiler but no GPU.
test-gpu: gpu-compiler
	$(BIN)/python -m benchmarks.gpu --check

gpu-compiler: $(VENV)/gpu-compiler/.installed

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip $(INSTALL) .
	touch $@

$(VENV)/.installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip $(INSTALL) '.[dev]'
	touch $@ $(VENV)/.installed

$(VENV)/gpu-compiler/.installed: $(VENV)/.installed-dev
	rm -rf $(@D)
	jax=$$($(BIN)/python -c 'import jaxlib; print(jaxlib.__version__)') && \
	$(BIN)/pip install --quiet --no-compile --target $(@D) \
		jax-cuda13-plugin==$$jax jax-cuda13-pjrt==$$jax 'nvidia-cuda-nvcc==13.*'
	touch $@

$(LOWEST)/.installed: pyproject.toml .ci/lowest.py
	$(PYTHON) -m venv --clear $(LOWEST)
	$(PYTHON) .ci/lowest.py > $(LOWEST)/constraints.txt
	$(LOWEST)/bin/pip $(INSTALL) '.[test]' --constraint $(LOWEST)/constraints.txt
	touch $@
