# Every target sets up what it needs, in .venv.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# On Linux the viewer's tests run on a virtual screen, whether or not there is a real one.
# Without -noreset it restarts whenever its last client leaves, and refuses the next meanwhile.
SCREEN := $(if $(filter Linux,$(shell uname)),xvfb-run -a -s "-screen 0 1440x900x24 -noreset")
# Every test process would compile the source anew.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo gui test quick lint docs bench system-packages

demo: $(VENV)/.with-base
	$(BIN)/filutils demo

gui: $(VENV)/.with-gui system-packages
	$(BIN)/filutils view

# Two test processes fill two cores, so the threads of linear algebra and of Mesa would only wait.
test quick docs: export OPENBLAS_NUM_THREADS = 1
test: export LP_NUM_THREADS = 0

# The demo compiles the engine once, where each of the tests' processes would.
test: $(VENV)/.with-dev system-packages
	$(BIN)/filutils demo --quiet --overwrite --out $(VENV)/demo
	$(SCREEN) $(BIN)/python -m pytest -n 2 --dist loadfile --no-loadscope-reorder $(ARGS)

# For daily work: the engine's steps, the readers and the tables, without a viewer or a cluster.
QUICK := $(addprefix tests/,maps measure io/test_released_folder.py test_graph.py test_plot.py \
	$(addprefix engine/test_,steps.py lines.py scales.py refinement.py networks.py runtime.py))

quick: $(VENV)/.with-dev
	$(BIN)/python -m pytest -q -n 2 $(QUICK) $(ARGS)

lint: $(VENV)/.with-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy src
	$(BIN)/lint-imports --no-cache

docs: $(VENV)/.with-dev
	$(BIN)/sphinx-build -W --keep-going -q docs docs/_build/html
	$(BIN)/python -m pytest -q -n 2 -m manual tests/test_docs.py tests/test_docstrings.py tests/test_notebook.py

bench: $(VENV)/.with-bench
	$(BIN)/python benchmarks/accuracy.py
	$(BIN)/python benchmarks/speed.py
	$(BIN)/python benchmarks/gas.py

system-packages:
	@sh .ci/system-packages

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.with-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".$(if $(filter base,$*),,[$*])"
	$(BIN)/python -m compileall -q src
	touch $@
