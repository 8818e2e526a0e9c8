PYTHON ?= python3
BIN := .venv/bin
PINS ?= constraints.txt
# Building a pinned version from its source would take long, and mostly fail.
INSTALL := $(BIN)/python -m pip install --quiet $(if $(PINS),--constraint $(PINS) --only-binary :all:) --editable
UNPIN = { [ -z "$(PINS)" ] || echo "If pip found no wheel of a version that $(PINS) pins, go on without the pins: make $(MAKECMDGOALS) PINS=" >&2; exit 1; }
FAST := -q --numprocesses 2 --dist worksteal -m "not slow"

NEW_ENOUGH := -c "import sys; sys.exit(sys.version_info < (3, 11))"

.PHONY: figures studies renew accuracy site lint compiled quick test oldest newest lab bench

figures: .venv/installed  ## Figures 1-5
	$(BIN)/noisy-langevin figures

studies: .venv/installed  ## every notebook and table, and the numbers in the docs
	$(BIN)/noisy-langevin figures --all
	$(BIN)/python docs/fill_tables.py

renew: .venv/installed  ## every table and benchmark anew, even those that seem current; takes hours
	rm -rf build/benchmarks
	$(BIN)/noisy-langevin figures --all --renew
	$(MAKE) accuracy bench

# These scripts, and those of `bench`, resume from the jobs kept in build/benchmarks. The later
# ones first say how long they will take, so that the whole wait is known at the start.
accuracy: .venv/installed-test  ## the likelihood on hard series, change, inertia, the choice of a model, and the grades
	@for study in several change second_order automatic assessment everyday; do $(BIN)/python tests/benchmarks/$$study.py --estimate; done
	$(BIN)/python tests/benchmarks/accuracy.py
	$(BIN)/python tests/benchmarks/several.py
	$(BIN)/python tests/benchmarks/change.py
	$(BIN)/python tests/benchmarks/second_order.py
	$(BIN)/python tests/benchmarks/automatic.py
	$(BIN)/python tests/benchmarks/assessment.py
	$(BIN)/python tests/benchmarks/everyday.py
	$(BIN)/python docs/fill_tables.py

site: .venv/installed-site  ## the manual and the notebooks as web pages, in build/site
	$(BIN)/python docs/site/build.py

lint: .venv/installed-test  ## ruff and mypy
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Done beside the linters, or both processes of the tests would compile the same kernels.
compiled: .venv/installed
	@$(BIN)/python -c "import noisy_langevin as nl; y = nl.simulate(nl.Model([0, -1], [1], 0.5), 2000, 0.1, rng=0)[1]; nl.validate(y, 0.1, nl.reconstruct(y, 0.1))"

# Two processes fill two cores. The idle threads of linear algebra spin, and would slow them.
quick test oldest newest: export OPENBLAS_NUM_THREADS = 1

quick: lint  ## ruff, mypy and the fast tests
	$(BIN)/pytest $(FAST)

# For `oldest`, each lower limit in pyproject.toml becomes a pin.
oldest: LIMITS = s/.*"\(.*\)>=\([0-9.]*\)",$$/\1==\2/p
oldest newest:  ## the fast tests, with the oldest or the newest versions that we allow
	$(PYTHON) -m venv --clear build/$@
	sed -n '$(LIMITS)' pyproject.toml > build/$@/pins.txt
	build/$@/bin/pip install --quiet --constraint build/$@/pins.txt --editable ".[test]"
	NUMBA_CACHE_DIR="$(CURDIR)/build/$@/cache" build/$@/bin/pytest $(FAST)

# The notebooks write figures, so nbval runs a copy of them. It runs every cell, and compares
# the stored output of those marked nbval-check-output: the cells that print a claim.
test: .venv/installed-test .venv/installed-site  ## ruff, mypy, the site, every test and every notebook
	@$(MAKE) --no-print-directory -j2 compiled lint site
	$(BIN)/pytest -q --numprocesses 2 --dist worksteal
	rm -rf build/nbval && mkdir -p build/nbval && cp -R notebooks data build/nbval
	$(BIN)/pytest -q --nbval-lax --nbval-current-env --numprocesses 2 --dist loadfile build/nbval/notebooks

# The server's root is the repository, so that the notebooks' links to docs/ and data/ work.
# A container often has no user but root, whom Jupyter refuses unless it is told.
lab: .venv/installed  ## JupyterLab, open at the notebooks
	PATH="$(CURDIR)/$(BIN):$$PATH" $(BIN)/jupyter lab --allow-root --LabApp.default_url=/lab/tree/notebooks

bench: .venv/installed-peers  ## the comparison with other packages, and speed and memory
	@$(BIN)/python tests/benchmarks/speed.py --estimate
	@$(BIN)/python tests/benchmarks/reading.py --estimate
	$(BIN)/python tests/benchmarks/peers
	$(BIN)/python tests/benchmarks/speed.py
	$(BIN)/python tests/benchmarks/reading.py
	$(BIN)/noisy-langevin figures 8
	$(BIN)/python docs/fill_tables.py

# A sound .venv is kept, and given pip if it lacks that. One that is too old or broken is made anew.
.venv/installed: pyproject.toml constraints.txt
	@if ! $(BIN)/python $(NEW_ENOUGH) 2>/dev/null; then \
		if ! $(PYTHON) $(NEW_ENOUGH); then \
			echo "$(PYTHON) is not Python 3.11 or later. Name one that is, as in: make $(MAKECMDGOALS) PYTHON=python3.12" >&2; \
			exit 1; \
		fi; \
		[ ! -e .venv ] || echo "The Python of .venv is too old or does not run. Making .venv anew."; \
		$(PYTHON) -m venv --clear .venv; \
	fi
	@$(BIN)/python -m pip --version >/dev/null 2>&1 || $(BIN)/python -m ensurepip || $(PYTHON) -m venv .venv
	@echo "Installing into .venv"
	@$(INSTALL) . || $(UNPIN)
	touch $@

.venv/installed-%: .venv/installed
	@echo "Installing into .venv"
	@$(INSTALL) ".[$*]" || $(UNPIN)
	touch $@
