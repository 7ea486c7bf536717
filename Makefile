PYTHON ?= python3
BIN = .venv/bin

.PHONY: demo api test test-long lint bench stand-in gpu-check validate

demo: .venv/installed
	$(BIN)/seirjax fit data/sars-hong-kong-2003.csv --population 6700000 --disease sars

api: .venv/installed
	$(BIN)/python docs/make_api.py

test: .venv/installed-dev
	$(BIN)/pytest -n 2 -m "not long"

test-long: .venv/installed-dev
	$(BIN)/pytest -n 2 -m long

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: .venv/installed-dev
	$(BIN)/pip install -q -c constraints.txt -e ".[bench]"
	$(BIN)/python -m benchmarks

# A stand-in for NVIDIA's driver, for tests. Its header comes from a CUDA toolkit, or else from NVIDIA's wheel.
STAND_IN = build/stand-in/libcuda.so.1
CUDA_HOME ?= /usr/local/cuda
CUDA_HEADER = $(firstword $(wildcard $(CUDA_HOME)/include/cuda.h) build/nvidia/cuda_runtime/include/cuda.h)
VECTORS = $(if $(shell grep -s -m1 -w avx2 /proc/cpuinfo),-mavx2 -mfma)

stand-in: $(STAND_IN)

$(STAND_IN): $(wildcard tests/cuda/stand_in/*) | $(CUDA_HEADER)
	mkdir -p $(@D)
	$(CXX) -std=c++20 -O2 $(VECTORS) -ffp-contract=off -fno-math-errno -fno-trapping-math -fwrapv -Wall -shared -fPIC \
	  -I $(dir $(CUDA_HEADER)) -Wl,-soname,libcuda.so.1 -o $@.new tests/cuda/stand_in/driver.cpp
	mv $@.new $@

build/nvidia/cuda_runtime/include/cuda.h:
	$(PYTHON) -m pip install -q --no-deps --upgrade --target build nvidia-cuda-runtime-cu12

# The CUDA plugin, without CUDA's libraries, can compile but not run. It is kept out of the environment that tests use.
GPU = .venv-gpu-$(shell $(PYTHON) -c "import sys; print('%d.%d' % sys.version_info[:2])")
gpu-check: $(STAND_IN)
	test -d $(GPU) || $(PYTHON) -m venv $(GPU)
	$(GPU)/bin/pip install -q -e . nvidia-cuda-nvcc-cu12
	version=$$($(GPU)/bin/python -c "import jax; print(jax.__version__)"); \
	  $(GPU)/bin/pip install -q jax-cuda12-plugin==$$version jax-cuda12-pjrt==$$version
	LD_LIBRARY_PATH=$(dir $(STAND_IN)) JAX_SKIP_CUDA_CONSTRAINTS_CHECK=1 JAX_PLATFORMS=cpu \
	  $(GPU)/bin/python -m benchmarks.gpu

validate: .venv/installed
	$(BIN)/python -m validation.coverage
	$(BIN)/python -m validation.calibration 200 1000
	$(BIN)/python -m validation.calibration 200 1000 mcmc one_row
	$(BIN)/python -m validation.sudden
	$(BIN)/python -m validation.few_cases
	$(BIN)/python -m validation.outbreaks 100
	$(BIN)/python -m validation.reporting 100
	$(BIN)/python -m validation.recency 5
	$(BIN)/python -m validation.nowcasts
	$(BIN)/python -m validation.nowcasts --tune
	$(BIN)/python -m validation.forecasts
	$(BIN)/python -m validation.spoiled
	$(BIN)/python -m validation.hubs
	$(BIN)/python -m validation.pooling 12

.venv/installed: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install -q -c constraints.txt -e .
	touch $@

.venv/installed-dev: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install -q -c constraints.txt -e ".[dev]"
	touch $@ .venv/installed

$(BIN)/pip:
	$(PYTHON) -m venv .venv
