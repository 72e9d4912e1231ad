// Web MIDI: notes and the modulation wheel come in, and the current voice goes out as SysEx.

import { byId, showError } from "./page.js";

const NOTE_ON = 0x90, CONTROL_CHANGE = 0xb0, MODULATION_WHEEL = 1;
const PAUSE_MS = 120;  // A voice takes 52 ms on a MIDI cable, and a DX7 needs time to load it.

// Returns a function to call whenever the voice changes. `address` gives its dump's, if there is one,
// and is false for a synthesizer that takes no SysEx.
export function setUpMidi({ note, wheel, address }) {
  const state = byId("midi-state"), choice = byId("output");
  let access = null, isSending = false, isStale = false;

  function receive({ data: [status, first, second] }) {
    if ((status & 0xf0) === NOTE_ON && second > 0) note(first, second);
    if ((status & 0xf0) === CONTROL_CHANGE && first === MODULATION_WHEEL) wheel(second / 127);
  }

  function listPorts() {
    const chosen = choice.value;
    for (const input of access.inputs.values()) input.onmidimessage = receive;
    choice.replaceChildren(new Option("Nowhere", ""), ...[...access.outputs.values()].map(port => new Option(port.name, port.id)));
    choice.value = access.outputs.has(chosen) ? chosen : "";
    state.textContent = access.inputs.size
      ? `Play your keyboard; its modulation wheel moves the step.${address ? " A DX7 must receive on channel 1, with SYS INFO AVAIL." : ""}`
      : "No MIDI keyboard is plugged in.";
  }

  // While one voice is on its way, only the latest of those that follow is kept.
  async function send() {
    isStale = true;
    if (isSending) return;
    isSending = true;
    try {
      while (isStale && choice.value && address()) {
        isStale = false;
        const response = await fetch(address());
        if (response.ok) access.outputs.get(choice.value)?.send(new Uint8Array(await response.arrayBuffer()));
        await new Promise(resume => setTimeout(resume, PAUSE_MS));
      }
    } catch (error) {
      showError(error);
    }
    isSending = false;
  }

  if (!navigator.requestMIDIAccess) {
    byId("connect").disabled = true;
    state.textContent = "This browser has no Web MIDI; Chrome, Edge and Firefox have it.";
  }
  byId("connect").onclick = async () => {
    try {
      access = await navigator.requestMIDIAccess({ sysex: Boolean(address) });
    } catch {
      state.textContent = "The browser did not allow MIDI with SysEx for this page.";
      return;
    }
    byId("connect").hidden = true;
    choice.parentElement.hidden = !address;
    access.onstatechange = listPorts;
    listPorts();
  };
  choice.onchange = send;
  return send;
}
