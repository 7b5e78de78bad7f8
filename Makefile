# Each target builds its own virtual environment, and reuses it until pyproject.toml changes.
PYTHON ?= python3

.PHONY: demo test bench clean

demo: .venv-plot/.installed
	.venv-plot/bin/python docs/examples/lapse_study.py $(if $(DATA),"$(DATA)")

test: .venv-test/.installed
	.venv-test/bin/ruff check .
	.venv-test/bin/ruff format --check .
	.venv-test/bin/mypy
	.venv-test/bin/pytest

bench: .venv-test/.installed
	.venv-test/bin/python benchmarks/lasso_speed.py
	.venv-test/bin/python benchmarks/solver_choice.py

.venv-%/.installed: pyproject.toml
	$(PYTHON) -m venv .venv-$*
	.venv-$*/bin/python -m pip install --quiet --editable ".[$*]"
	touch $@

clean:
	rm -rf .venv-* output
