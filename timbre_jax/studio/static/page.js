// What the studio and the listening test share. Text is only ever set as text.

export const byId = id => document.getElementById(id);

export function make(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

export async function ask(address, body, signal) {
  const options = body === undefined ? {} : body instanceof Blob
    ? { method: "POST", body }
    : { method: "POST", body: JSON.stringify(body), headers: { "Content-Type": "application/json" } };
  let response;
  try {
    response = await fetch(address, { ...options, signal });
  } catch {
    throw new Error("The server cannot be reached. Nothing is lost; try again once it is running.");
  }
  const reply = await response.json().catch(() => ({ error: "The server gave no answer. Try again." }));
  signal?.throwIfAborted();
  if (reply.error) throw Object.assign(new Error(reply.error), { status: response.status });
  return reply;
}

export function slider(parent, name, range, describe, changed) {
  const input = make("input", { type: "range", ariaLabel: name, ...range });
  const output = make("output", {}, describe(range.value));
  input.oninput = () => input.ariaValueText = output.textContent = describe(Number(input.value));
  input.onchange = changed;
  parent.append(make("div", {}, name, output, input));
  return input;
}

export const signed = value => (value > 0 ? "+" : "") + value;

export function figure(title, { name, sound, picture }, isResult) {
  const address = `api/files/${sound}`;
  return make("figure", {},
    make("figcaption", {}, `${title}: `, isResult ? make("a", { href: address, download: name }, `download ${name}`) : name),
    make("img", { src: `api/files/${picture}`, alt: `Spectrogram, ${title.toLowerCase()}` }),
    make("audio", { src: address, controls: true, ariaLabel: title }));
}

export function showError(error) {
  byId("error").textContent = error ? error.message : "";
}
