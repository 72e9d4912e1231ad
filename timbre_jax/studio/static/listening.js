// The page that a participant sees. It learns the question and nothing of the conditions.

import { ask, byId, make, showError } from "./page.js";

const player = new Audio();
let storageKey, token, trial, unheard;

function choices(name, legend, labels, first) {
  return make("fieldset", { className: "choices" }, make("legend", {}, legend), ...labels.map((label, index) =>
    make("label", {}, make("input", { type: "radio", name, value: first + index, required: true }), ` ${label}`)));
}

const fivePoints = (word, high, low) =>
  choices(word, `How ${word} is it?`, [`1, not ${word} at all: ${low}`, "2", "3", "4", `5, very ${word}: ${high}`], 1);

const QUESTIONS = {
  words: () => ["Describe this sound", [
    make("p", { className: "hint" }, "Give one to five words or short phrases. Say what it is like, not whether you like it."),
    ...[1, 2, 3, 4, 5].map(number => make("p", {},
      make("input", { type: "text", name: number, ariaLabel: `Description ${number}`, maxLength: 80, autocomplete: "off" }))),
  ]],
  ratings: ({ words }) => ["How well does each word fit this sound?", words.map((word, index) =>
    make("label", { className: "scale" }, word,
      make("input", { type: "range", name: index, min: -1, max: 1, step: 0.02, value: 0 }),
      make("span", { className: "hint" }, make("span", {}, "not at all"), make("span", {}, "extremely"))))],
  ab: ({ word }) => [`Which sound is more ${word}?`, [choices("choice", "Your choice", ["A", "B"], 0)]],
  morph: () => ["Rate this sequence of sounds", [
    fivePoints("smooth", "each sound is much like the last", "each differs greatly from the last"),
    fivePoints("natural", "it goes from start to end as you would expect", "most of the way is unexpected"),
  ]],
  comparison: () => ["Which sequence is smoother and more natural?", [choices("choice", "Your choice", [
    "A is definitely better", "A is marginally better", "They are equally good", "B is marginally better", "B is definitely better",
  ], 1)]],
};

function play(side, steps, button) {
  for (const other of byId("players").querySelectorAll("button")) other.setAttribute("aria-pressed", other === button);
  player.onended = () => steps.length > 1 ? play(side, steps.slice(1), button) : button.setAttribute("aria-pressed", false);
  player.src = `api/listeners/${token}/${trial.done}/${side}/${steps[0]}`;
  player.play().then(() => { unheard.delete(side); showError(null); }, error => {
    if (error.name !== "AbortError") showError(new Error("The sound could not be played. Try again."));
  });
}

function players(count, side) {
  const steps = [...Array(count).keys()], name = trial.steps.length > 1 ? ` ${"AB"[side]}` : "";
  const button = (label, played) => make("button", { type: "button", onclick: event => play(side, played, event.target) }, label);
  return make("div", { className: "row" }, button(`Play${name}`, steps), ...(count > 1 ? steps.map(step => button(step + 1, [step])) : []));
}

function show(next) {
  trial = next;
  player.pause();
  showError(null);
  const shown = !trial ? "welcome" : trial.question ? "trial" : "thanks";
  for (const id of ["welcome", "trial", "thanks"]) byId(id).hidden = id !== shown;
  if (shown !== "trial") return;
  const [question, fields] = QUESTIONS[trial.question.type](trial.question);
  unheard = new Set(trial.steps.keys());
  Object.assign(byId("progress"), { max: trial.total, value: trial.done });
  byId("count").textContent = `${trial.done + 1} of ${trial.total}`;
  byId("question").textContent = question;
  byId("players").replaceChildren(...trial.steps.map(players));
  byId("answers").replaceChildren(...fields);
  byId("question").focus();
}

async function pressed(button, action) {
  button.disabled = true;
  await action().catch(showError);
  button.disabled = false;
}

byId("begin").onclick = () => pressed(byId("begin"), async () => {
  ({ token } = await ask("api/listeners", {}));
  localStorage.setItem(storageKey, token);
  show(await ask(`api/listeners/${token}`));
});

byId("trial").onsubmit = event => {
  event.preventDefault();
  if (unheard.size) return showError(new Error("Please listen first."));
  const values = [...new FormData(event.target).values()];
  const answer = trial.question.type === "words" ? values.map(text => text.replace(/\s+/g, " ").trim()).filter(Boolean) : values.map(Number);
  pressed(byId("next"), async () => show(await ask(`api/listeners/${token}/${trial.done}`, { answer })));
};

byId("again").onclick = () => { localStorage.removeItem(storageKey); show(null); };

try {
  const test = await ask("api/test");
  document.title = byId("title").textContent = test.title;
  byId("instructions").textContent = test.instructions;
  storageKey = `timbre-jax ${test.name}`;
  token = localStorage.getItem(storageKey);
  show(token && await ask(`api/listeners/${token}`).catch(error => { if (error.status !== 404) throw error; }));
} catch (error) {
  showError(error);
}
