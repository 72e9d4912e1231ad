"""Prepared TensorFlow Datasets, unpacked once into NSynth's own layout in the cache.

TFRecord has no random access, and TensorFlow is then needed on the first run alone.
"""

import hashlib
import json
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io.wavfile

from timbre_jax.data import cache, digests, files, parallel
from timbre_jax.dsp import arrays
from timbre_jax.errors import InputError, first_line, needing_extra

_NSYNTH_RATE = 16_000  # Its audio feature does not always record it.


def find_prepared(root: Path) -> list[Path]:
    """The data sets at `root`, `root/VERSION` or `root/CONFIG/VERSION`."""
    patterns = ("", "*/", "*/*/")
    infos = [info for pattern in patterns for info in root.glob(f"{pattern}dataset_info.json")]
    return sorted(info.parent for info in infos if (info.parent / "features.json").exists())


def unpacked(root: Path, index_name: str) -> Path:
    """Returns a folder with `audio/` and an index, for every split of the data set."""
    source, *others = find_prepared(root)
    if others:
        raise InputError(f"{root}: holds several TFDS data sets; name one, such as {source}")
    digest = hashlib.sha256()
    for part in digests.of_files(source, sorted(filter(Path.is_file, source.iterdir()))):
        if isinstance(part, OSError):
            raise part
        digest.update(bytes.fromhex(part))
    folder = cache.cache_folder() / "tfds" / digest.hexdigest()
    with cache.turn(folder.name):
        if not (folder / index_name).exists():
            index = {}
            for name, note, samples, rate in _examples(source):
                with files.replacing(folder / "audio" / f"{name}.wav") as temporary:
                    # libsndfile would stamp the time into a float file, and so change its key.
                    scipy.io.wavfile.write(temporary, rate, samples)
                index[name] = note
            files.write_whole(folder / index_name, json.dumps(index))
    return folder


def _examples(source: Path) -> Iterator[tuple[str, dict[str, str], np.ndarray, int]]:
    os.environ.setdefault("NO_GCE_CHECK", "true")  # The files are local; ask no metadata server.
    with needing_extra("tfds", "Reading a TFDS data set"):
        import tensorflow as tf
        import tensorflow_datasets as tfds
    tf.config.set_visible_devices([], "GPU")  # The accelerator is JAX's.
    try:
        builder = tfds.builder_from_directory(os.fspath(source))
        features = builder.info.features
        if "audio" not in features:
            raise InputError(f"{source}: has no feature named audio")
        rate = getattr(features["audio"], "sample_rate", None)
        if not rate and "nsynth" not in builder.info.name:
            raise InputError(f"{source}: its audio feature states no sample rate")
        total = builder.info.splits.total_num_examples
        with parallel.progress_bar("Unpacking", total, "sounds") as bar:
            for split in sorted(builder.info.splits):
                if builder.info.file_format == tfds.core.FileFormat.ARRAY_RECORD:
                    examples = builder.as_data_source(split)
                else:
                    examples = tfds.as_numpy(builder.as_dataset(split))
                for number, example in enumerate(examples):
                    samples = np.asarray(example["audio"])
                    if samples.dtype == np.int64:  # TFDS keeps 16-bit samples in this type.
                        samples = samples / 2**15
                    note = _instrument(example, features)
                    name = f"{Path(split).name}-{number:07d}"
                    yield name, note, arrays.as_float(samples), rate or _NSYNTH_RATE
                    bar.update()
    except InputError:
        raise
    except Exception as error:  # TensorFlow, ArrayRecord and protobuf each have their own kinds.
        raise InputError(
            f"{source}: cannot be read as a TFDS data set: {first_line(error)}"
        ) from error


def _instrument(example: dict[str, Any], features: Any) -> dict[str, str]:
    instrument = example.get("instrument")
    if not isinstance(instrument, dict) or not {"family", "label"} <= instrument.keys():
        return {}
    family = features["instrument"]["family"].int2str(int(instrument["family"]))
    return {"instrument_family_str": family, "instrument_str": f"{family}_{instrument['label']}"}
