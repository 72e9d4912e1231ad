"""What the studio's routes share: a request's settings, the models, and the user's files."""

from __future__ import annotations

import contextlib
import copy
import functools
import io
import os
import tempfile
import threading
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pydantic

from timbre_jax.data import audio
from timbre_jax.dsp import arrays
from timbre_jax.engine import registry
from timbre_jax.engine.storage import locating
from timbre_jax.errors import InputError, InputWarning
from timbre_jax.pipelines import xamrt
from timbre_jax.pipelines.spinvae.opening import open_search
from timbre_jax.pipelines.spinvae.searching import PresetSearch
from timbre_jax.report import plots
from timbre_jax.studio.cancellation import cancellable
from timbre_jax.studio.shelf import Item, Shelf
from timbre_jax.synths.interface import Presets

if TYPE_CHECKING:
    from timbre_jax.pipelines.descriptor_vae.trained import TrainedDescriptorVAE
    from timbre_jax.pipelines.perceptual_vae.trained import TrainedPerceptualVAE
    from timbre_jax.pipelines.vq_timbre.trained import TrainedVQTimbre
    from timbre_jax.pipelines.xamrt.trained import FittedCorpus

MOST_SECONDS = 600
MOST_VOICES = 4096
_SHIPPED = {"words": "perceptual-synth", "notes": "descriptor-orchestra"}
_PIPELINES = {"morph": "spinvae", "words": "perceptual_vae", "notes": "descriptor_vae"}


class Job(pydantic.BaseModel):
    """The files that a tab works on, and whichever of the settings it has."""

    files: list[str] = pydantic.Field(min_length=1)
    corpus: list[str] = []
    by: dict[str, float] = {}
    centroid: float | None = None
    attack: float | None = None
    model: str = ""
    octave: float = 0
    method: str = ""
    ends: tuple[int, int] = (0, 0)


class Studio:
    """Runs one search at a time, and beside it one piece of other work. Notes wait for neither."""

    def __init__(self, folder: Path, models: list[str], synth: str | None = None):
        self.shelf = Shelf(folder)
        self._work_lock, self._search_lock = threading.Lock(), threading.Lock()
        self._load = functools.cache(registry.load)
        self._chosen = dict(_SHIPPED)
        offered = [name for name in locating.shipped() if not name.endswith("-paper")]
        self.instruments = {name: name for name in offered if name.startswith("vq-")}
        for model in models:
            config = self._load(model).config
            tab = next((tab for tab, name in _PIPELINES.items() if name == config.pipeline), None)
            if config.pipeline == "vq_timbre":
                self.instruments = {Path(model).name: model} | self.instruments
            elif tab is None:
                raise InputError(f"{model}: the studio has no tab for this kind of model")
            else:
                self._chosen[tab] = model
        self._open_search = functools.cache(lambda: open_search(self._chosen.get("morph"), synth))
        if synth or "morph" in self._chosen:  # A plug-in that cannot play is named at once.
            self.morph_model.synth.render_version(self.morph_model.note)
        self.bank = functools.lru_cache(16)(self._bank)

    @property
    def morph_model(self) -> PresetSearch:
        return self._open_search()

    @property
    def words_model(self) -> TrainedPerceptualVAE:
        return self._load(self._chosen["words"])

    @property
    def notes_model(self) -> TrainedDescriptorVAE:
        return self._load(self._chosen["notes"])

    def instrument(self, name: str) -> TrainedVQTimbre:
        if name not in self.instruments:
            raise InputError(f"There is no instrument named {name}.")
        return self._load(self.instruments[name])

    @contextlib.contextmanager
    def working(self) -> Iterator[dict[str, Any]]:
        """Yields a reply to fill in, and adds the warnings to it. Messages use the user's names."""
        reply: dict[str, Any] = {}
        with self._work_lock, warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", InputWarning)
            try:
                yield reply
            except InputError as error:
                raise InputError(self.shelf.in_own_words(str(error))) from error
        ours = [str(warning.message) for warning in caught if warning.category is InputWarning]
        reply["warnings"] = list(map(self.shelf.in_own_words, ours))

    @contextlib.contextmanager
    def searching(self, cancelled: threading.Event) -> Iterator[PresetSearch]:
        """Yields the Morph tab's model, whose searches end when `cancelled` is set.

        Warnings are caught for the whole process, so read a search's input while `working`.
        """
        model = copy.copy(self.morph_model)
        model.synth = cancellable(model.synth, cancelled)
        with self._search_lock:
            yield model

    def sound(self, key: str) -> tuple[np.ndarray, int]:
        item = self.shelf.get(key)
        if audio.read_header(item.path).seconds > MOST_SECONDS:
            raise InputError(
                f"{item.name}: is over the studio's limit of {MOST_SECONDS // 60} minutes"
            )
        return audio.read_channels(item.path)

    def shown(self, name: str, sound: np.ndarray, rate: int) -> dict[str, str]:
        """Shelves a sound as a WAV that any browser plays, with its spectrogram."""
        sound = sound / max(abs(sound).max(), 1)
        picture = plots.spectrogram(arrays.Channels(sound, rate).mono(), rate, (256, 480))
        wav = self.shelf.put(name, audio.encode(sound, rate))
        return {
            "name": name,
            "sound": wav.key,
            "picture": self.shelf.put("picture.png", picture).key,
        }

    def _bank(self, keys: tuple[str, ...]) -> Presets:
        synth = self.morph_model.synth
        parts = [item.presets or synth.read(item.path) for item in map(self.shelf.get, keys)]
        voices = synth.presets_class.concatenate(parts)
        if len(voices) > MOST_VOICES:
            raise InputError(
                f"The studio lists {MOST_VOICES:,} voices at most, and these are {len(voices):,}."
            )
        return voices

    def shelved(self, presets: Presets, stem: str) -> Item:
        """As the synthesizer's own file, or as an archive of several."""
        contents = self.morph_model.synth.encode(presets, stem)
        if len(own := [name for name in contents if name.parent == Path()]) == 1:
            return self.shelf.put(own[0].name, contents[own[0]], presets)
        with zipfile.ZipFile(stream := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
            for name, content in contents.items():
                archive.writestr(name.as_posix(), content)
        return self.shelf.put(f"{stem}.zip", stream.getvalue(), presets)

    def voice(self, keys: list[str], index: int) -> Presets:
        voices = self.bank(tuple(keys))
        if not 0 <= index < len(voices):
            raise InputError("There is no such voice.")
        return voices[index]

    def corpus(self, keys: list[str]) -> FittedCorpus:
        if not keys:
            raise InputError("Add some sounds to play with.")
        with tempfile.TemporaryDirectory(dir=self.shelf.folder) as folder:
            items = {key: self.shelf.get(key) for key in keys}
            for item in items.values():  # The content tells the format, whatever the name was.
                os.link(item.path, Path(folder, f"{item.key}.wav"))
            return xamrt.index(folder)
