"""Files as people have them.

DX7 files are made with dexed-py's own packer, so that reading is not checked against our writing.
"""

import io
import zipfile

import dexed
import numpy as np
import soundfile

from tests.support import tone

OTHER_MESSAGE = b"\xf0\x43\x00\x06\x08\x60" + bytes(1121) + b"\xf7"


def unpacked(voice):
    return bytes(voice.params[0].tolist()) + voice.names[0].ljust(10).encode()


def packed(voices):
    return b"".join(dexed.Patch.from_sysex(unpacked(v) + b"\x3f").to_packed() for v in voices)


def dump(payload, channel=0):
    kind = b"\x09\x20\x00" if len(payload) == 4096 else b"\x00\x01\x1b"
    return bytes([0xF0, 0x43, channel]) + kind + payload + bytes([-sum(payload) % 128, 0xF7])


def midi_file(*packets):
    track = b"\x00\xff\x03\x04Bank\x00\x90\x3c\x40\x10\x3c\x00\x00\xc0\x05"
    for status, body in packets:
        track += bytes([0, status, 0x80 | len(body) >> 7, len(body) & 0x7F]) + body
    track += b"\x00\xff\x2f\x00"
    return b"MThd\0\0\0\6\0\0\0\1\0\x60MTrk" + len(track).to_bytes(4) + track


def zipped(**members):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return stream.getvalue()


def dx7_forms(voices):
    bank = dump(packed(voices))
    return {
        "bank": bank,
        "channel 16": dump(packed(voices), 15),
        "wrong byte count": bank[:4] + b"\x10" + bank[5:],
        "single voices": b"".join(dump(unpacked(voice), 3) for voice in voices),
        "DX7II": b"\xf0\x43\x10\x19\x4d\x00\xf7" + OTHER_MESSAGE + bank + OTHER_MESSAGE,
        "librarian": b"Librarian \xf0\xff\x00 header" + bank + b"\x1a" * 24,
        "raw capture": b"\xfe".join([bank[:500], bank[500:2000], b"\xf8" + bank[2000:]]),
        "headerless": packed(voices),
        "MIDI": midi_file((0xF0, OTHER_MESSAGE[1:]), (0xF0, bank[1:])),
        "MIDI in packets": midi_file((0xF0, bank[1:999]), (0xF7, bank[999:])),
        "zip": zipped(**{"a/B.Syx": bank, "__MACOSX/a/._B.syx": b"x", "read me.txt": b"x"}),
        "zip in zip": zipped(**{"inner.zip": zipped(**{"a.dx7": packed(voices)})}),
    }


def note(rate, seconds=0.5, f0_hz=220):
    envelope = np.hanning(round(seconds * rate)) ** 0.3
    return 0.2 * tone(f0_hz, (1, 0.5, 0.3, 0.2), seconds, rate) * envelope


def write_audio_forms(folder):
    """One note in every form. Returns the files."""
    loud = 9 * note(192_000)
    loud[3] = np.nan
    forms = {
        "8 bit.WAV": (4 * note(8000) / 1.5, 8000, "PCM_U8"),
        "loud é.wav": (loud, 192_000, "FLOAT"),
        "opposed.aiff": (np.outer(note(48_000), [1, -1, 1, -1]), 48_000, "PCM_24"),
        "extensible.wav": (np.outer(note(96_000), [1] * 6), 96_000, "PCM_32", None, "WAVEX"),
        "offset.flac": (note(44_100) + 0.3, 44_100, "PCM_16"),
        "lossy.mp3": (note(44_100), 44_100, "MPEG_LAYER_III"),
        "lossy.ogg": (note(22_050), 22_050, "VORBIS"),
    }
    folder.mkdir(parents=True, exist_ok=True)
    for name, content in forms.items():
        soundfile.write(folder / name, *content)
    return [folder / name for name in forms]


def write_untidy_folder(folder):
    """Those forms at some depth, among silence, a few samples, a broken file and litter."""
    notes = write_audio_forms(folder / "sub folder" / "deeper")
    soundfile.write(folder / "silence.wav", np.zeros(4000), 16_000)
    soundfile.write(folder / "three samples.wav", [0.1, -0.2, 0.3], 16_000)
    for name in ("broken.wav", "._litter.wav", "notes.txt"):
        (folder / name).write_text("no sound")
    return notes
