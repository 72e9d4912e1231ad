"""How near `match` comes to orchestra notes, beside the nearest of a plug-in's factory presets.

With a model, it also matches with the network's weights at zero, and with no model.

Usage: python benchmarks/plugin_matches.py amsynth ORCHESTRA
"""

import argparse
from pathlib import Path

import jax
import matching
import numpy as np

from timbre_jax.data import parallel
from timbre_jax.pipelines.spinvae.opening import NO_MODEL, open_search
from timbre_jax.search import matches, recordings, rendering

NOTE = matching.ORCHESTRA_NOTE


def with_zero_weights(model):
    """It keeps the axes of the sounds' summaries, which are fitted and not trained."""
    kept = {name: model.params[name] for name in ("axes", "centre", "spreads")}
    return model.with_params(jax.tree.map(np.zeros_like, model.params) | kept)


def main(arguments):
    search = open_search(arguments.model, arguments.synth)
    synth, factory = search.synth, search.synth.factory_presets()
    searches = {"match": search}
    if search.guide:
        searches["match with the weights at zero"] = with_zero_weights(search)
        searches["match with no model"] = open_search(NO_MODEL, arguments.synth)
    files = sorted(Path(arguments.orchestra).glob(matching.ORCHESTRA_FILES))
    files = files[arguments.split == "test" :: 2]
    targets = [matching.orchestra_note(search, file, NOTE.pitch) for file in files]
    wanted = np.array([matches.unit_levels(target, 16_000).ravel() for target in targets])

    def likeness(preset):
        return wanted @ matches.unit_levels(synth.play_or_silence(preset, NOTE), 16_000).ravel()

    with rendering.threads() as pool:
        waiting = [pool.submit(likeness, preset) for preset in factory]
        heard = [one.result() for one in parallel.progress(waiting, "Baseline", "presets")]
    distances, pairs = {}, []
    for target, levels, row in zip(targets, wanted, np.argmax(heard, 0), strict=True):
        recording = recordings.Recording(target, NOTE)
        found = {"the nearest factory preset": factory[row]}
        if search.guide:
            found["the network alone"] = search.match_note(recording, effort=0)
        found |= {name: one.match_note(recording) for name, one in searches.items()}
        for method, preset in found.items():
            sound = synth.play(preset, NOTE)
            own = np.linalg.norm(matches.unit_levels(sound, 16_000).ravel() - levels)
            distances.setdefault(method, []).append((own, matching.mfcc_distance(sound, target)))
        pairs.append((target, synth.play(found["match"], NOTE)))
    for method, values in distances.items():
        ratios = np.divide(values, distances["the nearest factory preset"])
        (own, mfcc), nearer = np.median(ratios, 0), (ratios < 1).sum(0)
        print(f"{method}: {own:.2f}, and {mfcc:.2f} by MFCCs; nearer on {nearer} of {len(ratios)}")
    if arguments.sheet:
        matching.draw(pairs, arguments.sheet)


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("synth")
    parser.add_argument("orchestra", help="the folder of Philharmonia notes")
    parser.add_argument("--model", help="as for the match command")
    parser.add_argument("--split", default="test", choices=("validation", "test"))
    parser.add_argument("--sheet", help="a PNG of every note and its match")
    main(parser.parse_args())
