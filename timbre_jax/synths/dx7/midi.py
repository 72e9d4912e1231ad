"""Pulls the SysEx bytes out of a standard MIDI file.

MIDI libraries reject the 8-bit bytes that old voice names hold, and lose the joins of a dump
that was recorded in packets, so the file is walked here.
"""

from timbre_jax.errors import InputError


def extract_sysex(data: bytes) -> bytes:
    """Returns every SysEx message as it would go down the cable."""
    messages = bytearray()
    position = 0
    try:
        while position + 8 <= len(data):
            start = position + 8
            end = start + int.from_bytes(data[position + 4 : start])
            if data[position : position + 4] == b"MTrk":
                messages += _track_sysex(data[start:end])
            position = end
    except IndexError:
        raise InputError("the MIDI file is cut off or damaged") from None
    return bytes(messages)


def _track_sysex(track: bytes) -> bytes:
    messages = bytearray()
    position, running_status = 0, 0
    while position < len(track):
        _, position = _variable_length(track, position)
        status = track[position]
        if status in (0xF0, 0xF7):
            length, position = _variable_length(track, position + 1)
            messages += b"\xf0" * (status == 0xF0) + track[position : position + length]
            position += length
        elif status == 0xFF:
            length, position = _variable_length(track, position + 2)
            position += length
        else:
            if status & 0x80:
                running_status, position = status, position + 1
            position += 1 if running_status >> 4 in (0xC, 0xD) else 2
    return bytes(messages)


def _variable_length(track: bytes, position: int) -> tuple[int, int]:
    value = 0
    for offset in range(4):
        value = value << 7 | track[position + offset] & 0x7F
        if track[position + offset] < 0x80:
            return value, position + offset + 1
    raise IndexError
