PYTHON ?= python3
BIN := .venv/bin
OLDEST := .venv/oldest
STUBS := $(wildcard hyperimpute_weighted/host/stubs/*/*.py)
STUDY ?= all
PROFILE ?= standard

.PHONY: demo test test-oldest benchmark

demo: .venv/installed
	$(BIN)/python examples/demo.py

test: .venv/installed $(OLDEST)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/pytest -q -n 2

# The oldest supported pandas and scikit-learn, laid over the same environment.
test-oldest: .venv/installed $(OLDEST)
	PYTHONPATH=$(abspath $(OLDEST)) $(BIN)/pytest -q -n 2 -m "not current"

benchmark: .venv/installed
	$(BIN)/python -m benchmarks $(STUDY) --profile $(PROFILE)

# An install copies the stubs into the host's folders, so a new stub needs a new install.
.venv/installed: pyproject.toml constraints.txt $(STUBS)
	$(PYTHON) -m venv .venv
	$(BIN)/pip install -q -c constraints.txt -e '.[dev,benchmarks,dask]'
	touch $@

$(OLDEST): | .venv/installed
	$(BIN)/pip install -q --no-deps --target $@ pandas==2.2.3 scikit-learn==1.6.1 pytz tzdata
