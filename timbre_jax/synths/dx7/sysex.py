"""Turns the bytes of one file into voices, and voices into bank dumps."""

import collections
import re

import numpy as np

from timbre_jax.errors import InputError
from timbre_jax.synths.dx7 import midi, packing
from timbre_jax.synths.dx7.parameters import MAXIMA, Voices, initial_voice
from timbre_jax.synths.interface import Presets

BANK_VOICES = 32
_BANK_BYTES = BANK_VOICES * packing.PACKED_BYTES
_BANK_HEADER = bytes([0xF0, 0x43, 0x00, 0x09, 0x20, 0x00])
_VOICE_HEADER = bytes([0xF0, 0x43, 0x00, 0x00, 0x01, 0x1B])
# Any channel. Some librarians write a wrong byte count for a bank, so any count passes. An old
# Dexed wrote a single voice's format byte before a bank's count.
_DUMP = re.compile(
    rb"\xf0\x43[\x00-\x0f](?:(?P<bank>\x09[\x00-\x7f]{2}|\x00\x20\x00)|\x00\x01[\x1b\x1c])"
)
_MESSAGE = re.compile(rb"\xf0[\x00-\x7f]{4,}(?:\xf7|\Z)")
_MAKERS = {
    0x01: "Sequential",
    0x04: "Moog",
    0x0F: "Ensoniq",
    0x10: "Oberheim",
    0x18: "E-mu",
    0x3E: "Waldorf",
    0x40: "Kawai",
    0x41: "Roland",
    0x42: "Korg",
    0x43: "Yamaha",
    0x44: "Casio",
    0x47: "Akai",
}
_FOUR_OPERATORS = "a four-operator Yamaha (DX21, DX27, DX100, DX11 or TX81Z)"
_YAMAHA_FORMATS = {
    0x01: "DX7-family performance data",
    0x02: "DX7-family performance data",
    0x03: f"a voice of {_FOUR_OPERATORS}",
    0x04: f"a bank of {_FOUR_OPERATORS}",
    0x05: "only the DX7II's additional parameters",
    0x06: "only the DX7II's additional parameters",
}
# Format 0x7E is shared by many instruments, and its first ten bytes name the content.
_YAMAHA_NAMES = {
    b"LM  8973P": "DX7II performance data",
    b"LM  8973S": "DX7II system settings",
    b"LM  8952P": "TX802 performance data",
    b"LM  8952S": "TX802 system settings",
    b"LM  MCRY": "DX7II or TX802 microtuning",
    b"LM  FKSY": "DX7II or TX802 fractional scaling",
    b"LM  8976": f"data of {_FOUR_OPERATORS}",
}
_ALL_OPERATORS_ON = 0x3F
# Designers' voices stay far under this share of impossible values; text and noise are far above.
_MAX_IMPOSSIBLE_SHARE = 0.08

Repairs = collections.Counter[str]


def parse(data: bytes, repairs: Repairs) -> Voices:
    """Reads every voice in `data`, and counts in `repairs` what had to be forgiven."""
    if not data:
        raise InputError("the file is empty")
    is_midi = data.startswith(b"MThd") or data[8:12] == b"RMID"
    if is_midi:
        data = midi.extract_sysex(data[max(data.find(b"MThd"), 0) :])
    # A raw capture has clock and active-sensing bytes wherever they fell.
    without_real_time = data.translate(None, bytes(range(0xF8, 0x100)))
    if _count_whole_dumps(without_real_time) > _count_whole_dumps(data):
        data = without_real_time
    dumps = []
    position = 0
    while header := _DUMP.search(data, position):
        size = _payload_bytes(header)
        repairs["banks with a wrong format byte"] += header["bank"] == b"\x00\x20\x00"
        dumps.append(_read_dump(data, header.end(), size, repairs))
        position = header.end() + size
    if is_midi and not data:
        raise InputError("the MIDI file holds no SysEx dump")
    unpacked = np.concatenate(dumps) if dumps else _read_headerless(data)
    params = unpacked[:, : len(MAXIMA)]
    repairs["voices with out-of-range values, now clamped"] += int((params > MAXIMA).any(1).sum())
    names = [packing.decode_name(codes) for codes in unpacked[:, len(MAXIMA) :]]
    return Voices(np.minimum(params, MAXIMA), names)


def _payload_bytes(header: re.Match[bytes]) -> int:
    return _BANK_BYTES if header["bank"] else packing.UNPACKED_BYTES


def _count_whole_dumps(data: bytes) -> int:
    ends = (header.end() + _payload_bytes(header) + 1 for header in _DUMP.finditer(data))
    return sum(data[end : end + 1] == b"\xf7" for end in ends)


def _read_dump(data: bytes, start: int, size: int, repairs: Repairs) -> np.ndarray:
    end = start + size
    # The Volca FM's voices have one more byte, of operator switches, before the checksum.
    has_switches = size != _BANK_BYTES and bool(re.match(rb"[\0-\x7f]{2}\xf7", data[end : end + 3]))
    ends_properly = has_switches or data[end + 1 : end + 2] == b"\xf7"
    present = len(data[start:end])
    # A message's border inside the dump is a cut, unless the dump ends well and it can be a name's.
    voice_bytes = packing.PACKED_BYTES if size == _BANK_BYTES else size
    for border in re.finditer(
        rb"\xf0\x43|\xf7\xf0" if ends_properly else rb"\xf0\x43|\xf7", data[start:end]
    ):
        in_name = border.start() % voice_bytes >= voice_bytes - packing.NAME_BYTES
        is_last = (
            not data[start + border.end() : end].strip(b"\0") or data[start + border.end()] == 0xF0
        )
        if not in_name or (not ends_properly and (is_last or len(border[0]) == 2)):
            present = border.start()
            break
    if present < size:
        what = "bank" if size == _BANK_BYTES else "voice"
        raise InputError(f"the DX7 {what} is cut off: {present} of its {size} bytes are there")
    payload = np.frombuffer(data, np.uint8, size, start)
    if has_switches:  # The Volca ignores the checksum, so its editors write anything there.
        repairs["voices with operators switched off, now on"] += data[end] != _ALL_OPERATORS_ON
    else:
        is_wrong = data[end : end + 1] != bytes([_checksum(payload)])
        repairs["dumps with a wrong checksum"] += is_wrong
    repairs["dumps without their final F7"] += not ends_properly
    if size == _BANK_BYTES:
        return packing.unpack(payload.reshape(BANK_VOICES, -1))
    return payload[None]


def _read_headerless(data: bytes) -> np.ndarray:
    if _MESSAGE.match(data):  # A dump may come after short messages that prepare for it.
        raise InputError(f"holds {_identify(max(_MESSAGE.findall(data), key=len))}, not DX7 voices")
    codes = np.frombuffer(data, np.uint8)
    if len(data) in (packing.UNPACKED_BYTES, packing.UNPACKED_BYTES + 1):
        unpacked = codes[None, : packing.UNPACKED_BYTES]
        if np.mean(unpacked[:, : len(MAXIMA)] > MAXIMA) < _MAX_IMPOSSIBLE_SHARE:
            return unpacked
    whole = len(data) // packing.PACKED_BYTES * packing.PACKED_BYTES
    packed = codes[:whole].reshape(-1, packing.PACKED_BYTES)
    if packed.any():
        unpacked = packing.unpack(packed)
        stray_bits = packing.pack(unpacked) != packed
        impossible = (unpacked[:, : len(MAXIMA)] > MAXIMA).sum(1) + stray_bits[:, :118].sum(1)
        if np.median(impossible[packed.any(1)]) < _MAX_IMPOSSIBLE_SHARE * len(MAXIMA):
            if whole < len(data):
                raise InputError(f"the packed voices are cut off inside voice {len(packed) + 1}")
            return unpacked
    for foreign in _MESSAGE.finditer(data):
        if len(foreign[0]) > 32:  # Shorter ones turn up by chance in any binary file.
            raise InputError(f"holds {_identify(foreign[0])}, not DX7 voices")
    raise InputError("holds neither a DX7 SysEx dump nor packed DX7 voices")


def _identify(message: bytes) -> str:
    for name, content in _YAMAHA_NAMES.items():
        if message[1] == 0x43 and message[6:].startswith(name):
            return content
    if message[1] == 0x43 and message[3] in _YAMAHA_FORMATS:
        return _YAMAHA_FORMATS[message[3]]
    maker = _MAKERS.get(message[1], f"manufacturer 0x{message[1]:02X}")
    return f"another synthesizer's dump ({maker})"


def _checksum(payload: np.ndarray) -> int:
    return -int(payload.sum(dtype=np.int64)) & 0x7F


def voice_dump(voice: Presets) -> bytes:
    """One voice, which a DX7 takes into its edit buffer without replacing a stored one."""
    payload = np.append(voice.params[0], packing.encode_name(voice.names[0])).astype(np.uint8)
    return _VOICE_HEADER + payload.tobytes() + bytes([_checksum(payload), 0xF7])


def bank_dumps(voices: Presets) -> bytes:
    """Returns a 32-voice dump for each 32 voices, the last filled up with INIT VOICE."""
    spare = -len(voices) % BANK_VOICES
    params = np.concatenate([voices.params, np.tile(initial_voice(), (spare, 1))])
    names = [packing.encode_name(name) for name in voices.names + ["INIT VOICE"] * spare]
    payloads = packing.pack(np.hstack([params, names])).reshape(-1, _BANK_BYTES)
    return b"".join(
        _BANK_HEADER + payload.tobytes() + bytes([_checksum(payload), 0xF7]) for payload in payloads
    )
