"""Rendering on several threads."""

import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import dexed
import numpy as np
import pytest

from timbre_jax.synths import dx7
from timbre_jax.synths.interface import Note
from timbre_jax.synths.registry import get_synthesizer

DEADLOCK_SECONDS = 60  # Only a failing test waits this long.


@pytest.mark.parametrize(("name", "count", "seconds"), [("dx7", 24, 2.0), ("vital", 1, 0.2)])
def test_threads_at_several_rates_get_the_samples_of_a_lone_render(name, count, seconds):
    def render(params, rate):
        return get_synthesizer(name).render(params, Note(56, 75, seconds / 2, seconds, rate))

    presets = get_synthesizer(name).generate(count, seed=0).params
    jobs = [(params, rate) for params in presets for rate in (8000, 16_000, 16_000, 44_100, 48_000)]
    with ThreadPoolExecutor(5) as pool:
        sounds = [pool.submit(render, *job) for job in jobs]
    for job, sound in zip(jobs, sounds, strict=True):
        np.testing.assert_array_equal(sound.result(), render(*job))


@pytest.mark.parametrize("name", ["dx7", "vital"])
def test_a_render_leaves_the_callers_subnormal_floats_alone(name):
    synth = get_synthesizer(name)
    synth.render(synth.defaults, Note(held_seconds=0.05, total_seconds=0.1))
    assert sys.float_info.min / 2 > 0


def test_renders_at_one_rate_run_side_by_side(monkeypatch):
    all_inside = threading.Barrier(3, timeout=DEADLOCK_SECONDS)
    monkeypatch.setattr(dexed.DexedSynth, "render", lambda *_: np.array([all_inside.wait()]))
    with ThreadPoolExecutor(3) as pool:
        assert len(set(map(bytes, pool.map(dx7.render, dx7.DX7().generate(3, seed=0))))) == 3


def test_a_note_at_another_rate_does_not_wait_for_a_search_to_end(monkeypatch):
    """Each render of this search lasts until the next has begun, if the next is let in."""
    voice, began, rates = dx7.DX7().generate(1, seed=0), threading.Condition(), []

    def render(engine, *_):
        with began:
            rates.append(engine.sample_rate)
            count = len(rates)
            began.notify_all()
            began.wait_for(lambda: len(rates) > count, timeout=0.2)
        return np.zeros(1)

    def search():
        while 44_100 not in rates and len(rates) < 5000:
            dx7.render(voice)

    monkeypatch.setattr(dexed.DexedSynth, "render", render)
    with ThreadPoolExecutor(3) as pool:
        for _ in range(3):
            pool.submit(search)
        with began:
            assert began.wait_for(lambda: len(rates) > 10, DEADLOCK_SECONDS)
        dx7.render(voice, sample_rate=44_100)
    assert rates.index(44_100) < 5000


def test_a_failed_render_holds_up_no_other_rate():
    synth = dx7.DX7()
    with pytest.raises(TypeError):
        synth.render(synth.defaults, Note(pitch="A"))
    other = threading.Thread(
        target=synth.render, args=(synth.defaults, Note(sample_rate=44_100)), daemon=True
    )
    other.start()
    other.join(DEADLOCK_SECONDS)
    assert not other.is_alive()
