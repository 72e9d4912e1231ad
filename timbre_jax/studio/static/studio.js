// The tabs and the inputs.

import { ask, byId, make, showError } from "./page.js";
import { matchTab } from "./match.js";
import { morphTab } from "./morph.js";
import { soundTabs } from "./sounds.js";
import { recordButton } from "./recorder.js";
import { report, showStatusOf, work } from "./work.js";

const inputs = {};
let mostBytes = Infinity;

async function filesIn(entries) {
  const files = [];
  for (const entry of entries.filter(entry => entry && !entry.name.startsWith("."))) {
    if (entry.isFile) files.push(await new Promise((...settle) => entry.file(...settle)));
    const reader = entry.isDirectory && entry.createReader();
    for (let more; reader && (more = await new Promise((...settle) => reader.readEntries(...settle))).length;) {
      files.push(...await filesIn(more));
    }
  }
  return files;
}

function setUpInput(zone, examples, changed) {
  const tab = zone.closest("section").id, names = make("span", { className: "hint" });
  const use = files => {
    inputs[zone.dataset.input] = files.map(file => file.key);
    names.textContent = files.length > 3 ? `${files.length} files` : files.map(file => file.name).join(", ");
  };
  const add = files => {
    report(tab);
    if (files.length) work({ tab, label: "Uploading", queue: "uploads" }, async () => {
      const added = [];
      for (const file of "many" in zone.dataset ? files : files.slice(0, 1)) {
        if (file.size > mostBytes) throw new Error(`${file.name} is over the limit of ${mostBytes / 2 ** 20} MB.`);
        added.push(await ask(`api/files?name=${encodeURIComponent(file.name)}`, file));
      }
      use(added);
      changed();
    });
  };
  const picker = make("input", { type: "file", id: `pick-${zone.dataset.input}`, multiple: "many" in zone.dataset });
  picker.onchange = () => { add([...picker.files]); picker.value = ""; };
  const record = "record" in zone.dataset ? [recordButton(file => add([file]), showError)] : [];
  const label = make("label", { htmlFor: picker.id }, zone.dataset.label, make("span", { className: "hint" }, " (drop here)"));
  zone.append(label, make("div", { className: "row" }, picker, ...record, names));
  zone.ondragover = () => zone.classList.add("over");
  zone.ondragleave = () => zone.classList.remove("over");
  zone.ondrop = async ({ dataTransfer }) => {
    zone.classList.remove("over");
    const entries = [...dataTransfer.items].map(item => item.webkitGetAsEntry());
    add(entries.some(entry => entry?.isDirectory) ? await filesIn(entries) : [...dataTransfer.files]);
  };
  use(examples);
}

function setUpTabs(open) {
  const tabs = [...document.querySelectorAll("[role=tab]")];
  const select = chosen => {
    for (const player of document.querySelectorAll("audio")) player.pause();
    for (const tab of tabs) {
      tab.setAttribute("aria-selected", tab === chosen);
      tab.tabIndex = tab === chosen ? 0 : -1;
      byId(tab.getAttribute("aria-controls")).hidden = tab !== chosen;
    }
    showStatusOf(chosen.getAttribute("aria-controls"));
    open();
  };
  tabs.forEach((tab, index) => {
    tab.onclick = () => select(tab);
    tab.onkeydown = event => {
      const next = tabs[(index + tabs.length + ({ ArrowRight: 1, ArrowLeft: -1 }[event.key] ?? 0)) % tabs.length];
      if (next !== tab) { next.focus(); select(next); }
    };
  });
  select(tabs[0]);
}

// A file dropped beside an input would otherwise replace the page.
for (const kind of ["dragover", "drop"]) addEventListener(kind, event => event.preventDefault());

// A tab starts its example when it is first shown, but not before the server has answered.
const unopened = new Map();
function openShownTab() {
  const { id } = document.querySelector("[role=tabpanel]:not([hidden])");
  unopened.get(id)?.();
  unopened.delete(id);
}
setUpTabs(openShownTab);

work({ tab: "all", label: "Starting" }, async () => {
  const start = await ask("api/start");
  mostBytes = start.most_bytes;
  const refresh = { morph: morphTab(inputs, start), match: matchTab(inputs), ...soundTabs(inputs, start) };
  for (const zone of document.querySelectorAll(".drop")) {
    if (start.synth !== "dx7") zone.dataset.label = zone.dataset.label.replace(/DX7 \w+/, `${start.synth.split(/[\\/]/).pop()} presets`);
    const { id } = zone.closest("section");
    setUpInput(zone, start.examples[zone.dataset.input], refresh[id]);
    unopened.set(id, refresh[id]);
  }
  document.querySelector("main").inert = false;
  openShownTab();
});
