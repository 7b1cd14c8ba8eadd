# Each target builds the virtual environment that it needs.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint test-oldest test-install test-heavy bench results

demo: .venv-demo/ready
	.venv-demo/bin/dvoi train pendulum --out runs/demo --overwrite
	.venv-demo/bin/dvoi compare pendulum --episodes 10000 --bound \
		--policy always --policy periodic --policy dvoi --policy threshold --policy runs/demo

test: lint
	$(BIN)/pytest -n auto

lint: .venv/ready
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# The tests of the core, on the oldest Gymnasium that pyproject.toml allows.
test-oldest: .venv/ready .venv/oldest/ready
	PYTHONPATH=.venv/oldest $(BIN)/pytest -n auto tests/gym/envs tests/gym/simulator \
		tests/gym/evaluation tests/gym/test_wrappers.py tests/test_forms_agree.py

test-install: .venv/ready
	$(BIN)/pytest -n 2 --dist loadgroup -m install tests/install

test-heavy: .venv-heavy/ready
	.venv-heavy/bin/pytest -m heavy tests/heavy

bench: .venv/ready
	$(BIN)/python -m benchmarks.speed

results: .venv/ready
	$(BIN)/python -m benchmarks.results

.venv/ready: pyproject.toml requirements/dev.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet -r requirements/dev.txt -e ".[dev]"
	touch $@

.venv/oldest/ready: .venv/ready
	$(BIN)/pip install --quiet --upgrade --no-deps --target $(@D) gymnasium==1.1.0
	touch $@

.venv-demo/ready: pyproject.toml requirements/dev.txt
	$(PYTHON) -m venv .venv-demo
	.venv-demo/bin/pip install --quiet -c requirements/dev.txt -e ".[train]"
	touch $@

.venv-heavy/ready: pyproject.toml requirements/heavy.txt
	$(PYTHON) -m venv .venv-heavy
	.venv-heavy/bin/pip install --quiet --no-compile -r requirements/heavy.txt
	touch $@
