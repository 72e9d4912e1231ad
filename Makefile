PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt
# For `make bench`: the folder with dx7/voices.bin, orchestra/, performances/, semantic_fm/, dissimilarity/, toolbox/ and
# actm_expected.csv.
DATA ?= data

.PHONY: setup demo test test-slow test-release lint bench

setup: .venv/installed

.venv/installed: setup.cfg constraints.txt
	$(PYTHON) -m venv .venv
	$(INSTALL) --editable ".[studio]"
	touch $@

# Kept apart, since TensorFlow and the tools would double the wait for a first demo.
.venv/installed-dev: .venv/installed
	$(INSTALL) --editable ".[crepe,dev,plugins,studio,tfds,vital]"
	touch $@

demo: setup
	$(BIN)/python launch/train.py --config=configs/spinvae.py:quick

test: .venv/installed-dev
	$(BIN)/pytest --numprocesses=2 --dist=worksteal -m "not slow and not release"

test-slow: .venv/installed-dev
	$(BIN)/pytest --numprocesses=2 --dist=worksteal -m "slow and not release"

# The TPU compiler runs alone, since it takes every core, and prints the table of docs/training.md.
test-release: .venv/installed-dev
	$(BIN)/pytest --numprocesses=2 --dist=worksteal -k "not tpu_compiler"
	$(BIN)/pytest --capture=no -k tpu_compiler

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# timbral_models asks for a package that no longer installs, hence --no-deps.
bench: .venv/installed-dev
	$(BIN)/python -m pip install --quiet --no-deps timbral_models==0.4.0
	$(BIN)/python -m pip install --quiet torch==2.13.0
	$(BIN)/python benchmarks/descriptor_speed.py
	$(BIN)/python benchmarks/descriptor_memory.py
	$(BIN)/python benchmarks/descriptor_agreement.py $(DATA)
	$(BIN)/python benchmarks/descriptor_convention.py $(DATA)
	$(BIN)/python benchmarks/pitch.py $(DATA)/orchestra
	$(BIN)/python benchmarks/morph_speed.py
	$(BIN)/python benchmarks/morph_leap.py $(DATA)/dx7/voices.bin
	$(BIN)/python benchmarks/morph_ablation.py $(DATA)/dx7/voices.bin
	$(BIN)/python benchmarks/plugin_morphs.py amsynth
	$(BIN)/python benchmarks/plugin_morphs.py plugin:http://drobilla.net/plugins/mda/JX10
	$(BIN)/python benchmarks/plugin_matches.py amsynth $(DATA)/orchestra
	$(BIN)/python benchmarks/adjusting.py $(DATA)/dx7/voices.bin
	$(BIN)/python benchmarks/matching.py $(DATA)/dx7/voices.bin --orchestra=$(DATA)/orchestra
	$(BIN)/python benchmarks/matching.py $(DATA)/dx7/voices.bin --speed
	$(BIN)/python benchmarks/embedding.py $(DATA)/dissimilarity
	$(BIN)/python benchmarks/note_trackers.py $(DATA)/orchestra
	$(BIN)/python benchmarks/transfer_pitch.py $(DATA)/orchestra
	$(BIN)/python benchmarks/transfer_phrases.py $(DATA)/performances/*/07.flac
	$(BIN)/python benchmarks/metallic_controls.py $(DATA)/semantic_fm $(DATA)/performances
	$(BIN)/python benchmarks/live_transfer.py $(DATA)/orchestra
	$(BIN)/python benchmarks/sound_speed.py
	$(BIN)/python benchmarks/long_sounds.py
	$(BIN)/python benchmarks/start_up.py
	$(BIN)/python benchmarks/xamrt_speed.py
	$(BIN)/python benchmarks/streaming_memory.py
	$(BIN)/python benchmarks/input_speed.py
	$(BIN)/python benchmarks/scaling.py
	$(BIN)/python benchmarks/limits.py
	$(BIN)/python benchmarks/training_speed.py
	$(BIN)/python benchmarks/job_times.py
