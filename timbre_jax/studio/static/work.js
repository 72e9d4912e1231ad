// Work on the server: its queues, its progress, and each tab's messages.

import { ask, byId } from "./page.js";

// A browser opens six connections to a server. With few queues, some stay free for notes.
const queues = {}, tasks = new Set(), messages = {};
let shownTab = "", progress = {};

function showProgress() {
  const [bar, text] = byId("busy").children, running = [...tasks].filter(task => task.began);
  const task = [...running, ...tasks].find(task => task.tab === shownTab) ?? running[0] ?? [...tasks][0];
  byId("busy").hidden = !task;
  if (!task) return;
  // The server reports one bar, which is the search's while one runs.
  const reported = running.find(task => task.queue === "searches") ?? running.find(task => task.queue === "edits");
  if (task === reported && progress.total) Object.assign(bar, { max: progress.total, value: progress.done });
  else bar.removeAttribute("value");
  text.textContent = `${task.label}… ${task.began ? `${Math.round((Date.now() - task.began) / 1000)} s` : "waiting for other work"}`;
}

async function pollProgress() {
  progress = tasks.size ? await ask("api/progress").catch(() => ({})) : {};
  showProgress();
  setTimeout(pollProgress, 500);
}
pollProgress();

export function showStatusOf(tab) {
  shownTab = tab;
  for (const kind of ["error", "warning"]) byId(kind).textContent = (messages[tab] ?? messages.all)?.[kind] ?? "";
  showProgress();
}

// Without a message, clears the tab's. Those of the tab "all" show wherever there is no other.
export function report(tab, message = {}) {
  messages[tab] = message;
  if ([shownTab, "all"].includes(tab)) showStatusOf(shownTab);
}

// Calls `run` after the earlier tasks of its queue. A task whose `signal` aborts is dropped.
export function work({ tab, label, queue = "edits", signal }, run) {
  const task = { tab, label, queue };
  tasks.add(task);
  signal?.addEventListener("abort", () => tasks.delete(task));
  showProgress();
  queues[queue] = Promise.resolve(queues[queue]).then(async () => {
    task.began = Date.now();
    showProgress();
    try {
      signal?.throwIfAborted();
      const reply = await run();
      if (reply?.warnings?.length) report(tab, { ...messages[tab], warning: reply.warnings.join(" ") });
    } catch (error) {
      if (!signal?.aborted) report(tab, { ...messages[tab], error: error.message });
    }
    tasks.delete(task);
    showProgress();
  });
}
