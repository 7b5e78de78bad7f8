# Each target builds its own virtual environment, and reuses it until pyproject.toml changes.
PYTHON ?= python3
DEV := .venv-dev/bin
PYTEST := -m pytest --numprocesses=auto --maxprocesses=4 --dist=loadfile
BENCHMARKS := lasso_speed solver_choice coupling beta_speed dynamic exposure graduation auto_books auto_prediction study histories study_accuracy study_parts drill_down monitor

.PHONY: demo lifelib test browser lint docs bench test-floors test-install clean

demo: .venv-report/.installed
ifdef DATA
	.venv-report/bin/python docs/examples/lapse_study.py "$(DATA)"
else
	.venv-report/bin/python docs/examples/simulated_census.py output/simulated_census.csv
	.venv-report/bin/sklearn-lapse study output/simulated_census.csv --target surrender \
		--end 2024-12-31 --amount premium --title "Lapse study of 100,000 simulated policies"
	.venv-report/bin/python docs/examples/simulated_savings.py output/savings_data
	cd output/savings_data && ../../.venv-report/bin/sklearn-lapse study policies.csv \
		--target Lapse --end 2024-12-31 --movements movements.csv --states PaidUp \
		--withdrawals withdrawals.csv --values account_values.csv \
		--market market.csv --credited credited --out ../savings \
		--title "Study of a simulated savings book"
endif

lifelib: .venv-report/.installed
	.venv-report/bin/python -m pip install --quiet lifelib==0.17.2 openpyxl
	.venv-report/bin/python docs/examples/lifelib_valuation.py

test: lint docs browser
	OMP_NUM_THREADS=1 $(DEV)/python $(PYTEST)

# The report's page is tested in Chromium. Without it those tests are skipped, but fail in CI.
browser: .venv-dev/.installed
	@if $(DEV)/python benchmarks/browser.py; then :; \
	elif [ "$$(id -u)" = 0 ] && command -v apt-get >/dev/null; then \
		apt-get update -qq && DEBIAN_FRONTEND=noninteractive apt-get install -y -qq chromium; \
	fi

lint: .venv-dev/.installed
	$(DEV)/ruff check .
	$(DEV)/ruff format --check .
	$(DEV)/mypy
	$(DEV)/lint-imports --no-cache

docs: .venv-dev/.installed
	rm -rf docs/generated
	$(DEV)/sphinx-build --quiet --fail-on-warning --fresh-env docs build/site

bench: browser
	@$(DEV)/python benchmarks/measure.py
	@for name in $(BENCHMARKS); do $(DEV)/python benchmarks/$$name.py || exit; done

# The tests again, with each dependency at the oldest version that pyproject.toml allows.
test-floors: browser
	$(PYTHON) -m venv --clear .venv-floors
	sed 's/\[[a-z]*\]>=/>=/' pyproject.toml | grep -oE '[a-z-]+>=[0-9.]+' | sed 's/>=/==/' > .venv-floors/floors.txt
	.venv-floors/bin/pip install --quiet --constraint .venv-floors/floors.txt ".[test]"
	OMP_NUM_THREADS=1 .venv-floors/bin/python $(PYTEST)

test-install:
	PYTHON=$(PYTHON) bash .ci/install

.venv-%/.installed: pyproject.toml
	$(PYTHON) -m venv .venv-$*
	.venv-$*/bin/python -m pip install --quiet --editable ".[$*]"
	touch $@

clean:
	rm -rf .venv-* build docs/generated output
