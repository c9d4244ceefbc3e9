PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL ?= $(BIN)/python -m pip install

.PHONY: demo test test-quick test-cluster test-lowest test-first-release lint benchmarks docs

demo: $(VENV)/.with-core
	$(BIN)/mulambda run

test: $(VENV)/.with-test
	$(BIN)/python -m pytest -n 2 --dist loadfile --no-loadscope-reorder

QUICK := test_architecture.py \
	$(patsubst %,strategies/test_%.py,contract es cmaes baselines auto guided_parts variables) \
	$(patsubst %,platform/test_%.py,earlier_folders record_file program_output) \
	$(patsubst %,experiments/test_%.py,config files linked_settings programs evaluations statistics) \
	$(patsubst %,interface/test_%.py,minimize surface)

test-quick: $(VENV)/.with-test
	$(BIN)/python -m pytest -n 2 -q $(addprefix tests/,$(QUICK))

# As root, with Debian's iproute2, slurmctld, slurmd, slurm-client, munge and nftables.
test-cluster: $(VENV)/.with-test
	unshare --net --mount --pid --fork --mount-proc --kill-child \
		$(BIN)/python -m pytest -rA tests/hosts $(ARGS)

test-lowest: $(VENV)/.with-test
	$(BIN)/python -m pip install --quiet -c constraints.txt uv
	UV=$(BIN)/uv PYTHON=$(BIN)/python .ci/lowest

test-first-release: $(VENV)/.with-test
	PYTHON=$(BIN)/python .ci/first-release

lint: $(VENV)/.with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

benchmarks: $(VENV)/.with-peers
	$(BIN)/python -m benchmarks

docs: $(VENV)/.with-test
	$(BIN)/python -m benchmarks.manual

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and \
		"mulambda needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

# Each stamp stands for the package with one of its extras.
$(VENV)/.with-%: pyproject.toml constraints.txt | $(BIN)/python
	@echo Installing into $(VENV), which takes a few minutes the first time.
	$(INSTALL) --quiet -c constraints.txt -e ".$(if $(filter core,$*),,[$*])"
	@touch $@
