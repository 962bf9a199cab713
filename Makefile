# Each target makes its own virtual environment, and installs again only when pyproject.toml changes.
PYTHON ?= python3

.PHONY: demo test lint bench clean
.PRECIOUS: .venv-%/installed

# Most modules of SciPy and Numba are never imported. Python compiles the others at first use, which halves the install.
demo: PIP_OPTIONS = --no-compile
demo: export PYTHONDONTWRITEBYTECODE =
demo: .venv-demo/installed
	.venv-demo/bin/qptd demo $(ARGS)

# Four workers suit two cores too, since many tests wait for a daemon. LONG=1 adds the long tests, as CI does.
test: .venv-test/installed
	.venv-test/bin/python -m pytest -n 4 --dist worksteal $(if $(LONG),,-m "not long") $(ARGS)

lint: .venv-test/installed
	.venv-test/bin/ruff check .
	.venv-test/bin/ruff format --check .
	.venv-test/bin/mypy

bench: .venv-bench/installed
	.venv-bench/bin/python -m tests.bench $(ARGS)

clean:
	rm -rf .venv-* build dist *.egg-info

EXTRAS_bench = [bench,test]
EXTRAS_test = [test,lint,plot,elliptec]

.venv-%/installed: pyproject.toml
	$(PYTHON) -m venv .venv-$*
	.venv-$*/bin/python -m pip install --quiet --disable-pip-version-check $(PIP_OPTIONS) --editable ".$(EXTRAS_$*)"
	touch $@
