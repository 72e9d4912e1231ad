// The map of a bank's voices.

import { byId } from "./page.js";

const MOST_NAMED = 32;

function svg(tag, attributes, text = "") {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text;
  return node;
}

export function drawMap({ names, places, axes }, clicked) {
  const shares = [0, 1].map(axis => {
    const values = places.map(place => place[axis]), low = Math.min(...values), high = Math.max(...values);
    return values.map(value => (value - low) / (high - low || 1));
  });
  const at = index => [8 + 84 * shares[0][index], 87 - 67 * shares[1][index]];
  const dots = names.map((name, index) => {
    const [x, y] = at(index), dot = svg("circle", { cx: `${x}%`, cy: `${y}%`, r: names.length > 200 ? 3.5 : 6 });
    dot.append(svg("title", {}, name));
    dot.onclick = () => clicked(index);
    return dot;
  });
  // A name that would cover another is left to its dot's tooltip.
  const labelled = [];
  names.forEach((_, index) => {
    const isClear = other => Math.abs(at(index)[0] - at(other)[0]) > 11 || Math.abs(at(index)[1] - at(other)[1]) > 7;
    if (labelled.length < MOST_NAMED && labelled.every(isClear)) labelled.push(index);
  });
  byId("map").replaceChildren(...dots,
    ...labelled.map(index => svg("text", { x: `${at(index)[0]}%`, y: `${at(index)[1] - 3}%` }, names[index])),
    svg("text", { x: "99%", y: "97%", class: "axis across" }, axes[0] && `${axes[0]} →`),
    svg("text", { x: "1%", y: "6%", class: "axis" }, axes[1] && `↑ ${axes[1]}`));
}

export function markEnds(chosen) {
  byId("map").querySelectorAll("circle").forEach((dot, index) =>
    dot.setAttribute("class", index === chosen[0] ? "start" : index === chosen[1] ? "end" : ""));
}
