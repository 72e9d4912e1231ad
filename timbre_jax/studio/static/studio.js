// The tabs, the inputs, and the display of work in progress.

import { ask, byId, make, showError } from "./page.js";
import { matchTab } from "./match.js";
import { morphTab } from "./morph.js";
import { soundTabs } from "./sounds.js";
import { recordButton } from "./recorder.js";

const inputs = {};
let queue = Promise.resolve(), waiting = 0, mostBytes = Infinity;

// Runs one task after another, and shows how far the current one is.
function work(label, task) {
  const [bar, text] = byId("busy").children;
  waiting++;
  byId("busy").hidden = false;
  queue = queue.then(async () => {
    const began = Date.now();
    const show = progress => {
      if (progress.total) Object.assign(bar, { max: progress.total, value: progress.done });
      else bar.removeAttribute("value");
      text.textContent = `${label}… ${Math.round((Date.now() - began) / 1000)} s`;
    };
    show({});
    const timer = setInterval(() => ask("api/progress").then(show, () => {}), 500);
    try {
      const reply = await task();
      if (reply?.warnings?.length) byId("warning").textContent = reply.warnings.join(" ");
    } catch (error) {
      showError(error);
    }
    clearInterval(timer);
    byId("busy").hidden = --waiting === 0;
  });
}

function clearMessages() {
  showError(null);
  byId("warning").textContent = "";
}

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
  const names = make("span", { className: "hint" });
  const use = files => {
    inputs[zone.dataset.input] = files.map(file => file.key);
    names.textContent = files.length > 3 ? `${files.length} files` : files.map(file => file.name).join(", ");
  };
  const add = files => {
    clearMessages();
    if (files.length) work("Reading", async () => {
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

function setUpTabs(refresh) {
  const tabs = [...document.querySelectorAll("[role=tab]")], opened = new Set();
  const select = chosen => {
    clearMessages();
    for (const tab of tabs) {
      tab.setAttribute("aria-selected", tab === chosen);
      tab.tabIndex = tab === chosen ? 0 : -1;
      byId(tab.getAttribute("aria-controls")).hidden = tab !== chosen;
    }
    if (!opened.has(chosen)) refresh[chosen.getAttribute("aria-controls")]();
    opened.add(chosen);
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

work("Starting", async () => {
  const start = await ask("api/start"), studio = { inputs, work, clearMessages };
  mostBytes = start.most_bytes;
  const refresh = { morph: morphTab(studio, start), match: matchTab(studio), ...soundTabs(studio, start) };
  for (const zone of document.querySelectorAll(".drop")) {
    setUpInput(zone, start.examples[zone.dataset.input], refresh[zone.closest("section").id]);
  }
  setUpTabs(refresh);
});
