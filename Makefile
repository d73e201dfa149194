PYTHON ?= python3
BIN := .venv/bin
RUN := PATH="$(CURDIR)/$(BIN):$$PATH"

.PHONY: install demo test check fuzz wheel docs bench papers products weights

install: .venv/has-plot

# Each set of extras is installed once, and again when the requirements change.
.venv/has-plot: EXTRAS := plot
.venv/has-dev: EXTRAS := plot,cluster,lrb,dev
.venv/has-dev: QUICKLY := --no-compile
.venv/has-bench: EXTRAS := bench,cluster
.venv/has-%: pyproject.toml constraints.txt
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --disable-pip-version-check $(QUICKLY) \
		-c constraints.txt -e ".[$(EXTRAS)]"
	touch $@ $(if $(findstring plot,$(EXTRAS)),.venv/has-plot)

demo: .venv/has-plot
	mkdir -p out
	$(BIN)/cachesim gen medisyn:days=12 --objects 600 --requests 150000 -o out/demo.parquet
	$(BIN)/cachesim compare out/demo.parquet --policy lru,s3-fifo,deepcache-lru:window=3h,belady \
		--cache 20,50,100 --html out/demo.html
	@echo "The report is in out/demo.html."

test: .venv/has-dev
	$(BIN)/pytest -n auto --dist loadgroup

check: .venv/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

fuzz: .venv/has-dev
	$(BIN)/python -m tests.fuzz $(ARGS)

wheel: .venv/has-dev
	$(RUN) bash .ci/check-wheel

docs: .venv/has-plot
	$(BIN)/python docs/generate.py

bench: .venv/has-bench
	$(BIN)/python -m examples.benchmarks.speed $(if $(DATA),--data $(DATA))
	$(BIN)/python -m examples.benchmarks.lifetimes
	$(BIN)/python -m examples.benchmarks.cluster

papers: .venv/has-plot
	for paper in deepcache la_e2 fnn pa_cache predictors; do \
		$(BIN)/python -m examples.papers.$$paper $(ARGS) || exit; done

# DATA holds the public traces that docs/methods/hazard.md lists.
weights: .venv/has-plot
	$(BIN)/python -m examples.weights $(DATA)

# Needs Debian's redis-server, memcached, nginx-light and varnish, and valkey-server too.
# It names any that is missing.
products: .venv/has-plot
	$(BIN)/python -m examples.products $(ARGS) $(if $(DATA),--data $(DATA))
