PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/.installed

.PHONY: install lint test quick demo bench fleets hidden check-package check-clients

install: $(INSTALLED)

$(INSTALLED): pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet -c constraints.txt -e ".[agents,dev]"
	touch $@

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/python tools/check_interfaces.py

test: lint
	OMP_NUM_THREADS=1 $(BIN)/pytest -n 2 -q

# The engine against the release, and the solvers against outside figures and each other.
quick: install
	OMP_NUM_THREADS=1 $(BIN)/pytest -n 2 -q -x tests/tables tests/released/test_runs.py \
		--ignore tests/tables/test_options.py \
		tests/exact/solver/test_solve.py tests/exact/evaluation tests/cbmp_gym/models \
		tests/agents/trained tests/experiments/cli/test_commands.py

demo: install
	$(BIN)/python -m cbmp_experiments._cli.demo

# The peers get an environment of their own, without torch.
.venv-bench/.installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv-bench
	.venv-bench/bin/python -m pip install --quiet -c constraints.txt -e ".[bench]"
	.venv-bench/bin/python -m pip install --quiet --no-deps mdpax==0.2.2
	touch $@

bench: .venv-bench/.installed
	.venv-bench/bin/python -m benchmarks $(TABLES)

# SOURCES picks some of wheel, sdist, git, lowest, 3.12 and 3.13.
check-package:
	$(PYTHON) tools/check_package.py $(SOURCES)

.venv-clients/.installed: pyproject.toml tools/clients-requirements.txt
	$(PYTHON) -m venv .venv-clients
	.venv-clients/bin/python -m pip install --quiet -r tools/clients-requirements.txt \
		-e ".[agents,pettingzoo]"
	touch $@

# CLIENTS picks some of TorchRL, Tianshou, Minari, "Offline RL", "RL Zoo" and SuperSuit.
check-clients: .venv-clients/.installed
	OMP_NUM_THREADS=1 .venv-clients/bin/python tools/check_clients.py $(CLIENTS)

# OPTIONS="--part plants" runs one of fleets, plants and random.
fleets: install
	$(BIN)/python -m cbmp_experiments._cli.suites fleets $(OPTIONS)

# OPTIONS="--seeds 0" leaves out the agents.
hidden: install
	$(BIN)/python -m cbmp_experiments._cli.suites hidden $(OPTIONS)

.PHONY: docs

.venv-docs/.installed: tools/docs-requirements.txt
	$(PYTHON) -m venv .venv-docs
	.venv-docs/bin/python -m pip install --quiet -r tools/docs-requirements.txt
	touch $@

docs: .venv-docs/.installed
	.venv-docs/bin/mkdocs build --strict
