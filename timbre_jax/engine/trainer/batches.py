"""Deterministic batches, each host reading only the rows that its devices hold."""

import functools
from collections.abc import Iterator

import grain
import jax
import numpy as np
from jax.sharding import Mesh

from timbre_jax.engine.devices import mesh as meshes
from timbre_jax.engine.plan import Batch, Examples

# Grain's shuffle tries 65,536 / count indices for each that it gives: half a second for a batch
# from nine examples.
_FEW_EXAMPLES = 1024


def _local_rows(batch_size: int, mesh: Mesh) -> np.ndarray:
    """The places in the padded batch that this host's devices hold."""
    size = meshes.padded_size(batch_size, mesh)
    slices = meshes.batch_sharding(mesh).addressable_devices_indices_map((size,)).values()
    return np.unique(np.concatenate([np.arange(size)[rows] for rows in slices]))


def _on_devices(batch: Batch, mesh: Mesh) -> Batch:
    return jax.make_array_from_process_local_data(meshes.batch_sharding(mesh), batch)


def _shuffled_epochs(count: int, seed: int) -> grain.MapDataset[int]:
    if count >= _FEW_EXAMPLES:
        return grain.MapDataset.range(count).shuffle(seed=seed).repeat()

    @functools.lru_cache(8)
    def epoch(number: int) -> np.ndarray:
        return np.random.default_rng([seed, number]).permutation(count)

    places = grain.MapDataset.range(count).repeat()
    return places.map_with_index(lambda index, place: epoch(index // count)[place])


def training_batches(
    examples: Examples, batch_size: int, seed: int, first_step: int, mesh: Mesh, prefetch: int
) -> grain.DatasetIterator[Batch]:
    """Endless shuffled epochs. A step's batch depends on the seed and the step alone."""
    rows = _local_rows(batch_size, mesh) % batch_size  # The step cuts the padding off again.
    order = _shuffled_epochs(examples.count, seed)
    batches = order[first_step * batch_size :].batch(batch_size, batch_fn=np.array)
    loaded = batches.map(lambda indices: _on_devices(examples.gather(indices[rows]), mesh))
    options = grain.ReadOptions(num_threads=min(prefetch, 4), prefetch_buffer_size=prefetch)
    return iter(loaded.to_iter_dataset(options))


def each_once(examples: Examples, batch_size: int, mesh: Mesh) -> Iterator[tuple[Batch, int]]:
    """Yields full batches, with how many of their rows count; the last is filled with repeats."""
    rows = _local_rows(batch_size, mesh)
    for first in range(0, examples.count, batch_size):
        indices = np.minimum(first + rows, examples.count - 1)
        yield _on_devices(examples.gather(indices), mesh), min(batch_size, examples.count - first)
