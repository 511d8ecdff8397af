"use strict";
const byId = (id) => document.getElementById(id);
const fronts = JSON.parse(byId("data").textContent);
const BOX = { left: 68, right: 508, top: 10, bottom: 296 };
let front, positions;

function add(parent, tag, attributes, text) {
  const node = document.createElementNS(parent.namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  if (text !== undefined) node.textContent = text;
  return parent.appendChild(node);
}

function scale(values, from, to) {
  const least = values.reduce((a, b) => Math.min(a, b));
  const most = values.reduce((a, b) => Math.max(a, b));
  const pad = 0.04 * (most - least || Math.abs(most) || 1);
  const low = least - pad, high = most + pad;
  const power = 10 ** Math.floor(Math.log10((high - low) / 6));
  const step = power * [1, 2, 5, 10].find((m) => (high - low) / (m * power) <= 7);
  const place = (value) => from + ((value - low) / (high - low)) * (to - from);
  place.ticks = [];
  for (let k = Math.ceil(low / step); k * step <= high && place.ticks.length < 10; k++) {
    place.ticks.push(+(k * step).toPrecision(12));
  }
  return place;
}

function frame(svg, xs, ys, xTitle, yTitle, xName = (tick) => tick) {
  const x = scale(xs, BOX.left, BOX.right), y = scale(ys, BOX.bottom, BOX.top);
  svg.replaceChildren();
  for (const tick of x.ticks) {
    add(svg, "line", { class: "grid", x1: x(tick), x2: x(tick), y1: BOX.top, y2: BOX.bottom });
    add(svg, "text", { x: x(tick), y: BOX.bottom + 15, "text-anchor": "middle" }, xName(tick));
  }
  for (const tick of y.ticks) {
    add(svg, "line", { class: "grid", x1: BOX.left, x2: BOX.right, y1: y(tick), y2: y(tick) });
    add(svg, "text", { x: BOX.left - 6, y: y(tick) + 4, "text-anchor": "end" }, tick);
  }
  add(svg, "text", { x: (BOX.left + BOX.right) / 2, y: 332, "text-anchor": "middle" }, xTitle);
  add(svg, "text", { transform: `translate(12 ${BOX.bottom / 2}) rotate(-90)`, "text-anchor": "middle" }, yTitle);
  return [x, y];
}

function drawFront() {
  const svg = byId("front"), across = byId("across").selectedIndex, up = byId("up").selectedIndex;
  const column = (k) => front.objectives.map((point) => point[k]);
  const [x, y] = frame(svg, column(across), column(up), front.labels[across], front.labels[up]);
  positions = front.objectives.map((point) => [x(point[across]), y(point[up])]);
  for (const [cx, cy] of positions) add(svg, "circle", { class: "point", cx, cy, r: 2.2 });
  add(svg, "circle", { class: "chosen", id: "chosen", r: 6 });
  pick(+byId("row").value);
}

function drawProfile(vm) {
  const svg = byId("profile"), places = vm.map((_, i) => i);
  const [x, y] = frame(svg, places, vm.concat(front.vmin, front.vmax).filter((v) => v !== null), "Bus", "Voltage (pu)", (i) => front.buses[i] ?? "");
  for (const [kind, values] of [["limit", front.vmin], ["limit", front.vmax], ["profile", vm]]) {
    add(svg, "polyline", { class: kind, points: values.map((value, i) => (value === null ? "" : `${x(i)},${y(value)}`)).join(" ") });
  }
}

function pick(wanted) {
  const row = Math.min(Math.max(Math.round(wanted) || 0, 0), positions.length - 1);
  byId("row").value = row;
  byId("chosen").setAttribute("cx", positions[row][0]);
  byId("chosen").setAttribute("cy", positions[row][1]);
  drawProfile(front.vm[row]);
  const lines = front.labels.map((label, k) => [label, +front.objectives[row][k].toPrecision(7)]);
  front.names.forEach((name, i) => lines.push([`${name} (${front.units[i]})`, front.settings[row][i]]));
  byId("settings").replaceChildren();
  for (const cells of lines) {
    const line = add(byId("settings"), "tr", {});
    for (const cell of cells) add(line, "td", {}, cell);
  }
  const binding = front.binding[row].map((i) => front.limits[i]);
  byId("binding").replaceChildren();
  for (const text of binding.length ? binding : ["None"]) add(byId("binding"), "li", {}, text);
}

function offer(select, names, chosen) {
  select.replaceChildren(...names.map((name) => new Option(name)));
  select.selectedIndex = Math.min(chosen, names.length - 1);
}

function openFront() {
  front = fronts[byId("which").selectedIndex];
  offer(byId("across"), front.labels, 0);
  offer(byId("up"), front.labels, 1);
  byId("row").value = front.selected;
  drawFront();
}

byId("front").addEventListener("click", (event) => {
  const at = new DOMPoint(event.clientX, event.clientY).matrixTransform(byId("front").getScreenCTM().inverse());
  const distances = positions.map(([x, y]) => Math.hypot(x - at.x, y - at.y));
  pick(distances.reduce((best, distance, i) => (distance < distances[best] ? i : best), 0));
});
byId("which").addEventListener("change", openFront);
byId("across").addEventListener("change", drawFront);
byId("up").addEventListener("change", drawFront);
byId("row").addEventListener("change", () => pick(+byId("row").value));
offer(byId("which"), fronts.map((each) => each.title), 0);
openFront();
