// The Morph tab.

import { drawMap, markEnds } from "./map.js";
import { setUpMidi } from "./midi.js";
import { ask, byId, make, signed, slider } from "./page.js";
import { report, work } from "./work.js";

const METHODS = {
  refined: "Listens to many voices in between, and keeps the most even path.",
  latent: "The network alone: a straight line between the two voices' codes.",
  linear: "Moves every knob in a straight line, for comparison.",
};
const KEYS = "AWSEDFTGYHUJK", NOTES = "C C♯ D D♯ E F F♯ G G♯ A A♯ B C".split(" ");
const QUIET_MS = 120;  // A moving slider plays once it has rested for this long.

export function morphTab(inputs, start) {
  const ends = [byId("start"), byId("end")], step = byId("step"), rows = {}, banks = {};
  const tab = "morph", isDx7 = start.synth === "dx7";
  const [quickest, ...slower] = [...start.methods.slice(1), "refined"];
  let files = start.examples.banks.map(file => file.key), method = "refined", latest = null;
  let lowest = 48, pitch = 56, nextEnd = 0, timer = 0, sliderState = "unused";

  const sound = (voice, velocity = 90) => new Audio(`api/note?${voice}&velocity=${velocity}&pitch=${pitch}`).play().catch(error => {
    if (error.name === "NotSupportedError") report(tab, { error: "The note could not be played. Is the studio still running?" });
  });
  // A quick morph stands in while the search runs, and before it the nearer end.
  const bank = () => banks[method] ?? banks[quickest];
  const voice = () => bank() ? `files=${bank()}&voice=${step.value - 1}`
    : `files=${files}&voice=${Number(ends[Number(step.value > step.max / 2)].value)}`;
  const moved = () => `${voice()}&moves=${dimensions.map(input => input.value)}`;
  const address = () => bank() && `api/${isDx7 ? "sysex" : "preset"}?${moved()}`;
  const play = velocity => sound(sliderState === "ready" ? moved() : voice(), velocity);
  const dimensions = Object.values(start.dimensions).map(label => slider(
    byId(tab).querySelector(".sliders"), label, { min: -2, max: 2, step: 0.1, value: 0 }, signed, moveTimbre));
  const send = setUpMidi({
    note: (number, velocity) => { pitch = number; play(velocity); },
    wheel: share => { step.value = 1 + Math.round(share * (step.max - 1)); mark(); },
    address: isDx7 && address,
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

  // The first move compiles a network, which takes seconds. Keys play the unmoved voice meanwhile.
  function moveTimbre() {
    if (sliderState === "ready") return choose(method);
    mark();
    if (sliderState === "preparing") return;
    sliderState = "preparing";
    work({ tab, label: "Preparing the timbre sliders", queue: "sliders" }, async () => {
      await fetch(`api/note?pitch=${pitch}&${voice()}&moves=${dimensions.map(() => 1)}`).finally(() => sliderState = "ready");
      if (!byId(tab).hidden) choose(method);
    });
  }

  function choose(name, number = step.value) {
    method = name;
    step.value = number;
    mark();
    clearTimeout(timer);
    timer = setTimeout(play, QUIET_MS);
  }

  function morph() {
    latest?.abort();
    const { signal } = latest = new AbortController(), chosen = ends.map(end => Number(end.value));
    markEnds(chosen);
    for (const [name, row] of Object.entries(rows)) {
      banks[name] = null;
      row.link.hidden = true;
      row.steps.replaceChildren();
    }
    mark();
    const run = (name, ...later) => work({
      tab, label: `Morphing (${name})`, queue: name === "refined" ? "searches" : "edits", signal,
    }, async () => {
      const reply = await ask("api/morph", { files, ends: chosen, method: name }, signal);
      banks[name] = reply.bank;
      Object.assign(rows[name].link, { href: `api/files/${reply.bank}`, download: `morph-${name}${reply.suffix}`, hidden: false });
      rows[name].steps.append(...reply.pictures.map(([number, key]) => make("img", {
        src: `api/files/${key}`, alt: `Spectrogram of step ${number}`, onclick: () => choose(name, number),
      })));
      mark();
      if (later.length) run(...later);
    });
    run(quickest, ...slower);
  }

  for (const name of start.methods) {
    const button = make("button", { onclick: () => choose(name) }, name[0].toUpperCase() + name.slice(1));
    const link = make("a", { hidden: true }, `Download the ${name} bank`);
    rows[name] = { button, link, steps: make("div", { className: "steps" }) };
    byId("methods").append(make("div", { className: "row" }, button, make("span", { className: "hint" }, METHODS[name]), link), rows[name].steps);
  }
  for (const end of ends) end.onchange = () => { report(tab); sound(`files=${files}&voice=${end.value}`); morph(); };
  step.oninput = () => choose(method);
  const press = index => { pitch = lowest + index; play(); };
  byId("keys").append(...[...KEYS].map((letter, index) => make("button", {
    className: NOTES[index].length > 1 ? "black" : "", ariaLabel: NOTES[index],
    onmousedown: () => press(index),
    onclick: event => event.detail || press(index),  // Enter and Space click without a mouse.
  }, letter)));
  addEventListener("keydown", event => {
    // The voices' lists need no letters, since their entries start with numbers.
    const isTyping = event.target === byId("output") || event.ctrlKey || event.metaKey || event.altKey;
    if (byId(tab).hidden || event.repeat || isTyping) return;
    const letter = event.key.toUpperCase();
    if (letter.length === 1 && KEYS.includes(letter)) press(KEYS.indexOf(letter));
    lowest = Math.min(96, Math.max(12, lowest + ({ Z: -12, X: 12 }[letter] ?? 0)));
  });
  mark();

  return () => work({ tab, label: "Mapping the voices" }, async () => {
    report(tab);
    const mapped = inputs.banks, reply = await ask("api/voices", { files: mapped });
    files = mapped;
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
