"""The leap and the time of morphs between a plug-in's factory presets, beside the baselines.

amsynth's pairs come from training's split of its factory banks. Of another plug-in's presets, a
quarter are for validation and the rest for testing, and one preset may be in several pairs.

Usage: python benchmarks/plugin_morphs.py amsynth
       python benchmarks/plugin_morphs.py plugin:http://drobilla.net/plugins/mda/JX10
"""

import argparse
import time

import held_out_voices
import morph_picture
import numpy as np

from timbre_jax.engine import configs
from timbre_jax.metrics import morphing
from timbre_jax.pipelines.spinvae import pipeline
from timbre_jax.pipelines.spinvae.data import datasets
from timbre_jax.pipelines.spinvae.evaluation import judges
from timbre_jax.pipelines.spinvae.opening import open_search

_MOST = 100  # Pairs.


def held_out(synth, split):
    """Factory presets as they are stored, with their exact values."""
    factory = synth.factory_presets()
    if synth.name != "amsynth":
        rng = np.random.default_rng(0)
        own = np.split(rng.permutation(len(factory)), [len(factory) // 4])[split == "test"]
        return factory[np.concatenate([rng.choice(own, 2, replace=False) for _ in range(_MOST)])]
    banks = next(folder for folder in synth.preset_folders[1:] if folder.is_dir())
    settings = pipeline.data_settings(configs.load_config("spinvae", {"data.path": str(banks)}))
    corpus = datasets.load_corpus(synth, settings)
    chosen = corpus.presets[corpus.split(settings).rows(split)]
    return held_out_voices.as_stored(synth, chosen, factory)


def through_silence(sounds):
    """The laziest morph: one end fades out and the other in, in the steps that leap finds even."""
    ends, count = sounds[[0, -1]], len(sounds)
    first, last = (np.linalg.norm(power**0.25) for power in morphing.mel_powers(ends, 16_000))
    places = np.linspace(-first, last, count)[:, None]
    return np.where(places < 0, ends[0] * (places / first) ** 2, ends[1] * (places / last) ** 2)


def main(arguments):
    search = open_search(arguments.model, arguments.synth)
    leaps, dips, seconds, drawn = {}, {}, [], []
    configs.override(search.config, dict(setting.split("=") for setting in arguments.set))
    synth, presets = search.synth, held_out(search.synth, arguments.split)
    notes = search.note, judges.other_note(search.note)
    for pair in range(arguments.pairs):
        start, end = presets[2 * pair], presets[2 * pair + 1]
        paths = {"linear": search.morph(start, end, method="linear")}
        if search.guide:
            paths["latent"] = search.morph(start, end, method="latent")
        began = time.perf_counter()
        paths["refined"] = search.morph(start, end)
        seconds.append(time.perf_counter() - began)
        sounds = {
            method: [np.stack([synth.play(step, note) for step in path]) for note in notes]
            for method, path in paths.items()
        }
        sounds["cross-fade"] = [np.linspace(own[0], own[-1], len(own)) for own in sounds["linear"]]
        sounds["through silence"] = [through_silence(own) for own in sounds["linear"]]
        for method, (own, other) in sounds.items():
            leaps.setdefault(method, []).append(judges.leaps(own, other, search.note.sample_rate))
            levels = 20 * np.log10(own.std(1) + 1e-6)
            dips.setdefault(method, []).append(levels.min() - levels[[0, -1]].min())
        drawn.append((f"pair {pair}", sounds["refined"][0]))
        print(f"{start.names[0]} to {end.names[0]}: {leaps['refined'][-1].round(2)}", flush=True)
    for method, values in leaps.items():
        means = zip(judges.LEAPS.values(), np.mean(values, 0), strict=True)
        print(f"{method}: " + ", ".join(f"{name} {mean:.3f}" for name, mean in means), end="; ")
        print(f"standard error of the leap {np.std(values, 0)[0] / np.sqrt(len(values)):.3f}")
        print(f"  quietest step beside the quieter end: {np.mean(dips[method]):.1f} dB", end=", ")
        print(f"and at worst {min(dips[method]):.1f}")
    print(f"Seconds for a refined morph: {np.mean(seconds):.1f}, and at most {max(seconds):.1f}")
    if arguments.sheet:
        morph_picture.draw(drawn, arguments.sheet)


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("synth")
    parser.add_argument("--model", help="as for the morph command")
    parser.add_argument("--split", default="test", choices=("validation", "test"))
    parser.add_argument("--pairs", type=int, default=30)
    parser.add_argument("--set", action="append", default=[], help="such as morph.effort=2")
    parser.add_argument("--sheet", help="a PNG of every refined morph")
    main(parser.parse_args())
