"""The byte layouts of a voice: 128 bytes in a bank, 155 in a single-voice dump."""

import unicodedata

import numpy as np
from jaxtyping import Int, UInt8

PACKED_BYTES = 128
UNPACKED_BYTES = 155
NAME_BYTES = 10

# (byte, shift, bits) of each parameter, in single-voice order.
_OPERATOR_FIELDS = [
    *((byte, 0, 7) for byte in range(11)),
    *((11, 0, 2), (11, 2, 2), (12, 0, 3), (13, 0, 2), (13, 2, 3), (14, 0, 7)),
    *((15, 0, 1), (15, 1, 5), (16, 0, 7), (12, 3, 4)),
]
_GLOBAL_FIELDS = [
    *((byte, 0, 7) for byte in range(102, 110)),
    *((110, 0, 5), (111, 0, 3), (111, 3, 1)),
    *((byte, 0, 7) for byte in range(112, 116)),
    *((116, 0, 1), (116, 1, 3), (116, 4, 3), (117, 0, 7)),
]
_BYTE, _SHIFT, _BITS = np.array(
    [(17 * slot + byte, shift, bits) for slot in range(6) for byte, shift, bits in _OPERATOR_FIELDS]
    + _GLOBAL_FIELDS
    + [(byte, 0, 7) for byte in range(118, 128)],
    np.uint8,
).T
_MASK = ((1 << _BITS) - 1).astype(np.uint8)
_LEFT_ARROW = "←"  # What the DX7 shows for 127, which ASCII does not print.


def unpack(packed: UInt8[np.ndarray, "n 128"]) -> UInt8[np.ndarray, "n 155"]:
    return (packed[:, _BYTE] >> _SHIFT) & _MASK


def pack(unpacked: Int[np.ndarray, "n 155"]) -> UInt8[np.ndarray, "n 128"]:
    packed = np.zeros((len(unpacked), PACKED_BYTES), np.uint8)
    for column, (byte, shift) in enumerate(zip(_BYTE, _SHIFT, strict=True)):
        packed[:, byte] |= unpacked[:, column].astype(np.uint8) << shift
    return packed


def decode_name(codes: UInt8[np.ndarray, " 10"]) -> str:
    text = bytes(max(code & 0x7F, 32) for code in codes.tolist()).decode("ascii")
    return text.replace("\x7f", _LEFT_ARROW).rstrip()


def encode_name(name: str) -> UInt8[np.ndarray, " 10"]:
    letters = unicodedata.normalize("NFKD", name.replace(_LEFT_ARROW, "\x7f"))
    plain = "".join(max(letter, " ") for letter in letters if not unicodedata.combining(letter))
    return np.frombuffer(plain[:NAME_BYTES].ljust(NAME_BYTES).encode("ascii", "replace"), np.uint8)
