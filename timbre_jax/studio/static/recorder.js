// Recording from the microphone, to a WAV file.

import { make } from "./page.js";

function wavFile(buffer) {
  // A microphone may be on either input of an interface.
  const channels = [...Array(buffer.numberOfChannels).keys()].map(channel => buffer.getChannelData(channel));
  const samples = channels[0].map((_, index) => channels.reduce((sum, own) => sum + own[index], 0) / channels.length);
  const header = new DataView(new ArrayBuffer(44));
  const text = (place, word) => [...word].forEach((letter, index) => header.setUint8(place + index, letter.charCodeAt()));
  text(0, "RIFF");
  text(8, "WAVEfmt ");
  text(36, "data");
  const FLOAT_MONO = 3 + (1 << 16), FOUR_BYTES_32_BITS = 4 + (32 << 16), rate = buffer.sampleRate;
  const fields = { 4: 36 + samples.byteLength, 16: 16, 20: FLOAT_MONO, 24: rate, 28: 4 * rate, 32: FOUR_BYTES_32_BITS, 40: samples.byteLength };
  for (const [place, value] of Object.entries(fields)) header.setUint32(Number(place), value, true);
  return new File([header, samples], "recording.wav");
}

export function recordButton(recorded, failed) {
  const button = make("button", {}, "Record");
  let recorder = null;
  button.onclick = async () => {
    if (recorder) return recorder.stop();
    let stream;
    button.disabled = true;  // A second click would start a recorder that nothing stops.
    try {
      // These aids for speech would flatten a tune or a beat.
      const audio = { echoCancellation: false, noiseSuppression: false, autoGainControl: false };
      stream = await navigator.mediaDevices.getUserMedia({ audio });
    } catch {
      return failed(new Error("There is no microphone, or this page is not allowed to use it."));
    } finally {
      button.disabled = false;
    }
    recorder = new MediaRecorder(stream, { audioBitsPerSecond: 256000 });
    recorder.ondataavailable = async ({ data }) => {
      stream.getTracks().forEach(track => track.stop());
      recorder = null;
      Object.assign(button, { textContent: "Record", className: "" });
      try {
        recorded(wavFile(await new OfflineAudioContext(1, 1, 44100).decodeAudioData(await data.arrayBuffer())));
      } catch {
        failed(new Error("The recording was too short."));
      }
    };
    recorder.start();
    Object.assign(button, { textContent: "Stop", className: "main" });
  };
  return button;
}
