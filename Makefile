PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL = test -x $(BIN)/python || $(PYTHON) -m venv $(VENV); \
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt
NATS_SERVER := $(shell PATH="$$PATH:/usr/sbin" command -v nats-server)
LOWEST_TESTS := $(addprefix tests/,actors/cluster/test_outages.py actors/test_runtime.py end_to_end \
	projections store tarry programs/test_schedules.py programs/workflow programs/function/test_values.py inbox/mail inbox/slack \
	bridge/transports/test_openapi.py bridge/dialects/workflows bridge/dialects/a2a/test_a2a_client.py)

HEAVY_TESTS := $(addprefix tests/,chaos compatibility keeping promise/test_promise.py \
	promise/test_planted_faults.py programs/agent/test_conversations.py actors/test_state_machine.py \
	end_to_end actors/cluster programs/workflow/test_generated.py \
	bridge/operations/test_matrix_of_cookies.py bridge/operations/test_matrix_of_messages.py)

.PHONY: run demo test test-heavy test-ui test-js test-adopted test-install test-lowest chaos soak mutants bench lint format

run: $(VENV)/.run ## Serve the refund example on SQLite and NATS
	@$(BIN)/tarry serve tarry.examples.refund $(ARGS)

demo: $(VENV)/.run
	@$(BIN)/tarry demo

test: $(VENV)/.dev ## Starts its own PostgreSQL and NATS
	$(BIN)/pytest -q -n 2 --dist worksteal --ignore tests/programs/adopted \
		$(if $(ARGS),$(ARGS),$(addprefix --ignore ,$(HEAVY_TESTS)))

test-heavy: $(VENV)/.dev ## Generated stories, real processes, clusters, faults, old releases, encryption and erasure
	$(BIN)/pytest -q -n 2 --dist worksteal $(HEAVY_TESTS) $(ARGS)

test-ui: $(VENV)/.dev tests/js/node_modules/.installed ## The inbox in Chromium; needs npm too
	$(BIN)/pytest -q -m ui tests/inbox $(ARGS)

test-adopted: $(VENV)/.dev ## Agents of pydantic-ai, OpenAI Agents and LangGraph
	$(BIN)/pytest -q -n 2 --dist worksteal -m adopted tests/programs/adopted $(ARGS)

test-js: $(VENV)/.dev tests/js/node_modules/.installed ## Stock JavaScript clients; needs npm
	$(BIN)/pytest -q -m js tests/js $(ARGS)

test-install: $(VENV)/.dev ## Installs from a wheel and a git URL, and runs the demo there
	$(BIN)/pytest -q -m install --ignore tests/programs/adopted $(ARGS)

test-lowest: .venv-lowest/.installed ## With each dependency at its lowest allowed version
	.venv-lowest/bin/pytest -q -n 2 --dist worksteal -k 'not agent and not mypy' $(LOWEST_TESTS) $(ARGS)

chaos: $(VENV)/.dev ## 20,000 runs on three nodes, through 300 faults; about 45 minutes
	$(BIN)/python -m tests.chaos $(ARGS)

soak: $(VENV)/.dev ## 20,000 stories of approvals, against an oracle; about half an hour
	$(BIN)/python -m tests.promise $(ARGS)

mutants: $(VENV)/.dev ## Mutates answers, access and the hash chain; about ten minutes
	$(BIN)/python -m tests.mutants $(ARGS)

bench: ## Beside DBOS, LangGraph and Restate, in an environment of its own; needs npm
	@$(MAKE) --no-print-directory VENV=.venv-bench .venv-bench/.bench
	.venv-bench/bin/python -m bench $(ARGS)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

format: $(VENV)/.dev
	$(BIN)/ruff format .
	$(BIN)/ruff check --fix .

$(VENV)/.run: pyproject.toml constraints.txt
	$(INSTALL) -e '.$(if $(NATS_SERVER),,[nats])'
	@touch $@

$(VENV)/.dev: pyproject.toml constraints.txt
	$(INSTALL) -e '.[dev]'
	@touch $@

.venv-lowest/.installed: pyproject.toml tests/lowest.py
	$(PYTHON) -m venv --clear .venv-lowest
	$(PYTHON) -I tests/lowest.py > .venv-lowest/lowest.txt
	.venv-lowest/bin/pip install --quiet --disable-pip-version-check -c .venv-lowest/lowest.txt \
		-e '.[a2a,mail,otel,slack]' aiosmtpd hypothesis jsonschema psutil pycryptodome \
		pytest pytest-asyncio pytest-timeout pytest-xdist trustme
	@touch $@

tests/js/node_modules/.installed: tests/js/package.json
	cd tests/js && npm install --no-package-lock --ignore-scripts --no-audit --no-fund --loglevel=error
	@touch $@

$(VENV)/.bench: pyproject.toml constraints.txt bench/requirements.txt
	$(INSTALL) -e . -r bench/requirements.txt
	SCARF_ANALYTICS=false npm install --prefix $(VENV) --no-package-lock --ignore-scripts --no-audit \
		--no-fund --loglevel=error @restatedev/restate-server@1.8.1
	@touch $@
