PYTHON ?= python3
BIN := .venv/bin
# The folder with dx7/voices.bin, orchestra/ and actm_expected.csv, for `make bench`.
DATA ?= data

.PHONY: setup demo test lint bench

setup: .venv/installed

.venv/installed: setup.cfg constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --no-compile --constraint constraints.txt --editable ".[dev,crepe,studio,tfds,vital]"
	touch $@

demo: setup
	$(BIN)/python launch/train.py --config=configs/spinvae.py:quick

test: setup
	$(BIN)/pytest --numprocesses=2

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# timbral_models asks for a package that no longer installs, hence --no-deps.
bench: setup
	$(BIN)/python -m pip install --quiet --no-deps timbral_models==0.4.0 pyloudnorm==0.2.0 six==1.17.0
	$(BIN)/python benchmarks/descriptor_speed.py
	$(BIN)/python benchmarks/descriptor_memory.py
	$(BIN)/python benchmarks/descriptor_agreement.py $(DATA)
	$(BIN)/python benchmarks/pitch.py $(DATA)/orchestra
	$(BIN)/python benchmarks/morph_speed.py
	$(BIN)/python benchmarks/adjusting.py
