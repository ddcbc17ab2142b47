PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
FLOORS ?= .venv-floors

# Put before a quiet command, it gives a sign of life every ten seconds until that command ends.
TICKING = (s=0; while sleep 1 && kill -0 $$$$ 2>/dev/null; do \
	[ $$(((s += 1) % 10)) != 0 ] || echo "Still installing ($$s s so far)."; done) &

.PHONY: run test slow floors lint bench race

# make run DATA=folder uses real flows.
run: $(VENV)/.installed
	$(BIN)/episweep run five-stages --overwrite $(if $(DATA),--data "$(DATA)" -o five-stages.h5,-o five-stages-synthetic.h5)

test: $(VENV)/.installed-dev
	$(BIN)/python -m pytest --numprocesses=auto --maxprocesses=4 --dist=loadfile

slow: $(VENV)/.installed-dev
	$(BIN)/python -m pytest --numprocesses=auto --maxprocesses=4 -m slow

# The oldest releases have wheels only for Python 3.11. TESTS=tests/io runs a part.
floors:
	$(PYTHON) -m venv $(FLOORS)
	sed -n '/^dependencies/,/^]/s/^ *"\(.*\)>=\([0-9.]*\).*/\1==\2/p' pyproject.toml > $(FLOORS)/floors.txt
	$(FLOORS)/bin/pip install --quiet --prefer-binary --constraint $(FLOORS)/floors.txt --editable '.[dev]'
	$(FLOORS)/bin/python -m pytest $(or $(TESTS),--numprocesses=auto --maxprocesses=4 --dist=loadfile)

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

bench: $(VENV)/.installed-dev
	$(BIN)/asv machine --yes
	$(BIN)/asv run --python=same --show-stderr $(ASV_FLAGS)

# make race RACE_FLAGS='ages --only reverse' runs one row.
race: $(VENV)/.installed
	$(BIN)/pip install --quiet --prefer-binary --editable '.[peers]'
	env -u OPENBLAS_CORETYPE -u OPENBLAS_L2_SIZE $(BIN)/python -m benchmarks.race $(RACE_FLAGS) $(if $(DATA),--data "$(DATA)")

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "episweep needs Python 3.11 or later. Name one: make PYTHON=python3.12")'
	@echo "Making a Python environment in $(VENV)."
	@$(TICKING) $(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/pip
	@echo "Installing episweep into $(VENV), with NumPy, Numba, Dask and the rest. This is done once, and takes a minute or more."
	@$(TICKING) $(BIN)/pip install --quiet --editable .
	@touch $@

$(VENV)/.installed-dev: pyproject.toml | $(BIN)/pip
	@echo "Installing episweep and what its tests need into $(VENV). This takes a few minutes, once."
	@$(TICKING) $(BIN)/pip install --quiet --editable '.[dev]'
	@touch $@ $(VENV)/.installed
