# Every target needs only Python 3.11+ and make; `pages` also needs Chromium.
PYTHON ?= python3
VENV ?= .venv
# For the recorded versions: make book PIP_OPTIONS="-c book/versions.txt"
PIP_OPTIONS ?=
BOOK_OPTIONS ?=

BIN := $(abspath $(VENV))/bin
export PATH := $(BIN):$(PATH)

# All but the one that needs data from elsewhere.
RUNNABLE := $(filter-out book/measured.ipynb,$(wildcard book/*.ipynb))

.PHONY: html book book-build book-precompile lab test pages chapters measured bench clean

book: $(VENV)/.book
	@$(MAKE) --no-print-directory --jobs 2 book-build book-precompile
	@test -f _build/html/book/index.html
	@echo "Open $(CURDIR)/_build/html/index.html"

book-build:
	"$(BIN)/jupyter-book" build . --all $(BOOK_OPTIONS)

book-precompile:
	"$(BIN)/python" .ci/precompile.py

# The same pages from the stored outputs, with nothing run.
html: $(VENV)/.book
	mkdir -p _build
	sed 's/execute_notebooks: force/execute_notebooks: "off"/' _config.yml > _build/stored.yml
	"$(BIN)/jupyter-book" build . --all --config _build/stored.yml $(BOOK_OPTIONS)
	@test -f _build/html/book/index.html
	@echo "Open $(CURDIR)/_build/html/index.html"

lab: $(VENV)/.lab
	"$(BIN)/jupyter" lab book

# Two processes share the files. They fill two cores, so neither a chapter nor BLAS
# starts workers of its own.
test: $(VENV)/.test
	"$(BIN)/ruff" check .
	"$(BIN)/ruff" format --check .
	"$(BIN)/mypy"
	LOKY_MAX_CPU_COUNT=1 OPENBLAS_NUM_THREADS=1 "$(BIN)/pytest" -q -n 2 --dist loadfile \
		--no-loadscope-reorder --nbval --nbval-current-env $(RUNNABLE) tests ptls

# Read the built book in a browser.
pages: $(VENV)/.test
	"$(BIN)/pytest" -q tests/pages.py

# Re-execute the stored chapters, and record the versions that did it.
CHAPTERS ?= $(RUNNABLE)
chapters: $(VENV)/.book
	"$(BIN)/python" .ci/execute.py $(CHAPTERS)

# Re-execute "On measured data": make measured SUGARS=folder PYRAMIC=folder
# The folders travel in the environment, so that the stored chapter names neither.
absolute = $(if $(filter-out /% ~%,$(firstword $1)),$(CURDIR)/)$1
measured: $(VENV)/.book
	SUGARS="$(call absolute,$(SUGARS))" PYRAMIC="$(call absolute,$(PYRAMIC))" \
		"$(BIN)/python" .ci/execute.py book/measured.ipynb

# adelie needs an older NumPy, so it gets an environment of its own, if it installs.
ADELIE := $(abspath $(VENV))/adelie
bench: $(VENV)/.bench
	mkdir -p _build/bench
	$(PYTHON) -m venv "$(ADELIE)"
	if "$(ADELIE)/bin/pip" install --quiet --only-binary :all: adelie; then \
		export ADELIE_PYTHON="$(ADELIE)/bin/python"; fi; \
	"$(BIN)/papermill" book/speed.ipynb _build/bench/speed.ipynb -p full_size true -p trials 3 -p save_to _build/bench
	cp _build/bench/benchmark.md book/benchmark.md
	@cat book/benchmark.md

clean:
	rm -rf _build

# pip is the last file that venv makes, so a failed attempt is made again.
$(VENV)/bin/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "ptls needs Python 3.11+. Try: make PYTHON=python3.11")'
	$(PYTHON) -m venv "$(VENV)"

# One stamp for each extra in pyproject.toml. h5py is added only if it has a wheel.
$(VENV)/.book $(VENV)/.test $(VENV)/.bench $(VENV)/.lab: $(VENV)/.%: pyproject.toml | $(VENV)/bin/pip
	"$(BIN)/python" -m pip install --quiet --prefer-binary $(PIP_OPTIONS) -e ".[$*]"
	"$(BIN)/python" -m pip install --quiet --only-binary h5py $(PIP_OPTIONS) "h5py>=3.10" \
		|| echo "h5py was not installed. Only MATLAB v7.3 files need it."
	@touch "$@"
