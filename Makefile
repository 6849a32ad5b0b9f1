# Every target first sets up whatever is missing, Firedrake included: see docs/install.md.
RUN := scripts/run

.PHONY: help demo test lint docs bench

help:
	@echo "make demo    simulate a field survey, locate its leaks and write a report in out/demo"
	@echo "make test    run the tests; give pytest's arguments as ARGS='-k beams'"
	@echo "make lint    run ruff on all code, and mypy on the package"
	@echo "make docs    build the manual in out/docs"
	@echo "make bench   run the benchmarks; give their arguments as ARGS"

demo: out/demo/survey/survey.toml
	$(RUN) firedrake-leak locate $< --out out/demo

out/demo/survey/survey.toml:
	$(RUN) firedrake-leak example field $(@D)

test:
	$(RUN) python3 -m pytest $(ARGS)

lint: out/numpy-2.5.5
	@scripts/setup lint >/dev/null
	$(RUN) python3 -m ruff check .
	$(RUN) python3 -m ruff format --check .
	$(RUN) python3 -m mypy

# Only mypy uses this copy, for its type stubs: see pyproject.toml.
out/numpy-%:
	$(RUN) python3 -m pip install --quiet --no-deps --target $@ numpy==$*

docs:
	@scripts/setup docs >/dev/null
	$(RUN) python3 -m sphinx --quiet --fail-on-warning --fresh-env --conf-dir docs/sphinx . out/docs
	@echo "The manual is at out/docs/index.html"

bench:
	$(RUN) python3 -m benchmarks $(ARGS)
