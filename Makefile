# Every target sets up .venv for itself. All that it needs is Python 3.11 or later.

PYTHON ?= python3
STUDY ?= gridrisk/examples/rts79/study.toml
BIN := .venv/bin
PYTEST := $(BIN)/pytest $(PYTEST_OPTIONS)
SYSTEM_PACKAGES := chromium openssh-client openssh-server slurm-client slurmctld slurmd

# uv is many times quicker, but pip knows more ways to reach a company's own package index.
install = $(BIN)/uv pip install --quiet --python $(BIN)/python $(2) -c constraints.txt -e $(1) \
	|| $(BIN)/python -m pip install --quiet -c constraints.txt -e $(1)

.PHONY: run ui test test-slow test-system lint format bench lock

run: .venv/.run
	$(BIN)/gridrisk run $(STUDY)

ui: .venv/.run
	$(BIN)/gridrisk ui $(STUDY)

test: .venv/.dev
	$(PYTEST) -n 2 --dist loadfile -m "not slow and not system"

test-slow: .venv/.dev
	$(PYTEST) -n 2 --dist loadfile -m "slow and not system"

# The browser, SLURM and SSH tests. For Debian or Ubuntu, as root: slurmd runs as no other user.
test-system: .venv/.dev
	dpkg -s $(SYSTEM_PACKAGES) >/dev/null 2>&1 || { apt-get update -qq && \
		DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends $(SYSTEM_PACKAGES) >/dev/null; }
	GRIDRISK_SYSTEM_TESTS=1 $(PYTEST) -m system

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

format: .venv/.dev
	$(BIN)/ruff format .
	$(BIN)/ruff check --fix .

# assetra, a baseline, would otherwise bring Jupyter and Sphinx with it.
bench: .venv/.dev
	$(BIN)/python -m pip install --quiet --no-deps assetra==2026.8.12 xarray==2024.11.0
	$(BIN)/python -m benchmarks $(TOPICS)

# Keeps the pins that still fit. `make lock UPGRADE=--upgrade` takes the newest.
lock: $(BIN)/uv
	$(BIN)/uv pip compile --quiet --universal --python-version 3.11 --all-extras --no-header --no-annotate \
		$(UPGRADE) pyproject.toml -o constraints.txt

$(BIN)/uv:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "gridrisk needs Python 3.11 or later; try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet uv

.venv/.run: pyproject.toml constraints.txt | $(BIN)/uv
	$(call install,.,--compile-bytecode)
	@touch $@

.venv/.dev: .venv/.run
	$(call install,".[dev]")
	@touch $@
