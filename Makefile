PYTHON ?= python3
CORES ?= all
BIN = .venv/bin

run: .venv/ready ## reproduce the paper into results/; ARGS are passed to snakemake
	$(BIN)/snakemake --cores $(CORES) $(ARGS)

test: .venv/ready
	$(BIN)/pytest --numprocesses 2 --dist loadfile

lint: .venv/ready
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

benchmark: .venv/ready
	$(BIN)/python -m benchmarks $(ARGS)

.venv/ready: requirements.txt pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --requirement requirements.txt
	$(BIN)/pip install --quiet --no-deps --editable .
	touch $@

.PHONY: run test lint benchmark
