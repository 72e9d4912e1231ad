// The Match tab.

import { ask, byId, figure, make } from "./page.js";
import { work } from "./work.js";

export function matchTab(inputs) {
  const result = byId("match").querySelector(".result");
  let latest = null;
  return () => {
    latest?.abort();
    const { signal } = latest = new AbortController();
    result.replaceChildren();
    byId("found").replaceChildren();
    work({ tab: "match", label: "Searching for voices", queue: "searches", signal }, async () => {
      const reply = await ask("api/match", { files: inputs.match }, signal);
      byId("found").append(
        make("a", { href: `api/files/${reply.bank}`, download: `found${reply.suffix}` }, "Download the bank"),
        `, and play MIDI note ${reply.pitch}. A distance of 0 is the same sound.`);
      result.append(figure("Recording", reply.recording),
        ...reply.answers.map(answer => figure(`Distance ${answer.distance.toFixed(2)}`, answer, true)));
      return reply;
    });
  };
}
