"""Preparing a listening test from its config, and analysing its answers."""

import json
import logging
from pathlib import Path
from typing import Any

import numpy as np

from timbre_jax.data import files, parallel, sounds, table_reading, tables
from timbre_jax.data.table_reading import LISTENER
from timbre_jax.descriptors import log_scales
from timbre_jax.engine import registry
from timbre_jax.errors import InputError
from timbre_jax.listening import (
    attributes,
    choices,
    findings,
    morphs,
    settings,
    stimuli,
    store,
    verbalization,
)
from timbre_jax.listening.stimuli import SAMPLE_RATE, Stimulus
from timbre_jax.metrics import morphing
from timbre_jax.pipelines.spinvae.data import attributes as morph_attributes
from timbre_jax.report import page

RESULTS_FORMAT_VERSION = 1
_logger = logging.getLogger(__name__)
_ANALYSES: dict[str, Any] = {
    "words": verbalization,
    "ratings": attributes,
    "ab": choices,
    "morphs": morphs,
}
_PAGE_KIND = "analysis"


def prepare(config: Path, answers: Path) -> store.Store:
    """Opens the test's file, after making it if it is new. The stimuli are fixed from then on."""
    wanted = settings.read_settings(config)
    if not answers.exists():
        folder = files.existing(settings.beside(config, wanted["sounds"]))
        make = {"ab": _shifted, "morphs": _morphs}.get(wanted["kind"], _single)
        store.create(answers, wanted, stimuli.matched(make(wanted, folder, config)))
    opened = store.Store(answers)
    wording = ("title", "instructions")
    for key, value in opened.settings.items():
        if value != wanted.get(key) and key not in wording:
            raise InputError(
                f"{answers}: holds a test whose {key} was {value!r}, not {wanted.get(key)!r}; "
                "choose another --answers"
            )
    opened.settings |= {key: wanted[key] for key in wording}
    return opened


def _single(wanted: dict[str, Any], folder: Path, _: Path) -> list[Stimulus]:
    if wanted.get("training", 0) >= wanted["stimuli"]:
        raise InputError("stimuli counts the training sounds too, so it must be above training")
    chosen = stimuli.representative(
        sounds.open_sounds(str(folder)), wanted["stimuli"], wanted["seed"]
    )
    return [Stimulus([stimuli.read(sound)], {"sound": sound.name}) for sound in chosen]


def _shifted(wanted: dict[str, Any], folder: Path, config: Path) -> list[Stimulus]:
    """Both sounds of a pair are edited, so that no artefact gives one away (4.5.1)."""
    local = settings.beside(config, wanted["model"])
    model = registry.load(local if local.exists() else wanted["model"], expect="perceptual_vae")
    found, made = sounds.open_sounds(str(folder)), []
    origins = sorted({sound.instrument for sound in found})
    origins = origins if len(origins) == 2 else [""]
    for index, origin in enumerate(origins):
        count = (wanted["stimuli"] + index) // len(origins)
        members = [sound for sound in found if len(origins) == 1 or sound.instrument == origin]
        for sound in stimuli.representative(members, count, wanted["seed"]) if count else ():
            heard = stimuli.read(sound)
            for word in wanted["words"]:
                facts = {"pair": sound.name, "word": word, "origin": origin}
                made += [
                    Stimulus([model.shift(heard, SAMPLE_RATE, {word: by})], facts)
                    for by in wanted["offsets"]
                ]
    return made


def _morphs(wanted: dict[str, Any], folder: Path, _: Path) -> list[Stimulus]:
    steps: dict[tuple[str, ...], list[sounds.Sound]] = {}
    for sound in sorted(
        sounds.open_sounds(str(folder)), key=lambda s: files.in_counting_order(s.name)
    ):
        if len(place := Path(sound.name).parts[:-1]) != 2:
            raise InputError(
                f"{folder / sound.name}: a morph's steps belong in {folder}/PAIR/METHOD/"
            )
        steps.setdefault(place, []).append(sound)
    made = []
    for (pair, method), members in parallel.progress(steps.items(), "Measuring", "morphs"):
        if (pair, wanted["reference"]) not in steps or sum(p == pair for p, _ in steps) < 2:
            raise InputError(
                f"{folder / pair}: needs the folder {wanted['reference']}, and another method's"
            )
        if len(members) < 3:
            raise InputError(f"{folder / pair / method}: a morph needs at least 3 sounds")
        heard, names = list(map(stimuli.read, members)), morph_attributes.EVALUATED
        path = np.array([log_scales.describe(step, SAMPLE_RATE, names) for step in heard])
        facts = {"pair": pair, "method": method}
        for error in (morphing.nonlinearity, morphing.nonsmoothness):
            facts |= {
                f"{n} {error.__name__}": v for n, v in zip(names, error(path).tolist(), strict=True)
            }
        made.append(Stimulus(heard, facts))
    return made


def analyse(answers: Path, out: Path, clusters: int | None = None) -> dict[str, Any]:
    """Analyses a test's file, or a table of answers whose columns say what kind of test it was."""
    source = files.existing(answers)
    if source.is_dir():
        raise InputError(f"{source}: is a folder; name a test's .sqlite file or a table")
    written: dict[str, page.Table] = {}
    if store.is_database(source):
        opened = store.Store(source)
        kind, written["answers.csv"] = opened.settings["kind"], _as_table(opened)
        header, rows = written["answers.csv"].header, written["answers.csv"].rows
        cells = [[str(cell) for cell in row] for row in rows]
        table = table_reading.Table(source, list(header), cells, list(range(2, len(rows) + 2)), "")
    else:
        table = table_reading.read_table(source, LISTENER)
        kind = _kind_of(table)
    found: findings.Findings = _ANALYSES[kind].analyse(table, clusters)
    written |= found.tables
    report = out / "report.html"
    outputs = [report, out / "results.json", *(out / name for name in written)]
    files.refuse_overwriting(outputs, [source])
    page.refuse_replacing(_PAGE_KIND, report, outputs)
    sections = [page.Section("Summary", found.summary), page.Section("Results", found.blocks)]
    files.write_whole(
        report, page.render_page(_PAGE_KIND, "Analysis of a listening test", sections)
    )
    for name, content in written.items():
        tables.write(out / name, content.header, content.rows)
    results = {"format_version": RESULTS_FORMAT_VERSION, "kind": kind, **found.results}
    files.write_whole(out / "results.json", json.dumps(results, indent=2) + "\n")
    _logger.info("%s\nReport: %s", "\n".join(found.summary), report)
    return results


def _as_table(opened: store.Store) -> page.Table:
    rows = opened.rows()
    if not rows:
        raise InputError(f"{opened.path}: holds no answers yet")
    return page.table(rows)


def _kind_of(table: table_reading.Table) -> str:
    if table.find(*verbalization.EXPRESSION):
        return "words"
    if table.find(*choices.CORRECT):
        return "ab"
    return "morphs" if table.find("method") and table.find(*morphs.COLUMNS) else "ratings"
