"""Every command that takes a sound, on the forms in which people have them."""

import numpy as np
import pytest
import soundfile

from tests.support import STORED, tone

COMMANDS = {
    "shift": ["--by=metallic=0.3"],
    "reshape": ["--centroid=1.2"],
    "transfer": [],
    "mosaic": [STORED / "xamrt-1.timbre"],
}
every_command = pytest.mark.parametrize("command", COMMANDS)


def note(rate, seconds=0.5):
    return (
        0.2
        * tone(220, (1, 0.5, 0.3, 0.2), seconds, rate)
        * np.hanning(round(seconds * rate)) ** 0.3
    )


def with_nan(audio):
    return np.where(np.arange(len(audio)) == 3, np.nan, audio)


FORMS = {
    "8 bit.WAV": (note(8000), 8000, "PCM_U8"),
    "loud é.wav": (with_nan(9 * note(192_000)), 192_000, "FLOAT"),
    "opposed.aiff": (np.outer(note(48_000), [1, -1, 1, -1]), 48_000, "PCM_24"),
    "offset.flac": (note(44_100) + 0.3, 44_100, "PCM_16"),
    "lossy.mp3": (note(44_100), 44_100, "MPEG_LAYER_III"),
    "lossy.ogg": (note(22_050), 22_050, "VORBIS"),
}


@every_command
def test_each_form_comes_back_at_its_rate_and_length(command, tmp_path, run):
    for name, (audio, rate, subtype) in FORMS.items():
        soundfile.write(tmp_path / name, audio, rate, subtype)
        code, _, errors = run(
            command, tmp_path / name, *COMMANDS[command], f"--out={tmp_path / 'out.wav'}"
        )
        assert code == 0, errors
        output, out_rate = soundfile.read(tmp_path / "out.wav", always_2d=True)
        assert (len(output), out_rate) == (soundfile.info(tmp_path / name).frames, rate)
        assert output[:, 0].std() > 0.02 and abs(output).max() <= 1, name
        assert output.shape[1] == (audio[0].size if command in ("shift", "reshape") else 1)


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
    assert run("shift", "--by=warm=0.2,rough=-0.1", *flags)[0] == 0
    assert "&lt;b&gt;.wav" in (page := (tmp_path / "p.html").read_text()) and "<b>" not in page
    assert "WORD=NUMBER" in refused("shift", "--by=warm", *flags)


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
        output, rate = soundfile.read(tmp_path / "out.wav")
        strongest = np.argmax(abs(np.fft.rfft(output, rate)))
        assert (
            abs(len(output) / rate - 0.5) < 0.02
            and abs(strongest / 220 - round(strongest / 220)) < 0.02
        )
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")
