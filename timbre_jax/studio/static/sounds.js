// The tabs that take a sound and give another: Words, Notes, Transfer and Mosaic.

import { ask, byId, figure, signed, slider } from "./page.js";
import { report, work } from "./work.js";

const sliders = (tab, index = 0) => byId(tab).querySelectorAll(".sliders")[index];

export function soundTabs(inputs, start) {
  // Changes made while one is waiting are served together, by its settings at that time.
  function runner(tab, label, job) {
    let isWaiting = false;
    return () => {
      if (isWaiting) return;
      isWaiting = true;
      work({ tab, label }, async () => {
        isWaiting = false;
        report(tab);
        const result = byId(tab).querySelector(".result");
        const reply = await ask(`api/${tab}`, job()).catch(error => { result.replaceChildren(); throw error; });
        result.replaceChildren(figure("Before", reply.before), figure("After", reply.after, true));
        return reply;
      });
    };
  }

  const words = runner("words", "Editing", () => ({
    files: inputs.words, method: byId("editing").value,
    by: Object.fromEntries(offsets.map(([word, input]) => [word, Number(input.value)])),
  }));
  const known = start.main_words.filter(word => start.words.includes(word));
  const main = known.length ? known : start.words.slice(0, 6);
  const others = start.words.filter(word => !main.includes(word)).sort();
  const offsets = [main, others].flatMap((listed, place) => listed.map(word => [word, slider(
    sliders("words", place), word, { min: -1, max: 1, step: 0.05, value: word === "metallic" ? 0.5 : 0 }, signed, words)]));
  byId("words").querySelector("details").hidden = !others.length;
  byId("editing").parentElement.hidden = !start.has_learned_edits;
  byId("editing").onchange = words;
  byId("reset").onclick = () => {
    for (const [, input] of offsets) { input.value = 0; input.oninput(); }
    words();
  };

  const seconds = step => step ? 0.015 * 2 ** (step / 4) : null;
  const notes = runner("notes", "Reshaping", () => ({
    files: inputs.notes, centroid: 2 ** centroid.value, attack: seconds(Number(attack.value)),
  }));
  const centroid = slider(sliders("notes"), "Centroid", { min: -1, max: 1, step: 0.05, value: 0.4 },
    octaves => `× ${(2 ** octaves).toFixed(2)}`, notes);
  const attack = slider(sliders("notes"), "Attack", { min: 0, max: 22, value: 0 },
    step => step ? `${Math.round(1000 * seconds(step))} ms` : "as it is", notes);

  const transfer = runner("transfer", "Transferring", () => ({
    files: inputs.transfer, model: byId("instrument").value, octave: Number(octave.value),
  }));
  const octave = slider(sliders("transfer"), "Octave", { min: -2, max: 2, value: 0 }, signed, transfer);
  byId("instrument").append(...start.instruments.map(name => new Option(name, name)));
  byId("instrument").onchange = transfer;

  const mosaic = runner("mosaic", "Matching", () => ({
    files: inputs.control, corpus: inputs.corpus, method: byId("matching").value,
  }));
  byId("matching").onchange = mosaic;
  return { words, notes, transfer, mosaic };
}
