import warnings

import dexed
import hypothesis
import hypothesis.strategies as st
import numpy as np
import pytest

from tests.forms import OTHER_MESSAGE, dump, dx7_forms, midi_file, packed, unpacked, zipped
from timbre_jax import InputError, InputWarning
from timbre_jax.synths import dx7
from timbre_jax.synths.dx7 import reading, sysex

SIZES = dx7.DX7().sizes


def random_voices(seed, count=32):
    params = np.random.default_rng(seed).integers(SIZES, size=(count, 145))
    return dx7.Voices(params, [f"Voice {number}" for number in range(count)])


VOICES = random_voices(0)
BANK = dump(packed(VOICES))


@pytest.fixture
def read(tmp_path):
    def read(content):
        (tmp_path / "bank.SYX").write_bytes(content)
        return dx7.read_voices(tmp_path / "bank.SYX")

    return read


def assert_same(voices, expected):
    np.testing.assert_array_equal(voices.params, expected.params)
    assert voices.names == expected.names


FORMS = dx7_forms(VOICES)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_same_voices(read, form):
    assert_same(read(FORMS[form]), VOICES)


@pytest.mark.parametrize(
    ("content", "copies", "repair"),
    [
        (BANK[:-2] + bytes([BANK[-2] ^ 1, 0xF7]), 1, "wrong checksum: 1"),
        (BANK[:-1], 1, "final F7: 1"),
        (BANK[:-1] * 2, 2, "final F7: 2"),
        (BANK[:-2], 1, "wrong checksum: 1; .*final F7: 1"),
    ],
    ids=["checksum", "F7", "two without F7", "no ending"],
)
def test_damaged_endings_load_with_one_warning(read, content, copies, repair):
    with pytest.warns(InputWarning, match=repair) as caught:
        assert_same(read(content), VOICES.concatenate([VOICES] * copies))
    assert len(caught) == 1


def test_odd_names_and_values_are_repaired(read):
    payload = bytearray(packed(VOICES))
    payload[0], payload[118:128] = 127, b"A\x00\xf7\xf0\xc2\x7f<b> "
    with pytest.warns(InputWarning, match="clamped: 1"):
        voices = read(dump(bytes(payload)))
    assert (len(voices), voices.params[0, 0], voices.names[0]) == (32, 99, "A wpB←<b>")


REFUSED = {
    "cut": (BANK[:3000], "cut off: 2994 of its 4096"),
    "cut at a voice": (BANK[:2048], "cut off"),
    "cut before another": (BANK[:3000] + BANK, "cut off"),
    "cut and closed": (BANK[:3000] + b"\xf7" + OTHER_MESSAGE * 2, "cut off"),
    "cut and padded": (BANK[:3000] + b"\xf7" + bytes(2000), "cut off"),
    "mostly zeros": (bytes(3072) + b"z" * 1024, "neither"),
    "cut headerless": (packed(VOICES)[:1000], "cut off inside voice 8"),
    "cut MIDI": (FORMS["MIDI"][:3000], "cut off"),
    "TX81Z": (BANK[:3] + b"\x04" + BANK[4:], "TX81Z"),
    "Roland": (b"\xf0\x41\x10\x16" + bytes(251) + b"\xf7", "Roland"),
    "no dump": (midi_file(), "no SysEx"),
    "empty": (b"", "empty"),
    "text": (b"these are not the voices you want" * 128, "neither"),
    "noise": (np.random.default_rng(0).bytes(4096), "not DX7|neither"),
    "zeros": (bytes(4096), "neither"),
    "cut zip": (FORMS["zip"][:200], "not a zip"),
}


@pytest.mark.parametrize("form", REFUSED)
def test_refusals_name_the_file_and_the_cause(read, form):
    content, cause = REFUSED[form]
    with pytest.raises(InputError, match=f"bank.SYX: .*({cause})"):
        read(content)


def test_a_folder_skips_and_lists_what_it_cannot_read(tmp_path):
    (tmp_path / "é dir").mkdir()
    (tmp_path / "é dir" / "good.SYX").write_bytes(BANK)
    (tmp_path / "bad.syx").write_bytes(BANK[:99])
    with pytest.warns(InputWarning, match="skipped .*bad.syx"):
        assert_same(dx7.read_voices(tmp_path), VOICES)


def test_an_archive_past_the_limit_is_refused(read, monkeypatch):
    monkeypatch.setattr(reading, "MAX_BYTES", 10_000)
    with pytest.raises(InputError, match="limit"):
        read(zipped(**{"a.bin": bytes(20_000)}))


@hypothesis.settings(max_examples=25)
@hypothesis.given(st.integers(0, 2**32), st.integers(1, 70))
def test_written_banks_are_what_dexed_writes_and_reads(tmp_path_factory, seed, count):
    voices, path = random_voices(seed, count), tmp_path_factory.mktemp("bank") / "a.syx"
    dx7.write_bank(voices, path)
    back = dx7.read_voices(path)
    assert_same(back[:count], voices)
    assert set(back.names[count:]) <= {"INIT VOICE"}
    assert path.read_bytes()[:4104] == dump(packed(back[:32]))
    assert dexed.Patch.load_bank(str(path))[0].to_sysex()[:155] == unpacked(voices[0])


@hypothesis.settings(max_examples=300)
@hypothesis.given(
    st.sampled_from(list(FORMS.values())),
    st.lists(st.tuples(st.floats(0, 1), st.integers(0, 300), st.binary(max_size=6)), max_size=4),
)
def test_mangled_files_give_valid_voices_or_a_message(tmp_path_factory, content, edits):
    for place, removed, added in edits:
        cut = int(place**3 * len(content))
        content = content[:cut] + added + content[cut + removed :]
    path = tmp_path_factory.getbasetemp() / "mangled.syx"
    path.write_bytes(content)
    try:
        with warnings.catch_warnings(action="ignore", category=InputWarning):
            voices = dx7.read_voices(path)
    except InputError as error:
        assert "mangled.syx" in str(error)
    else:
        assert ((voices.params >= 0) & (voices.params < SIZES)).all()


def test_writing_checks_values_and_fits_names(tmp_path):
    voice = dx7.Voices(VOICES.params[:1], ["Flûte 笛 and more"])
    assert sysex.parse(sysex.bank_dumps(voice), sysex.Repairs()).names[0] == "Flute ? an"
    voice.params[0, 134] = 32
    with pytest.raises(InputError, match="algorithm is 32"):
        dx7.write_bank(voice, tmp_path / "a.syx")
    assert not list(tmp_path.iterdir())


def test_the_real_collection(shared_data):
    with pytest.warns(InputWarning, match="clamped: 3165"):
        voices = dx7.read_voices(shared_data / "dx7" / "voices.bin")
    assert (len(voices), len(np.unique(voices.params[:, :144], axis=0))) == (29_393, 28_483)


def test_an_old_dexed_bank_has_the_format_byte_of_a_voice(read):
    with pytest.warns(InputWarning, match="wrong format byte: 1$"):
        assert_same(read(BANK[:3] + b"\0" + BANK[4:]), VOICES)


@pytest.mark.filterwarnings("error")
def test_a_volca_fm_voice_has_a_byte_of_operator_switches(read):
    message = b"\xf0\x43\0\0\1\x1b" + bytes(VOICES.params[0].tolist()) + b"Voice 0   "
    assert_same(read(2 * (message + b"\x3f\0\xf7")), VOICES[[0, 0]])
    with pytest.warns(InputWarning, match="operators switched off, now on: 1$"):
        read(message + b"\x0f\0\xf7")


@pytest.mark.parametrize(
    ("name", "content"),
    [
        (b"8973PM", "DX7II performance"),
        (b"8952PM", "TX802 performance"),
        (b"MCRYE ", "microtuning"),
    ],
)
def test_other_data_of_the_dx7_family_is_called_what_it_is(read, name, content):
    message = b"\xf0\x43\0\x7e\x0c\x6aLM  " + name + bytes(1633) + b"\xf7"
    for before in (b"", b"\xf0\x43\x10\x19\x4d\0\xf7"):
        with pytest.raises(InputError, match=content):
            read(before + message)
