"""Files as recorders, taggers and `cat` leave them. Any warning that is not expected fails."""

import functools
import io
import re
import struct

import av
import hypothesis
import numpy as np
import pytest
import soundfile
from hypothesis import strategies

from timbre_jax import InputError, InputWarning
from timbre_jax.data import audio
from timbre_jax.data.decoding.recording import Recording
from timbre_jax.dsp import arrays

pytestmark = pytest.mark.filterwarnings("error::timbre_jax.InputWarning")
RATE = 48_000


def sweep(seconds=1.0, rate=RATE, channels=2, start_hz=200):
    """No stretch of it is like another, so one that is lost or moved shows."""
    time = np.arange(round(seconds * rate))[:, None] / rate
    phase = 2 * np.pi * (start_hz + 100 * np.arange(channels) + 150 * time) * time
    return (0.4 * np.sin(phase)).astype(np.float32)


def by_libsndfile(container, subtype=None, sound=None, rate=RATE, **settings):
    file, sound = io.BytesIO(), sweep() if sound is None else sound
    soundfile.write(file, sound, rate, subtype, format=container, **settings)
    return file.getvalue()


def by_ffmpeg(container, codec, sound=None, rate=RATE, video=False, **options):
    file, sound = io.BytesIO(), sweep() if sound is None else sound
    layout = {1: "mono", 2: "stereo", 3: "3.0", 6: "5.1", 8: "7.1"}[sound.shape[1]]
    with av.open(file, "w", container, options) as out:
        picture = video and out.add_stream("mpeg4", 25, width=16, height=16)
        track = codec and out.add_stream(codec, rate, layout=layout)
        if picture:
            out.mux(picture.encode(av.VideoFrame(16, 16, "yuv420p")) + picture.encode())
        if track:
            frame = av.AudioFrame.from_ndarray(sound.T.copy(), "fltp", layout)
            frame.sample_rate, frame.pts = rate, 0
            out.mux(track.encode(frame) + track.encode())
    return file.getvalue()


def libsndfile_reads(content):
    with soundfile.SoundFile(io.BytesIO(content)) as sound:  # One call, and no seek before it.
        return sound.read(dtype="float32", always_2d=True)


def ffmpeg_reads(content):
    with av.open(io.BytesIO(content)) as file:
        floats = av.AudioResampler("fltp")
        frames = [own for frame in file.decode(audio=0) for own in floats.resample(frame)]
        return np.hstack([frame.to_ndarray() for frame in frames]).T


def vbr(sound=None, rate=RATE):
    return by_libsndfile("MP3", None, sound, rate, bitrate_mode="VARIABLE", compression_level=0.5)


def id3(body):
    return b"ID3\3\0\0" + bytes(len(body) >> shift & 127 for shift in (21, 14, 7, 0)) + body


@pytest.fixture
def read(tmp_path):
    def read(content):
        (tmp_path / "sound.wav").write_bytes(content)  # The name must not matter.
        return audio.read_channels(tmp_path / "sound.wav")[0]

    return read


# Where both libraries read a format, the one that does not decode it for us is the check. Where
# only FFmpeg does, the sound that was encoded is a second check.
FORMATS = {
    "wav": (lambda: by_libsndfile("WAV", "PCM_24"), ffmpeg_reads),
    "rf64": (lambda: by_libsndfile("RF64", "FLOAT"), ffmpeg_reads),
    "w64": (lambda: by_libsndfile("W64"), ffmpeg_reads),
    "aiff": (lambda: by_libsndfile("AIFF"), ffmpeg_reads),
    "au": (lambda: by_libsndfile("AU"), ffmpeg_reads),
    "caf": (lambda: by_libsndfile("CAF"), ffmpeg_reads),
    "opus": (lambda: by_ffmpeg("ogg", "libopus"), ffmpeg_reads),
    "vorbis": (lambda: by_libsndfile("OGG", compression_level=0), ffmpeg_reads),
    "flac": (lambda: by_libsndfile("FLAC", "PCM_24"), libsndfile_reads),
    "vbr mp3": (vbr, libsndfile_reads),
    "cbr mp3": (lambda: by_ffmpeg("mp3", "libmp3lame"), libsndfile_reads),
    "mp2": (lambda: by_ffmpeg("mp2", "mp2"), ffmpeg_reads),
    "m4a": (lambda: by_ffmpeg("ipod", "aac"), ffmpeg_reads),
    "alac": (lambda: by_ffmpeg("ipod", "alac"), ffmpeg_reads),
    "caf alac": (lambda: by_ffmpeg("caf", "alac"), ffmpeg_reads),
    "aac": (lambda: by_ffmpeg("adts", "aac"), ffmpeg_reads),
    "webm": (lambda: by_ffmpeg("webm", "libopus", live="1"), ffmpeg_reads),
    "3gp": (lambda: by_ffmpeg("3gp", "aac"), ffmpeg_reads),
    "ogg flac": (lambda: by_ffmpeg("ogg", "flac"), ffmpeg_reads),
    "mp4": (lambda: by_ffmpeg("mp4", "aac", video=True), ffmpeg_reads),
    "fragments": (lambda: by_ffmpeg("mp4", "aac", movflags="empty_moov"), ffmpeg_reads),
    "mov": (lambda: by_ffmpeg("mov", "pcm_s16be", video=True), ffmpeg_reads),
    "avi": (lambda: by_ffmpeg("avi", "libmp3lame", video=True), ffmpeg_reads),
    "mp3 in wav": (lambda: by_ffmpeg("wav", "libmp3lame"), ffmpeg_reads),
}


@functools.cache
def example(name):
    make, decode = FORMATS[name]
    return (content := make()), decode(content)


@pytest.mark.parametrize("name", FORMATS)
@hypothesis.settings(max_examples=5)
@hypothesis.given(size=strategies.integers(20, 3000) | strategies.integers(3000, 60_000))
def test_chunks_of_any_size_are_what_another_decoder_reads_in_one_piece(name, size):
    content, whole = example(name)
    recording = Recording(io.BytesIO(content))
    chunks = list(recording.chunks(size))
    assert {len(chunk) for chunk in chunks[:-1]} <= {size} and not recording.notes
    np.testing.assert_allclose(np.concatenate(chunks), whole, atol=1e-4)
    assert recording.seconds == pytest.approx(1, abs=0.07)


@pytest.mark.parametrize("name", FORMATS)
def test_each_format_gives_the_sound_that_was_encoded(name, read):
    sound, wanted = read(example(name)[0]), sweep()[2000:-2000]
    delay = np.correlate(sound[2000:8000, 0], wanted[:4000, 0]).argmax()  # The encoder's.
    assert abs(sound[2000 + delay :][: len(wanted)] - wanted).mean() < 0.02


def test_a_long_vbr_mp3_has_no_gaps(read):
    content = vbr(sweep(12.5, 44_100), 44_100)
    np.testing.assert_allclose(read(content), libsndfile_reads(content), atol=1e-4)


def test_an_mp3_without_its_first_frame_is_read_whole(read, tmp_path):
    noise = np.random.default_rng(0).uniform(-0.5, 0.5, (5000, 2))  # Large frames come first.
    content = vbr(np.vstack([noise, sweep()]))
    whole, bare = libsndfile_reads(content), content[content.index(content[:2], 4) :]
    np.testing.assert_allclose(read(bare)[1105:][: len(whole)], whole, atol=1e-4)
    assert audio.read_header(tmp_path / "sound.wav").seconds == pytest.approx(1.1, abs=0.06)
    assert len(whole) - 4 * 1152 < len(read(bare[500:])) < len(read(bare))


@pytest.mark.parametrize("name", ["vbr mp3", "flac", "wav", "aac"])
def test_tags_are_passed_over(name, read):
    content, whole = example(name)
    cover = id3(example("cbr mp3")[0][100:5000])  # A picture may hold any bytes.
    padding = bytes(3000 * (name == "vbr mp3"))
    np.testing.assert_allclose(read(cover + padding + content), whole, atol=1e-4)
    np.testing.assert_allclose(read(content + b"TAG" + bytes(125)), whole, atol=1e-4)


@pytest.mark.parametrize(
    "name", ["vbr mp3", "cbr mp3", "vorbis", "opus", "flac", "wav", "m4a", "webm"]
)
def test_joined_files_are_read_one_after_the_other(name, read):
    content, whole = example(name)
    between = b"TAG" + bytes(125) + id3(bytes(99)) if "mp3" in name else b""
    joined = read(content + between + content + content)
    np.testing.assert_allclose(joined, np.vstack([whole] * 3), atol=1e-4)


@pytest.mark.parametrize("container", ["MP3", "OGG", "FLAC"])
def test_joined_files_may_differ_in_rate_and_channels(container, read):
    low = by_libsndfile(container, None, sweep(1, 16_000, 1), 16_000)
    wanted = np.vstack([sweep(channels=1).repeat(2, 1), sweep()])
    assert abs(read(low + by_libsndfile(container)) - wanted).mean() < 0.01


@pytest.mark.parametrize("stated", [0, 4008])
@pytest.mark.parametrize(
    ("name", "marker", "skip", "form"),
    [
        ("wav", b"data", 4, "<I"),
        ("aiff", b"SSND", 4, ">I"),
        ("rf64", b"ds64", 16, "<Q"),
        ("w64", b"data", 16, "<Q"),
        ("caf", b"data", 4, ">Q"),
    ],
)
def test_a_stale_length_is_not_believed(name, marker, skip, form, stated, read):
    content, whole = example(name)
    stale = bytearray(content)
    struct.pack_into(form, stale, content.index(marker) + skip, stated)
    with pytest.warns(InputWarning, match="sound.wav: its header states too short a length"):
        np.testing.assert_array_equal(read(stale), whole)


def test_chunks_after_the_samples_are_not_sound(read):
    content, whole = example("wav")
    for tail in (b"LIST\4\0\0\0INFO", b"own \3\0\0\0abc", bytes(500)):
        np.testing.assert_array_equal(read(content + tail), whole)
    piped = content[:40] + b"\xff" * 4 + content[44:] + b"LIST\4\0\0\0INFO"
    np.testing.assert_array_equal(read(piped), whole)


@pytest.mark.parametrize("stated", [0, 5000])
def test_a_flac_is_read_past_its_stated_length(stated, read):
    content, whole = example("flac")
    np.testing.assert_array_equal(read(content[:22] + stated.to_bytes(4) + content[26:]), whole)


def test_an_au_is_read_past_its_stated_length(read):
    content, whole = example("au")
    np.testing.assert_array_equal(read(content[:8] + (400).to_bytes(4) + content[12:]), whole)


def test_a_webm_that_is_shorter_than_it_states_is_told(read):
    content = by_ffmpeg("webm", "libopus")
    assert len(read(content)) == RATE
    with pytest.warns(InputWarning, match="of the 1.0. seconds that it states"):
        read(content[: len(content) // 2])


@pytest.mark.parametrize("name", ["wav", "flac", "vorbis", "vbr mp3", "aac"])
def test_a_cut_or_a_hole_is_told(name, read):
    content = by_libsndfile("OGG", None, sweep(8)) if name == "vorbis" else example(name)[0]
    middle = len(content) * 2 // 3
    rest = b"" if name == "wav" else bytes(700) + content[middle + 700 :]
    for damaged in (content[:middle], content[:middle] + rest):
        with pytest.warns(InputWarning, match="cut off|damaged|that it states"):
            assert len(read(damaged)) > RATE / 2


def test_what_holds_no_sound_is_refused_by_cause(read, tmp_path):
    with pytest.raises(InputError, match="has no sound track"):
        read(by_ffmpeg("mp4", None, video=True))
    with pytest.raises(InputError, match="damaged or unfinished"):
        read(example("m4a")[0][:5000])
    with pytest.raises(InputError, match="holds no samples"):
        read(by_libsndfile("WAV", None, np.zeros(0)))


def test_a_playlist_does_not_open_the_files_that_it_names(read, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.aac").write_bytes(example("aac")[0])
    hls = b"#EXTM3U\n#EXT-X-TARGETDURATION:1\n#EXTINF:1,\na.aac\n#EXT-X-ENDLIST\n"
    for playlist in (b"ffconcat version 1.0\nfile a.aac\n", hls):
        with pytest.raises(InputError, match="format is not known"):
            read(playlist)


def test_a_folder_gives_its_sounds_whatever_they_are_called(tmp_path):
    for name, kind in {"a.M4A": "m4a", "b.mov": "mov", "blob": "webm", "take 1.2": "wav"}.items():
        (tmp_path / name).write_bytes(example(kind)[0])
    (tmp_path / "photo.heic").write_bytes(b"\0\0\0\x18ftypheic" + bytes(99))
    (tmp_path / "notes.txt").write_text("RIFF and others", "utf-16")
    found = [path.name for path in audio.find_audio([tmp_path])]
    assert found == ["a.M4A", "b.mov", "blob", "take 1.2"]


def restamped(container, codec, delay, **options):
    """Two seconds. `delay` takes a packet's time, and says how much later it is stamped."""
    file, sound = io.BytesIO(), sweep(2, channels=1)
    with av.open(file, "w", container, options) as out:
        track, packets = out.add_stream(codec, RATE, layout="mono", bit_rate=64_000), []
        for first in range(0, len(sound), 960):
            frame = av.AudioFrame.from_ndarray(sound[first : first + 960].T.copy(), "fltp", "mono")
            frame.sample_rate, frame.pts = RATE, first
            packets += track.encode(frame)
        for packet in packets + track.encode():
            later = delay(float(packet.pts * packet.time_base))
            packet.pts = packet.dts = packet.pts + round(later / packet.time_base)
            out.mux(packet)
    return file.getvalue()


STAMPED = {
    "live webm": functools.partial(restamped, "webm", "libopus", live="1"),
    "mka": functools.partial(restamped, "matroska", "pcm_s16le"),
    "opus": functools.partial(restamped, "ogg", "libopus", page_duration="20000"),
    "ogg flac": functools.partial(restamped, "ogg", "flac", page_duration="20000"),
    "m4a": functools.partial(restamped, "mp4", "alac"),
    "transport stream": functools.partial(restamped, "mpegts", "mp2"),
    "wma": functools.partial(restamped, "asf", "wmav2"),
}


@pytest.mark.parametrize("name", STAMPED)
def test_a_gap_in_timestamps_is_silence(name, read, tmp_path):
    whole = read(STAMPED[name](lambda _: 0))
    with pytest.warns(InputWarning, match="gaps of 1.00 seconds"):
        sound = read(STAMPED[name](lambda time: time > 1))
    assert len(sound) - len(whole) == pytest.approx(RATE, abs=100)
    assert audio.read_header(tmp_path / "sound.wav").seconds == pytest.approx(3, abs=0.07)
    np.testing.assert_allclose(sound[:40_000], whole[:40_000], atol=1e-4)
    np.testing.assert_allclose(sound[-30_000:], whole[-30_000:], atol=1e-4)
    assert not sound[round(1.3 * RATE) : round(1.9 * RATE)].any()


@pytest.mark.parametrize("name", ["live webm", "mka", "opus", "ogg flac", "m4a"])
def test_jitter_drift_and_a_late_start_are_no_gaps(name, read, tmp_path):
    whole, rng = read(STAMPED[name](lambda _: 0)), np.random.default_rng(0)
    for delay in (lambda _: rng.uniform(0, 0.019), lambda time: time / 100, lambda _: 5):
        sound = read(STAMPED[name](delay))[:, 0]  # An Ogg's stamps also trim its ends.
        assert len(sound) == pytest.approx(len(whole), abs=960)
        assert abs(sound[600:90_000]).reshape(-1, 300).max(1).min() > 0.1
        assert audio.read_header(tmp_path / "sound.wav").seconds == pytest.approx(2, abs=0.07)


def test_packets_that_are_stamped_in_bursts_leave_no_gaps(read):
    content = STAMPED["mka"](lambda time: 0.9 * (-(time + 0.01) % 0.2))
    np.testing.assert_allclose(read(content), sweep(2, channels=1), atol=1e-4)


def test_each_of_many_short_gaps_is_kept(read):
    with pytest.warns(InputWarning, match="gaps of 0.38 seconds"):
        sound = read(STAMPED["mka"](lambda time: (time + 0.01) // 0.1 * 0.02))
    np.testing.assert_allclose(sound[-4800:], sweep(2, channels=1)[-4800:], atol=1e-4)


@pytest.mark.parametrize("name", ["mka", "opus", "m4a", "transport stream"])
def test_a_clock_that_is_set_is_no_gap(name, read):
    with pytest.warns(InputWarning, match=r"wav: jumps of 36,000 seconds [^;]* closed up$"):
        sound = read(STAMPED[name](lambda time: 36_000 * (time > 1)))
    assert len(sound) == pytest.approx(2 * RATE, abs=2000)


@pytest.mark.parametrize("lost", [3, -2])
@pytest.mark.parametrize("subtype", ["VORBIS", "OPUS"])
def test_a_lost_ogg_page_does_not_move_what_follows(subtype, lost, read):
    noise = np.random.default_rng(0).uniform(-0.3, 0.3, (5 * 16_000, 1))
    content = by_libsndfile("OGG", subtype, noise, 16_000)
    pages = [match.start() for match in re.finditer(b"OggS", content)]
    with pytest.warns(InputWarning, match="damaged.*read as silence"):
        sound = read(content[: pages[lost]] + content[pages[lost + 1] :])
    assert len(sound) == pytest.approx(len(noise), abs=1100)


def test_a_matroska_that_starts_late_is_still_told_if_it_is_cut(read):
    content = STAMPED["mka"](lambda _: 5)
    with pytest.warns(InputWarning, match=r"of the 2\.00 seconds that it states"):
        read(content[: len(content) // 2])


@pytest.mark.parametrize("container", ["wav", "w64", "avi"])
@pytest.mark.parametrize("codec", ["u8", "s16le", "s24le", "s32le", "s64le", "f32le", "f64le"])
def test_each_kind_of_pcm_has_the_same_scale(container, codec, read):
    sound = read(by_ffmpeg(container, f"pcm_{codec}", sweep(0.1)))
    np.testing.assert_allclose(sound, sweep(0.1), atol=1e-2 if codec == "u8" else 1e-4)


def test_arrays_of_64_bit_integers_are_scaled():
    wanted = sweep(0.1)[:, 0].astype(float)
    for samples in ((wanted * 2**63).astype(np.int64), ((wanted + 1) * 2**63).astype(np.uint64)):
        np.testing.assert_allclose(arrays.as_float(samples), wanted, atol=1e-6)
    for bits in (16, 24, 32):
        with pytest.warns(InputWarning, match=f"as {bits}-bit"):
            sound = arrays.as_float((wanted * 2 ** (bits - 1)).astype(int).tolist())
        np.testing.assert_allclose(sound, wanted, atol=1e-4)
    assert arrays.as_float([0, 1, -1]).tolist() == [0, 1, -1]


def numbered(channels):
    """Channel n is a tone of 50 + 10n Hz, which a codec also keeps in the LFE."""
    time = np.arange(RATE // 5)[:, None] / RATE
    return (0.3 * np.sin(2 * np.pi * (50 + 10 * np.arange(channels)) * time)).astype(np.float32)


def numbers(sound):
    return [round((hz - 50) / 10) for hz in abs(np.fft.rfft(sound, RATE, 0)).argmax(0)]


@pytest.mark.parametrize(
    ("container", "codec", "channels"),
    [("ogg", "libopus", channels) for channels in (3, 6, 8)]
    + [("webm", "libopus", 6), ("mp4", "aac", 6), ("ac3", "ac3", 6), ("flac", "flac", 6)]
    + [("caf", "alac", 6), ("caf", "pcm_s16be", 8), ("aiff", "pcm_s16be", 6)],
)
def test_surround_channels_come_in_wavs_order(container, codec, channels, read):
    assert numbers(read(by_ffmpeg(container, codec, numbered(channels)))) == [*range(channels)]


@pytest.mark.parametrize("channels", range(3, 10))
@pytest.mark.parametrize("form", ["OGG VORBIS", "OGG OPUS", "CAF ALAC_16"])
def test_a_codecs_own_order_is_undone_as_by_ffmpeg(form, channels, read):
    channels = min(channels, 8) if "ALAC" in form else channels
    content = by_libsndfile(*form.split(), numbered(channels))
    with av.open(io.BytesIO(content)) as file:
        wanted = np.hstack([frame.to_ndarray() for frame in file.decode(audio=0)]).T
    assert numbers(read(content)) == numbers(wanted)


@pytest.mark.parametrize("container", ["caf", "aiff"])
def test_a_layout_tag_is_heeded(container, read):
    usual, film = struct.pack(">HH", 121, 6), struct.pack(">HH", 123, 6)  # L C R Ls Rs LFE.
    content = by_ffmpeg(container, "pcm_s16be", numbered(6)).replace(usual, film, 1)
    assert numbers(read(content)) == [0, 2, 1, 5, 3, 4]


@pytest.mark.parametrize("channels", range(3, 9))
def test_an_ogg_is_written_in_vorbis_order(channels, tmp_path):
    audio.write(tmp_path / "a.ogg", numbered(channels), RATE)
    assert numbers(ffmpeg_reads((tmp_path / "a.ogg").read_bytes())) == [*range(channels)]
