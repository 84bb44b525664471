PYTHON ?= python3
BIN := .venv/bin
PYTEST := $(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal
SPHINX := $(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning docs docs/_build
SCRIPTS := ecoepi sirvs delayed_sirs plankton general_ecoepi measles_france term_time step_size fade_out

.PHONY: demo test types docs-built quick docs pictures figures bench soak

demo: .venv/has-plot
	$(BIN)/python sweeps/example.py

test: .venv/has-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports
	$(MAKE) --no-print-directory --jobs 2 types docs-built
	$(PYTEST)
	$(BIN)/python tests/check_wheel.py

types:
	$(BIN)/mypy

docs-built:
	$(SPHINX)

quick: .venv/has-test
	$(BIN)/ruff check .
	$(PYTEST) -m "not slow"

docs: .venv/has-docs
	$(SPHINX)
	@echo "open docs/_build/index.html"

pictures: .venv/has-docs
	$(BIN)/python docs/pictures.py

figures: .venv/has-plot
	for script in $(SCRIPTS) paper; do $(BIN)/python sweeps/$$script.py || exit 1; done

bench: .venv/has-bench
	$(BIN)/python benchmarks/run.py

soak: .venv/has-bench
	$(BIN)/python benchmarks/soak.py

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --prefer-binary --disable-pip-version-check -e ".[$*]"
	touch $@
