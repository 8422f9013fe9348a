# Each target sets up what it needs in .venv. ARGS goes to pytest or to the benchmark.
PYTHON ?= python3
VENV ?= .venv
MINUTES ?= 5
BIN = $(VENV)/bin

.PHONY: spec test simulate test-install test-frameworks lint bench cassettes

spec: $(VENV)/.runtime
	$(BIN)/pytest tests/spec -v $(ARGS)

test: $(VENV)/.dev
	$(BIN)/pytest -n auto $(ARGS)

# Five workers, so that all the properties run for the whole time. SEED repeats a failure.
simulate: $(VENV)/.dev
	SIMULATE_MINUTES=$(MINUTES) SIMULATE_SEED=$(SEED) $(BIN)/pytest -n 5 --maxschedchunk 1 -v -m simulation tests/simulation $(ARGS)

test-install: $(VENV)/.dev
	$(BIN)/pytest -m install $(ARGS)

test-frameworks: $(VENV)/.dev .venv-agents/.ready .venv-node/node_modules .venv-plugins/.ready .venv-proxy/.ready
	$(BIN)/pytest -n auto -m frameworks $(ARGS)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.runtime
	$(BIN)/python -m benchmarks $(ARGS)

cassettes: $(VENV)/.runtime
	$(BIN)/python -m tests.spec.reconstruct

$(VENV)/.runtime: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.dev: $(VENV)/.runtime
	$(BIN)/python -m pip install --quiet --editable '.[test,test-apps,lint]'
	touch $@

.venv-agents/.ready .venv-plugins/.ready: EXTRA = --editable .
.venv-%/.ready: tests/frameworks/%.txt pyproject.toml | $(VENV)/.dev
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python $(@D)
	$(BIN)/uv pip install --quiet --compile-bytecode --python $(@D) --requirement $< $(EXTRA)
	touch $@

.venv-node/node_modules: .venv-node/.ready
	$(@D)/bin/npm install --silent --ignore-scripts --prefix $(@D) @google/genai
	touch $@
