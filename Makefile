# Everything is built into .venv and build/. Only Python 3.10+ and a C++17 compiler are needed.
PYTHON ?= python3
PREFIX ?= /usr/local
VENV := .venv
BIN := $(abspath $(VENV))/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check
SOURCES := pyproject.toml CMakeLists.txt $(shell find cmake cpp python examples bench -type f \
	-not -name '*.pyc' -not -name '*.so' -not \( -name '*.py' -not -path 'python/*' \))
# `make test` needs the C++ tests and the libraries too; one build serves both.
BUILD = $(PIP) --no-build-isolation -Cbuild-dir=build/dev -Ccmake.define.FIDFREQ_TESTS=$(1) \
	-Ccmake.define.CMAKE_EXPORT_COMPILE_COMMANDS=ON $(PIP_FLAGS)
# Without an EPICS Base of your own, conda-forge's is fetched.
CONDA_EPICS := $(abspath build/hosts/epics/epics)
export EPICS_BASE ?= $(CONDA_EPICS)
export PATH := $(BIN):$(PATH)

.PHONY: demo test bench docs paper install-lib wheel epics-module ioc bench-ioc clean
.NOTPARALLEL:

demo: $(VENV)/.demo
	$(BIN)/fidfreq extract examples/simulated.csv

test: $(VENV)/.test
	$(BIN)/ctest --test-dir build/dev --output-on-failure --parallel 2
	$(BIN)/python -m pytest --numprocesses auto --maxprocesses 8

bench: $(VENV)/.bench
	$(BIN)/python bench/run.py $(BENCH_FLAGS)

docs: $(VENV)/.demo $(VENV)/.docs
	$(BIN)/mkdocs build

paper: $(VENV)/.test
	$(BIN)/python examples/reproduce_papers.py build/papers

install-lib: $(VENV)/.tools
	$(BIN)/cmake -S . -B build/lib -G Ninja -DPython_EXECUTABLE="$(BIN)/python" \
		-DCMAKE_INSTALL_PREFIX="$(PREFIX)"
	$(BIN)/cmake --build build/lib
	$(BIN)/cmake --install build/lib --prefix "$(PREFIX)"

wheel: $(VENV)/.tools
	hosts/wheel/build

epics-module: $(VENV)/.tools
	$(if $(filter $(CONDA_EPICS),$(EPICS_BASE)),hosts/conda-env epics epics-base=7.0.9)
	$(BIN)/cmake -S . -B build/epics -G Ninja --log-level=WARNING $(CMAKE_FLAGS) \
		-DPython_EXECUTABLE="$(BIN)/python" -DFIDFREQ_EPICS_BASE="$(EPICS_BASE)"
	$(BIN)/cmake --build build/epics --target fidfreqEpics

# It serves this machine alone.
ioc: epics-module
	cd build/epics/epics && env $$(cat "$(CURDIR)/hosts/epics/loopback.env") \
		"$(EPICS_BASE)"/bin/$$(ls lib)/softIocPVA st.cmd

bench-ioc: epics-module $(VENV)/.demo $(VENV)/.epics
	hosts/epics/confined $(BIN)/python bench/ioc_latency.py $(BENCH_FLAGS)

clean:
	rm -rf $(VENV) build dist

$(VENV)/.tools:
	$(PYTHON) -m venv $(VENV)
	$(PIP) "pip>=23.1" cmake ninja scikit-build-core pybind11
	$(PIP) --no-deps pythran==0.19.0
	touch $@

$(VENV)/.docs: $(VENV)/.tools
	$(PIP) --no-warn-conflicts "mkdocs>=1.6,<2" "mkdocstrings-python>=2,<3" ruff
	touch $@

$(VENV)/.epics: $(VENV)/.tools
	$(PIP) --no-warn-conflicts pyepics p4p pytest "setuptools>=70.1"
	touch $@

$(VENV)/.demo: $(VENV)/.tools $(SOURCES)
	$(call BUILD,OFF) --no-warn-conflicts .
	touch $@

$(VENV)/.test: $(VENV)/.tools $(SOURCES)
	$(call BUILD,ON) --no-warn-conflicts ".[test]"
	touch $@ $(VENV)/.demo

$(VENV)/.bench: $(VENV)/.tools $(SOURCES)
	$(call BUILD,ON) --no-warn-conflicts ".[bench]"
	touch $@ $(VENV)/.demo $(VENV)/.test
