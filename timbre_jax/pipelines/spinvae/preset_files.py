"""What the preset commands share: naming a preset, and writing a folder to play."""

import dataclasses
import difflib
import os
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from timbre_jax.data import audio, files
from timbre_jax.dsp import disk_arrays
from timbre_jax.dsp.resampling import resample
from timbre_jax.errors import InputError, naming
from timbre_jax.metrics import morphing
from timbre_jax.report import page, plots
from timbre_jax.search import matches, rendering
from timbre_jax.search.recordings import Recording
from timbre_jax.synths.interface import Presets, Synthesizer

from .searching import PresetSearch

_SAMPLE_RATE = 44_100
_PAGE_KIND = "presets"
_JSON_FOLDER = "_json"
_FILE_NAME = re.compile(r"[/\\]|\.[A-Za-z]\w{1,8}(:|$)")


def pick(synth: Synthesizer, specs: Sequence[str]) -> tuple[list[Presets], list[Path]]:
    """Finds each `FILE`, `FILE:NUMBER` or `FILE:NAME`, or a factory preset's `NUMBER` or `NAME`.

    Returns the presets and their files.
    """
    banks, picked = dict[Path, Presets](), []
    for spec in specs:
        if parts := _split(synth, spec):
            path, selector = parts
            banks[path] = banks.get(path) or synth.read(path)
            picked.append(_choose(banks[path], f"{path}", selector, "FILE:"))
        elif (factory := synth.factory_presets()) and (
            spec in factory.names or not _FILE_NAME.search(spec)
        ):
            picked.append(_choose(factory, synth.name, spec))
        else:
            hint = f", and {synth.name} offers no factory presets" * spec.isdecimal()
            raise InputError(f"{spec.rpartition(':')[0] or spec}: no such file or folder{hint}")
    return picked, list(banks)


def located(synth: Synthesizer, name: str) -> str:
    """A file that is not here may be among the synthesizer's own."""
    places = [os.path.expanduser(name), *(str(folder / name) for folder in synth.preset_folders)]
    return next(filter(os.path.exists, places), name) if name else name


def as_recording(spec: str) -> Path | None:
    """The file that `spec` names, if it holds sound rather than presets."""
    path = Path(os.path.expanduser(spec))
    return path if os.path.isfile(path) and audio.is_sound(path) else None


def read_note(
    model: PresetSearch, path: Path, pitch: int | None = None, held: float | None = None
) -> Recording:
    """Finds the note in a sound file, and prints what it is."""
    sound = audio.read_mono(path)
    with naming(path):
        recording = model.find_note(*sound, pitch, held)
    print(f"{path}: MIDI note {recording.note.pitch}, held for {recording.note.held_seconds:.2f} s")
    return recording


def _split(synth: Synthesizer, spec: str) -> tuple[Path, str] | None:
    """Splits at the last colon that leaves a file: both paths and names may hold colons."""
    for cut in [len(spec), *(i for i in reversed(range(1, len(spec))) if spec[i] == ":")]:
        if os.path.exists(path := located(synth, spec[:cut])):
            return files.existing(path), spec[cut + 1 :]
    return None


def _choose(bank: Presets, path: str, selector: str, prefix: str = "") -> Presets:
    def plain(name: str) -> str:
        return " ".join(name.split()).casefold()

    if not selector and len(bank) == 1:
        return bank[0]
    if selector.isdecimal() and 1 <= int(selector) <= len(bank):
        return bank[int(selector) - 1]
    exact = [row for row, name in enumerate(bank.names) if name == selector]
    wanted = plain(selector.strip("\"'"))
    loose = [row for row, name in enumerate(bank.names) if plain(name) == wanted]
    if selector and (rows := exact or loose):
        if len(np.unique(bank.params[rows], axis=0)) > 1:
            numbers = ", ".join(str(row + 1) for row in rows[:12])
            raise InputError(
                f"{path}: several presets are named {selector!r}; pick by number: {numbers}"
            )
        return bank[rows[0]]
    if not selector or re.fullmatch(r"-?\d+", selector):
        forms = f"{prefix}1 to {prefix[-1:]}{len(bank)}, or {prefix}NAME"
        raise InputError(f"{path}: holds {len(bank)} presets; name one as {forms}")
    by_upper = {name.upper(): name for name in bank.names}
    close = [by_upper[n] for n in difflib.get_close_matches(selector.upper(), by_upper, 3, 0.4)]
    hint = f"; the nearest are {', '.join(map(repr, close))}" if close else ""
    raise InputError(f"{path}: has no preset named {selector!r}{hint}")


@dataclasses.dataclass(frozen=True)
class Folder:
    """An output folder with the presets, a WAV for each, and a page to hear them on."""

    path: Path
    stem: str
    model: PresetSearch
    inputs: list[Path]
    count: dataclasses.InitVar[int]

    def __post_init__(self, count: int) -> None:
        """Refuses before the work is done what could not be written after it."""
        synth = self.model.synth
        if (most := synth.max_presets_written) and count > most:
            raise InputError(f"a bank holds at most {most} presets, not {count}")
        if self.path.exists() and not self.path.is_dir():
            raise InputError(f"{self.path}: is a file, where --out needs a folder")
        self._earlier_page()
        blank = Presets(np.tile(synth.defaults, (max(count, 1), 1)), [""] * max(count, 1))
        outputs = [self.path / name for name in synth.encode(blank, self.stem)]
        files.refuse_overwriting([*outputs, *self._earlier_sounds()], self.inputs)
        folders = {up for output in outputs if output.exists() for up in output.resolve().parents}
        for source in self.inputs:
            if source.resolve() in folders:
                raise InputError(
                    f"{outputs[0]}: is inside the input {source}; choose another --out"
                )

    def _earlier_sounds(self) -> list[Path]:
        """Files with the names that this folder's sounds get."""
        ours = r"(found_\d\d|recording)\.wav" if self.stem == "found" else r"step_\d\d\.wav"
        return [file for file in self.path.glob("*.wav") if re.fullmatch(ours, file.name)]

    def _earlier_page(self) -> str:
        """The page that we wrote here before, if any. Other people's files are left alone."""
        index = self.path / "index.html"
        folders = [self.path / f"{self.stem}{ending}" for ending in (_JSON_FOLDER, ".lv2")]
        page.refuse_replacing(_PAGE_KIND, index, [*self._earlier_sounds(), *folders])
        return index.read_text("utf-8", "replace") if index.exists() else ""

    def write(
        self,
        title: str,
        presets: Presets,
        pitch: int | None,
        velocity: int | None,
        ends: slice | None = None,
    ) -> None:
        """`ends` marks the steps of a morph from end to end, whose sizes the page plots."""
        synth, trained = self.model.synth, self.model.note
        pitch = trained.pitch if pitch is None else pitch
        note = dataclasses.replace(
            trained, pitch=pitch, velocity=velocity or trained.velocity, sample_rate=_SAMPLE_RATE
        )
        with rendering.threads() as pool:
            played = pool.map(lambda preset: synth.play_or_silence(preset, note), presets)
            sounds = audio.with_headroom(np.stack(list(played)))
        names = [f"step_{number:02d}.wav" for number in range(1, len(presets) + 1)]
        contents = synth.encode(presets, self.stem)
        blocks: list[page.Block] = [
            f"{_how_to_load(contents)}. Each sound is MIDI note "
            f"{note.pitch} at velocity {note.velocity}. Click a spectrogram to hear it.",
            page.clips("Steps", presets.names, sounds, _SAMPLE_RATE, names),
        ]
        if ends:
            sizes = morphing.step_sizes(morphing.mel_powers(sounds[ends], _SAMPLE_RATE))
            blocks.append(
                f"From end to end, the longest step is {sizes.max():.2f} of the distance between "
                f"the two sounds. Even steps would be {1 / len(sizes):.2f}, and a switch 1."
            )
            picture = plots.step_sizes({"this morph": sizes})
            blocks.append(page.Plot("The size of each step", picture))
        self._save(title, blocks, contents, dict(zip(names, sounds, strict=True)))

    def write_matches(self, title: str, presets: Presets, recording: Recording) -> None:
        """Shows each preset beside the recording, with all of them equally loud."""
        synth = self.model.synth
        note = dataclasses.replace(recording.note, sample_rate=_SAMPLE_RATE)
        played = [synth.play_or_silence(preset, note) for preset in presets]
        target = resample(recording.audio, recording.note.sample_rate, _SAMPLE_RATE)
        length = len(played[0])
        sounds = np.stack([disk_arrays.cut(sound, 0, length) for sound in (target, *played)])
        sounds = audio.with_headroom(sounds / (sounds.std(1, keepdims=True) + 1e-9))
        names = ["recording.wav", *(f"{self.stem}_{row:02d}.wav" for row in range(1, len(sounds)))]
        contents = synth.encode(presets, self.stem)
        blocks: list[page.Block] = [
            f"{_how_to_load(contents)}. Play MIDI note "
            f"{note.pitch} at velocity {note.velocity} for {note.held_seconds:.2f} s. The search "
            "compares up to 8 kHz, so the recording is shown that far. Distances are between "
            "spectrograms: 0 is the same sound, and 1.4 has nothing in common."
        ]
        for row, preset in enumerate(presets, 1):
            distance = matches.distance(synth, preset.params[0], recording)
            label = f"{preset.names[0]}: distance {distance:.2f}"
            labels, sources = ["Recording", preset.names[0]], [names[0], names[row]]
            blocks.append(page.clips(label, labels, sounds[[0, row]], _SAMPLE_RATE, sources))
        self._save(title, blocks, contents, dict(zip(names, sounds, strict=True)))

    def _save(
        self,
        title: str,
        blocks: list[page.Block],
        contents: dict[Path, bytes],
        sounds: dict[str, np.ndarray],
    ) -> None:
        written, folders = ", ".join(_entries(contents)), {n.parent for n in contents} - {Path()}
        contents |= {Path(name): audio.encode(s, _SAMPLE_RATE) for name, s in sounds.items()}
        html = page.render_page(_PAGE_KIND, title, [page.Section("Listen", blocks)])
        contents[Path("index.html")] = html.encode()
        earlier = self._earlier_page()
        # The page goes first, so that a folder cut short is still known as ours.
        for name, content in reversed(contents.items()):
            files.write_whole(self.path / name, content)
        numbered = re.compile(rf"(step|{self.stem})_\d+\.\w+")
        for match in numbered.finditer(earlier):  # Steps of an earlier, longer morph.
            if Path(match[0]) not in contents:
                (self.path / match[0]).unlink(missing_ok=True)
        for file in (file for folder in folders for file in (self.path / folder).iterdir()):
            if numbered.fullmatch(file.name) and file.relative_to(self.path) not in contents:
                file.unlink()
        print(f"Wrote {written} and {len(sounds)} sounds in {self.path}.")
        print(f"Listen: {self.path / 'index.html'}")


def _entries(contents: Iterable[Path]) -> list[str]:
    """The files and folders that the output folder gets."""
    return list(dict.fromkeys(name.parts[0] for name in contents))


def _how_to_load(contents: Iterable[Path]) -> str:
    *own, last = _entries(contents)
    if not last.endswith(_JSON_FOLDER):
        return f"Load {', '.join([*own, last])} into the synthesizer"
    values = f"The folder {last} has each control's value, from 0 to 1"
    if own and own[0].endswith(".lv2"):
        return f"Copy {own[0]} into your LV2 folder, such as ~/.lv2, to get the presets. {values}"
    return f"Load {', '.join(own)} into the synthesizer. {values}" if own else values
