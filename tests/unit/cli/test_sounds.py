"""Every command that takes a sound, on the forms in which people have them."""

import csv
from pathlib import Path

import numpy as np
import pytest
import soundfile

from tests.forms import note, write_audio_forms, write_untidy_folder
from tests.support import STORED

COMMANDS = {
    "shift": ["--by=metallic=0.3"],
    "reshape": ["--centroid=1.2"],
    "transfer": [],
    "mosaic": [STORED / "xamrt-1.timbre"],
}
every_command = pytest.mark.parametrize("command", COMMANDS)


@every_command
def test_each_form_comes_back_at_its_rate_and_length(command, tmp_path, run):
    for path in write_audio_forms(tmp_path / "in"):
        code, _, errors = run(command, path, *COMMANDS[command], f"--out={tmp_path / 'out.wav'}")
        assert code == 0, errors
        (output, rate), given = (
            soundfile.read(tmp_path / "out.wav", always_2d=True),
            soundfile.info(path),
        )
        assert (len(output), rate) == (given.frames, given.samplerate)
        assert output[:, 0].std() > 0.02 and abs(output).max() <= 1, path
        assert output.shape[1] == (given.channels if command in ("shift", "reshape") else 1)


def strongest_harmonic(path):
    output, rate = soundfile.read(path)
    return np.argmax(abs(np.fft.rfft(output, rate))) / 220


@pytest.mark.parametrize("command", ["blend", "blend notes", "follow"])
def test_each_form_gives_the_notes_pitch(command, tmp_path, run):
    forms = write_audio_forms(tmp_path / "in")
    for first, second in zip(forms, np.roll(forms, 1), strict=True):
        words = {
            "blend": ["blend", first, second],
            "blend notes": ["blend", first, second, "--model=descriptor-orchestra"],
            "follow": ["follow", "f0", f"--like={first}"],
        }
        code, _, errors = run(*words[command], f"--out={tmp_path / 'out.wav'}")
        assert code == 0, errors
        number = strongest_harmonic(tmp_path / "out.wav")
        assert 1 <= round(number) <= 4 and abs(number - round(number)) < 0.02, first
        assert soundfile.info(tmp_path / "out.wav").duration == pytest.approx(0.5, abs=0.01)


def table(run, *words):
    code, printed, errors = run(*words)
    assert code == 0, errors
    rows = csv.DictReader(printed.splitlines())
    return {Path(row.pop("file")).name: np.array(list(row.values()), float) for row in rows}, errors


@pytest.mark.parametrize(
    ("words", "tolerance"), [(["describe", "--only=f0_median,attack"], 0.02), (["score"], 0.25)]
)
def test_a_folder_gives_the_clean_notes_row_for_each_form(words, tolerance, tmp_path, run):
    forms = write_untidy_folder(tmp_path)
    soundfile.write(tmp_path / "clean.wav", note(44_100), 44_100, "FLOAT")
    rows, errors = table(run, *words, tmp_path)
    assert len(rows) == len(forms) + 3 and np.isfinite(list(rows.values())).all()
    assert "skipped" in errors.splitlines()[-1] and "broken.wav" in errors.splitlines()[-1]
    assert not rows["silence.wav"].any()
    for form in forms[1:]:  # The noise of 8 bits is heard, and rightly scored.
        scale = abs(rows["clean.wav"]).clip(min=1)
        assert abs((rows[form.name] - rows["clean.wav"]) / scale).max() < tolerance, form


def test_an_untidy_folder_is_a_corpus_and_each_form_finds_its_like(tmp_path, run):
    forms, corpus = write_untidy_folder(tmp_path / "in"), tmp_path / "in"
    soundfile.write(corpus / "high.wav", note(44_100, f0_hz=1500), 44_100)
    for form in forms:
        rows, errors = table(run, "find", form, corpus, "--top=20")
        assert len(rows) == len(forms) + 2 and list(rows).index("high.wav") >= len(forms)
        assert "broken.wav" in errors and "silence.wav" in errors and "litter" not in errors
    assert run("mosaic", forms[0], corpus, f"--out={tmp_path / 'out.wav'}")[0] == 0
    assert run("score-morph", forms[0].parent)[0] == 0


def test_a_format_that_cannot_hold_the_sound_is_refused_before_the_model_is_read(tmp_path, refused):
    soundfile.write(tmp_path / "in.wav", np.zeros((99, 9)), 96_000)
    for name, message in (("out.mp3", "MP3 cannot hold"), ("out.flac", "FLAC cannot hold 9")):
        flags = "--by=warm=1", "--model=gone", f"--out={tmp_path / name}"
        assert message in refused("shift", tmp_path / "in.wav", *flags)


@every_command
def test_silence_and_a_few_samples(command, tmp_path, run):
    for audio in (np.zeros(4000), np.array([0.1, -0.2, 0.3])):
        soundfile.write(tmp_path / "in.wav", audio, 16_000)
        code, _, errors = run(
            command, tmp_path / "in.wav", *COMMANDS[command], f"--out={tmp_path / 'out.flac'}"
        )
        if command == "reshape":
            assert code == 2 and "one pitched note is needed" in errors
        else:
            output = soundfile.read(tmp_path / "out.flac")[0]
            assert code == 0 and len(output) == len(audio) and (audio.any() or not output.any())


@every_command
def test_mistakes_are_refused_and_leave_nothing(command, tmp_path, refused):
    sound, flags = tmp_path / "in.wav", COMMANDS[command]
    soundfile.write(sound, note(16_000), 16_000)
    (tmp_path / "text.wav").write_text("no sound")
    out = f"--out={tmp_path / 'out.wav'}"
    assert "is also an input" in refused(command, sound, *flags, f"--out={sound}")
    assert "must end in one of" in refused(command, sound, *flags, f"--out={tmp_path / 'out.txt'}")
    assert "no such file" in refused(command, tmp_path / "gone.wav", *flags, out)
    assert "text.wav: cannot be read" in refused(command, tmp_path / "text.wav", *flags, out)
    other = (
        [STORED / "jnd-1.timbre"]
        if command == "mosaic"
        else [*flags, f"--model={STORED / 'jnd-1.timbre'}"]
    )
    assert "is a jnd model" in refused(command, sound, *other, out)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["in.wav", "text.wav"]


def test_a_page_keeps_names_as_text(tmp_path, run, refused):
    soundfile.write(tmp_path / "<b>.wav", note(16_000), 16_000)
    flags = [tmp_path / "<b>.wav", f"--out={tmp_path / 'out.wav'}", f"--page={tmp_path / 'p.html'}"]
    assert run("shift", "--by=warm=0,2, rough=-0.1", *flags)[0] == 0
    assert "&lt;b&gt;.wav" in (page := (tmp_path / "p.html").read_text()) and "<b>" not in page
    assert "NAME=NUMBER" in refused("shift", "--by=warm", *flags)


def test_follow_takes_a_ramp_a_table_or_a_sound(tmp_path, run):
    (tmp_path / "curve.csv").write_text("My curve\n\nTime (s);F0\n0,5;220\n0;220\n")
    soundfile.write(tmp_path / "like.wav", note(16_000), 16_000)
    curves = (
        ["--ramp=220,220", "--seconds=0.5"],
        [f"--table={tmp_path / 'curve.csv'}"],
        [f"--like={tmp_path / 'like.wav'}"],
    )
    for curve in curves:
        assert (
            run(
                "follow",
                "f0",
                *curve,
                f"--out={tmp_path / 'out.wav'}",
                f"--plot={tmp_path / 'p.png'}",
            )[0]
            == 0
        )
        number = strongest_harmonic(tmp_path / "out.wav")
        assert abs(number - round(number)) < 0.02
        assert soundfile.info(tmp_path / "out.wav").duration == pytest.approx(0.5, abs=0.02)
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")
