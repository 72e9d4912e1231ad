// The Morph tab.

import { ask, byId, make } from "./page.js";

const METHODS = ["linear", "latent", "refined"];
const KEYS = "AWSEDFTGYHUJK", NOTES = "C C♯ D D♯ E F F♯ G G♯ A A♯ B C".split(" ");

export function morphTab({ inputs, work, clearMessages }) {
  const ends = [byId("start"), byId("end")], rows = {}, banks = {};
  let files = [], method = "latent", lowest = 48, pitch = 56, nextEnd = 0, version = 0;

  const sound = (keys, voice) => new Audio(`api/note?files=${keys}&voice=${voice}&pitch=${pitch}`).play().catch(() => {});
  const play = () => banks[method] && sound(banks[method], byId("step").value - 1);

  function mark() {
    byId("step-number").textContent = `${byId("step").value} of 9`;
    for (const [name, row] of Object.entries(rows)) {
      row.button.setAttribute("aria-pressed", name === method);
      [...row.steps.children].forEach((picture, index) =>
        picture.classList.toggle("current", name === method && index === byId("step").value - 1));
    }
  }

  function choose(name, step = byId("step").value) {
    method = name;
    byId("step").value = step;
    mark();
    play();
  }

  function morph() {
    const mine = ++version, chosen = ends.map(end => Number(end.value));
    [...byId("map").children].forEach((dot, index) =>
      dot.setAttribute("class", index === chosen[0] ? "start" : index === chosen[1] ? "end" : ""));
    for (const name of METHODS) {
      banks[name] = null;
      rows[name].link.hidden = true;
      rows[name].steps.replaceChildren();
      work(`Morphing (${name})`, async () => {
        if (mine !== version) return;
        const reply = await ask("api/morph", { files, ends: chosen, method: name });
        if (mine !== version) return;
        banks[name] = reply.bank;
        Object.assign(rows[name].link, { href: `api/files/${reply.bank}`, hidden: false });
        rows[name].steps.append(...reply.pictures.map((key, index) => make("img", {
          src: `api/files/${key}`, alt: `Spectrogram of step ${index + 1}`, onclick: () => choose(name, index + 1),
        })));
        mark();
      });
    }
  }

  function drawMap(names, places) {
    const percent = (axis, value) => {
      const values = places.map(place => place[axis]), low = Math.min(...values);
      return `${5 + 90 * (value - low) / (Math.max(...values) - low || 1)}%`;
    };
    const svg = tag => document.createElementNS("http://www.w3.org/2000/svg", tag);
    byId("map").replaceChildren(...places.map(([x, y], index) => {
      const dot = svg("circle");
      dot.setAttribute("cx", percent(0, x));
      dot.setAttribute("cy", percent(1, y));
      dot.setAttribute("r", places.length > 200 ? 3.5 : 7);
      dot.appendChild(svg("title")).textContent = names[index];
      dot.onclick = () => {
        ends[nextEnd].value = index;
        ends[nextEnd].onchange();
        nextEnd = 1 - nextEnd;
      };
      return dot;
    }));
  }

  for (const name of METHODS) {
    const button = make("button", { onclick: () => choose(name) }, name[0].toUpperCase() + name.slice(1));
    const link = make("a", { download: `morph-${name}.syx`, hidden: true }, `Download the ${name} bank`);
    rows[name] = { button, link, steps: make("div", { className: "steps" }) };
    byId("methods").append(make("div", { className: "row" }, button, link), rows[name].steps);
  }
  for (const end of ends) end.onchange = () => { clearMessages(); sound(files, end.value); morph(); };
  byId("step").oninput = () => choose(method);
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
    drawMap(reply.names, reply.places);
    morph();
    return reply;
  });
}
