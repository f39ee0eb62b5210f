PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt

.PHONY: replay test lint mutate kafka kafka-jars checkers home-assistant chaos bench bench-ochre schemas dashboards picture constraints

replay: $(VENV)/.plain
	$(BIN)/gridloop replay --preset recommended --programs flat,market,hedge,dapp,priority --out out/replay $(ARGS)

test: $(VENV)/.dev
	@$(PYTHON) -m deploy.kafka --fetch-only || echo "Tests that need it will be skipped"
	PYTHONDONTWRITEBYTECODE= $(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal $(ARGS)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# mutmut needs a newer click than faust-streaming allows, so it is installed in a folder of its own.
MUTMUT := $(VENV)/mutmut-3.10.0

mutate: $(VENV)/.dev $(MUTMUT)
	PYTHONPATH=$(abspath $(MUTMUT)) $(BIN)/python -m tests.mutate $(ARGS)

$(MUTMUT): | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile --no-warn-conflicts \
		--target $@ mutmut==3.10.0 $$(grep ^pytest== constraints.txt)

PORT ?= 9092

kafka:
	@exec $(PYTHON) -m deploy.kafka --port $(PORT) $(ARGS)

kafka-jars:
	$(PYTHON) -m deploy.kafka --fetch-only

checkers: .checkers/schemas/schemas.json .checkers/uv/.ready

.checkers/schemas/schemas.json: $(wildcard tests/deploy/schemas/*)
	@command -v npm >/dev/null || { echo "Fetching the schemas needs Node.js and npm" >&2; exit 1; }
	rm -rf $(@D) && mkdir -p $(@D) && cp $^ $(@D)
	cd $(@D) && npm install --loglevel error --no-audit --no-fund --ignore-scripts --no-package-lock
	cd $(@D) && node_modules/.bin/ts-json-schema-generator --tsconfig tsconfig.json --path types.ts \
		--type Schemas --expose none --jsDoc none --no-type-check --out $(@F)

.checkers/uv/.ready: deploy/Dockerfile deploy/image_packages.py $(VENV)/.dev
	$(BIN)/python -m deploy.image_packages
	@touch $@

home-assistant: .home-assistant/.ready

# Home Assistant needs a later Python than Gridloop, and pins its own packages.
.home-assistant/.ready: tests/home_assistant/requirements.txt
	@command -v micromamba >/dev/null || { echo "Installing Home Assistant needs micromamba" >&2; exit 1; }
	rm -rf .home-assistant
	micromamba create --quiet --yes --prefix "$(CURDIR)/.home-assistant" --channel conda-forge python=3.14 uv
	.home-assistant/bin/uv pip install --quiet --python .home-assistant/bin/python --requirements $<
	@touch $@

chaos: $(VENV)/.dev kafka-jars
	$(BIN)/python -m tests.system.chaos $(ARGS)

schemas: $(VENV)/.plain
	$(BIN)/python -m gridloop.contracts.schemas schemas

dashboards: $(VENV)/.dev
	$(BIN)/python -m deploy.generate

picture: $(VENV)/.dev
	$(BIN)/python -m tests.gateway.console.picture

# A colon stands before a benchmark's argument.
BENCHMARKS ?= clearing dapp forecasts:6 replay devices:year million homes hedge peaks events read kafka \
	gateway gateway:--devices:20000:--seconds:0 console priority network tariffs thermostats settlement stock \
	exports views

bench: $(VENV)/.dev .venv-peers/.ready kafka-jars
	@for name in $(BENCHMARKS); do echo "== $$name"; $(BIN)/python -m benchmarks.$$(echo $$name | tr : " ") || exit; done

# TESP's auction needs only NumPy, so its many other dependencies are left out.
.venv-peers/.ready:
	$(PYTHON) -m venv .venv-peers
	.venv-peers/bin/python -m pip install --quiet statsforecast==2.1.1
	.venv-peers/bin/python -m pip install --quiet --no-deps tesp-support==1.3.8
	@touch $@

bench-ochre: $(VENV)/.plain .venv-ochre/.ready
	$(BIN)/python -m benchmarks.ochre $(ARGS)

# OCHRE needs NumPy 1, which later releases of pyarrow refuse.
.venv-ochre/.ready:
	$(PYTHON) -m venv .venv-ochre
	.venv-ochre/bin/python -m pip install --quiet ochre-nrel==0.9.2 pyarrow==17.0.0
	@touch $@

# Keeps the present pins wherever pyproject.toml allows them.
constraints:
	$(BIN)/uv pip compile pyproject.toml --all-extras --universal --python-version 3.11 \
		--no-header --no-annotate --quiet --output-file constraints.txt

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Gridloop needs Python 3.11 or later: set PYTHON")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.plain: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing Gridloop into $(VENV), which takes about a minute"
	@$(INSTALL) --editable .
	@touch $@

$(VENV)/.dev: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing Gridloop and its test tools into $(VENV), which takes a few minutes"
	@$(INSTALL) --editable '.[dev]'
	@touch $(VENV)/.plain $@
