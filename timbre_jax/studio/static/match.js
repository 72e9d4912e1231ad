// The Match tab.

import { ask, byId, figure, make } from "./page.js";

export function matchTab({ inputs, work }) {
  const result = byId("match").querySelector(".result");
  return () => work("Searching for voices", async () => {
    result.replaceChildren();
    byId("found").replaceChildren();
    const reply = await ask("api/match", { files: inputs.match });
    byId("found").append(
      make("a", { href: `api/files/${reply.bank}`, download: "found.syx" }, "Download the bank"),
      `, and play MIDI note ${reply.pitch}. A distance of 0 is the same sound.`);
    result.append(figure("Recording", reply.recording),
      ...reply.answers.map(answer => figure(`Distance ${answer.distance.toFixed(2)}`, answer, true)));
    return reply;
  });
}
