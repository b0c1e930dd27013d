# Every target sets up what it needs in a local virtual environment.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
DEMO := .venv-demo

PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 2

# The tests start many processes, and each would compile the modules that it imports.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-builds bounds lint kernels docs rpy2

demo: $(DEMO)/installed
	@PYTHONPATH=.:$(DEMO)/data $(DEMO)/bin/python tutorials/demo.py

test: $(VENV)/installed
	@$(MAKE) --no-print-directory --jobs 3 lint kernels rpy2
	$(PYTEST) -m "not build"

# The site with its tutorials, and R CMD check.
test-builds: kernels rpy2
	$(PYTEST) -m build

# Kernels check no index. This runs the tests with kernels that do, which are cached apart.
bounds: rpy2
	NUMBA_BOUNDSCHECK=1 $(PYTEST) -m "not build"

lint: $(VENV)/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

kernels: $(VENV)/installed
	$(BIN)/python -c "import adaptivetest; adaptivetest.precompile()"

docs: $(VENV)/installed
	$(BIN)/sphinx-build -W --keep-going docs docs/_build

# The R package knows which rpy2 fits the R on this machine.
rpy2: $(VENV)/rpy2
$(VENV)/rpy2: $(VENV)/installed r_bridge/R/python.R
	@if command -v Rscript >/dev/null; then \
	    wanted=$$(Rscript -e 'source("r_bridge/R/python.R"); cat(rpy2_requirement())'); \
	    $(BIN)/python -m pip install --quiet "$$wanted" && touch $@ || echo "rpy2 did not build: see docs/r.md."; \
	else \
	    echo "R was not found, so the tests that need it will be skipped: see docs/r.md."; \
	fi

$(VENV)/installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --no-compile --editable '.[dev]'
	touch $@

# The demo runs the checkout as it is. It needs only scanpy's data, and few of the modules that pip
# would compile. It borrows the machine's pip, if there is a recent one.
DEMO_INSTALL := install --quiet --no-compile
$(DEMO)/installed: pyproject.toml
	@echo "Installing the demo's packages into $(DEMO)."
	@$(PYTHON) -m venv --without-pip $(DEMO)
	@pip="$(PYTHON) -m pip --python $(DEMO)/bin/python"; \
	$$pip --version >/dev/null 2>&1 || { $(PYTHON) -m venv $(DEMO); pip=$(DEMO)/bin/pip; }; \
	$$pip $(DEMO_INSTALL) --no-deps --target $(DEMO)/data 'scanpy==1.11.*' & data=$$!; \
	$$pip $(DEMO_INSTALL) anndata matplotlib narwhals numba scikit-learn tqdm && wait $$data
	@touch $@
