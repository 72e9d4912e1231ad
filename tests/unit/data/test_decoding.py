"""Files as recorders, taggers and `cat` leave them. Any warning that is not expected fails."""

import functools
import io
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
    layout = ("mono", "stereo")[sound.shape[1] - 1]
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
