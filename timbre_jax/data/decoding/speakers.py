"""The order of surround channels. In memory it is WAV's, whatever the file's."""

from collections.abc import Sequence

# FFmpeg's names for the bits of a WAV's channel mask.
_WAV = "FL FR FC LFE BL BR FLC FRC BC SL SR TC TFL TFC TFR TBL TBC TBR".split()  # noqa: SIM905
# Vorbis I specification, 4.3.9. It leaves the order of more than eight channels open.
_VORBIS = {
    3: ("FL", "FC", "FR"),
    5: ("FL", "FC", "FR", "BL", "BR"),
    6: ("FL", "FC", "FR", "BL", "BR", "LFE"),
    7: ("FL", "FC", "FR", "SL", "SR", "BC", "LFE"),
    8: ("FL", "FC", "FR", "SL", "SR", "BL", "BR", "LFE"),
}
# Apple's ALACAudioTypes.h.
_ALAC = {
    3: ("FC", "FL", "FR"),
    4: ("FC", "FL", "FR", "BC"),
    5: ("FC", "FL", "FR", "BL", "BR"),
    6: ("FC", "FL", "FR", "BL", "BR", "LFE"),
    7: ("FC", "FL", "FR", "BL", "BR", "BC", "LFE"),
    8: ("FC", "FLC", "FRC", "FL", "FR", "BL", "BR", "LFE"),
}
_CODED = {"VORBIS": _VORBIS, "OPUS": _VORBIS, "ALAC": _ALAC}
# FFmpeg writes WAV's order under this tag of CAF and AIFF, so its sides and backs say nothing.
_APPLES_7_1 = ("FL", "FR", "FC", "LFE", "SL", "SR", "BL", "BR")


def wav_order(names: Sequence[str]) -> list[int]:
    """The indices that sort these channels. Unless each is for a known speaker, they stay."""
    places = list(range(len(names)))
    if not {*names} <= {*_WAV} or tuple(names) == _APPLES_7_1:
        return places
    return sorted(places, key=lambda place: _WAV.index(names[place]))


def as_coded(subtype: str, decoded: Sequence[str]) -> Sequence[str]:
    """The speakers in libsndfile's order, given FFmpeg's, which undoes a codec's own order."""
    coded = _CODED.get(subtype.partition("_")[0], {}).get(len(decoded), decoded)
    return coded if {*decoded} <= {*_WAV} else decoded  # Opus may hold ambisonics, for one.


def vorbis_order(channels: int) -> list[int]:
    """The indices that take channels from WAV's order to Vorbis's."""
    order = wav_order(_VORBIS.get(channels, [""] * channels))
    return [order.index(place) for place in range(channels)]
