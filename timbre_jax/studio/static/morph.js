// The Morph tab.

import { drawMap, markEnds } from "./map.js";
import { setUpMidi } from "./midi.js";
import { ask, byId, make, signed, slider } from "./page.js";

const METHODS = {
  refined: "Listens to many voices in between, and keeps the most even path.",
  latent: "The network alone: a straight line between the two voices' codes.",
  linear: "Moves every knob in a straight line, for comparison.",
};
const KEYS = "AWSEDFTGYHUJK", NOTES = "C C♯ D D♯ E F F♯ G G♯ A A♯ B C".split(" ");
const QUIET_MS = 120;  // A moving slider plays once it has rested for this long.

export function morphTab({ inputs, work, clearMessages }, start) {
  const ends = [byId("start"), byId("end")], step = byId("step"), rows = {}, banks = {};
  let files = [], method = "refined", lowest = 48, pitch = 56, nextEnd = 0, version = 0, timer = 0;

  const sound = (voice, velocity = 90) => new Audio(`api/note?${voice}&velocity=${velocity}&pitch=${pitch}`).play().catch(() => {});
  // The latent morph stands in while the search runs.
  const bank = () => banks[method] ?? banks.latent;
  const current = () => `files=${bank()}&voice=${step.value - 1}&moves=${dimensions.map(input => input.value)}`;
  const address = () => bank() && `api/sysex?${current()}`;
  const play = velocity => bank() && sound(current(), velocity);
  const dimensions = Object.values(start.dimensions).map(label => slider(
    byId("morph").querySelector(".sliders"), label, { min: -2, max: 2, step: 0.1, value: 0 }, signed, () => choose(method)));
  const send = setUpMidi({
    note: (number, velocity) => { pitch = number; play(velocity); },
    wheel: share => { step.value = 1 + Math.round(share * (step.max - 1)); mark(); },
    address,
  });

  function mark() {
    byId("step-number").textContent = `${step.value} of ${step.max}`;
    for (const [name, row] of Object.entries(rows)) {
      row.button.setAttribute("aria-pressed", name === method);
      const nearest = Math.round((step.value - 1) / (step.max - 1) * (row.steps.children.length - 1));
      [...row.steps.children].forEach((picture, index) => picture.classList.toggle("current", name === method && index === nearest));
    }
    Object.assign(byId("voice"), { href: address() ?? "", hidden: !bank() });
    send();
  }

  function choose(name, number = step.value) {
    method = name;
    step.value = number;
    mark();
    clearTimeout(timer);
    timer = setTimeout(play, QUIET_MS);
  }

  function morph() {
    const mine = ++version, chosen = ends.map(end => Number(end.value));
    markEnds(chosen);
    for (const name of ["latent", "linear", "refined"]) {  // The slowest comes last.
      banks[name] = null;
      rows[name].link.hidden = true;
      rows[name].steps.replaceChildren();
      work(`Morphing (${name})`, async () => {
        if (mine !== version) return;
        const reply = await ask("api/morph", { files, ends: chosen, method: name });
        if (mine !== version) return;
        banks[name] = reply.bank;
        Object.assign(rows[name].link, { href: `api/files/${reply.bank}`, hidden: false });
        rows[name].steps.append(...reply.pictures.map(([number, key]) => make("img", {
          src: `api/files/${key}`, alt: `Spectrogram of step ${number}`, onclick: () => choose(name, number),
        })));
        mark();
      });
    }
  }

  for (const [name, explanation] of Object.entries(METHODS)) {
    const button = make("button", { onclick: () => choose(name) }, name[0].toUpperCase() + name.slice(1));
    const link = make("a", { download: `morph-${name}.syx`, hidden: true }, `Download the ${name} bank`);
    rows[name] = { button, link, steps: make("div", { className: "steps" }) };
    byId("methods").append(make("div", { className: "row" }, button, make("span", { className: "hint" }, explanation), link), rows[name].steps);
  }
  for (const end of ends) end.onchange = () => { clearMessages(); sound(`files=${files}&voice=${end.value}`); morph(); };
  step.oninput = () => choose(method);
  const keys = [...KEYS].map((letter, index) => make("button", {
    className: NOTES[index].length > 1 ? "black" : "", ariaLabel: NOTES[index],
    onclick: () => { pitch = lowest + index; play(); },
  }, letter));
  byId("keys").append(...keys);
  addEventListener("keydown", event => {
    const isTyping = event.target.tagName === "SELECT" || event.ctrlKey || event.metaKey || event.altKey;
    if (byId("morph").hidden || event.repeat || isTyping) return;
    const letter = event.key.toUpperCase();
    if (letter.length === 1 && KEYS.includes(letter)) keys[KEYS.indexOf(letter)].click();
    lowest = Math.min(96, Math.max(12, lowest + ({ Z: -12, X: 12 }[letter] ?? 0)));
  });
  mark();

  return () => work("Mapping the voices", async () => {
    const reply = await ask("api/voices", { files: inputs.banks });
    files = inputs.banks;
    for (const end of ends) end.replaceChildren(...reply.names.map((name, index) => new Option(`${index + 1}. ${name}`, index)));
    ends[1].value = Math.min(1, reply.names.length - 1);
    drawMap(reply, index => {
      ends[nextEnd].value = index;
      ends[nextEnd].onchange();
      nextEnd = 1 - nextEnd;
    });
    morph();
    return reply;
  });
}
