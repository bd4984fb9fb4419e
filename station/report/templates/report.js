"use strict";
// Draws the chosen place's curves. Users' text only ever goes into textContent.
const data = JSON.parse(document.getElementById("data").textContent);
const places = new Map(data.places.map(([key, name, devices]) => [key, { name, devices }]));
const chooser = document.getElementById("place");
const GAP = -32768, STEPS_A_DECADE = 1000, LONG_TABLE = 30;
const PLOT = { left: 66, right: 468, top: 12, bottom: 250 };
const PREFIXES = ["f", "p", "n", "µ", "m", ""];

function add(parent, tag, attributes = {}, text = "") {
  const inSvg = tag === "svg" || parent instanceof SVGElement;
  const node = inSvg ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text;
  return parent.appendChild(node);
}

function symbol(parent, before, subscript, after) {
  const inSvg = parent instanceof SVGElement;
  parent.append(before);
  add(parent, inSvg ? "tspan" : "sub", inSvg ? { dy: 3, "font-size": 9 } : {}, subscript);
  add(parent, inSvg ? "tspan" : "span", inSvg ? { dy: -3 } : {}, after);
}

function unpack(text, Type) {
  return Array.from(new Type(Uint8Array.from(atob(text), (c) => c.charCodeAt(0)).buffer));
}

function range(values) {
  const known = values.filter(Number.isFinite);
  const low = known.reduce((a, b) => Math.min(a, b), Infinity);
  const high = known.reduce((a, b) => Math.max(a, b), -Infinity);
  return known.length ? [low, high > low ? high : low + 1] : [0, 1];
}

function ticks(low, high, least) {
  const power = 10 ** Math.floor(Math.log10((high - low) / 7));
  const step = Math.max(least, power * [1, 2, 5, 10].find((m) => (high - low) / (m * power) <= 7.01));
  const list = [];
  for (let k = Math.ceil(low / step - 1e-6); k <= high / step + 1e-6; k++) list.push(+(k * step).toPrecision(6));
  return list;
}

function plot(parent, curves, logarithmic) {
  const svg = add(parent, "svg", { viewBox: "0 0 480 295", role: "img" });
  const top = range(curves.flatMap((c) => c.decades))[1];
  const prefix = Math.min(Math.max(Math.floor(top / 3) + 5, 0), 5);
  const value = (decades) => (logarithmic ? decades : 10 ** (decades - 3 * (prefix - 5)));
  const [x0, x1] = range(curves.flatMap((c) => c.v));
  let [y0, y1] = range(curves.flatMap((c) => c.decades.map(value)));
  [y0, y1] = logarithmic ? [Math.floor(y0), Math.ceil(y1)] : [0, 1.04 * y1];
  const x = (v) => PLOT.left + ((v - x0) / (x1 - x0)) * (PLOT.right - PLOT.left);
  const y = (v) => PLOT.bottom - ((v - y0) / (y1 - y0)) * (PLOT.bottom - PLOT.top);
  for (const tick of ticks(x0, x1, 0)) {
    add(svg, "path", { d: `M${x(tick)} ${PLOT.top}V${PLOT.bottom}`, stroke: "#e8e8e8" });
    add(svg, "text", { x: x(tick), y: PLOT.bottom + 16, "text-anchor": "middle" }, tick);
  }
  for (const tick of ticks(y0, y1, logarithmic ? 1 : 0)) {
    add(svg, "path", { d: `M${PLOT.left} ${y(tick)}H${PLOT.right}`, stroke: "#e8e8e8" });
    const label = add(svg, "text", { x: PLOT.left - 6, y: y(tick) + 4, "text-anchor": "end" }, logarithmic ? "10" : tick);
    if (logarithmic) add(label, "tspan", { dy: -5, "font-size": 9 }, tick);
  }
  add(svg, "path", { d: `M${PLOT.left} ${PLOT.top}V${PLOT.bottom}H${PLOT.right}`, stroke: "black", fill: "none" });
  symbol(add(svg, "text", { x: 267, y: 286, "text-anchor": "middle" }), "V", "GS", " (V)");
  const side = add(svg, "text", { transform: "translate(16 131) rotate(-90)", "text-anchor": "middle" });
  symbol(side, "|I", "D", `| (${logarithmic ? "" : PREFIXES[prefix]}A)`);
  for (const curve of curves) {
    const points = curve.v.map((v, k) => [x(v), y(value(curve.decades[k]))]).filter((p) => p.every(Number.isFinite));
    add(svg, "polyline", { points: points.join(" "), stroke: curve.colour, "stroke-width": 1.5, fill: "none" });
    const threshold = curve.results[0][1];
    const k = threshold === null ? -1 : points.findIndex((p) => p[0] > x(threshold));
    if (k > 0) {
      const [a, b] = [points[k - 1], points[k]];
      const cy = a[1] + ((x(threshold) - a[0]) / (b[0] - a[0])) * (b[1] - a[1]);
      add(svg, "circle", { cx: x(threshold), cy, r: 3.5, fill: curve.colour, stroke: "black" });
    }
  }
}

function toItsError(value, sigma) {
  return value.toFixed(sigma > 0 ? Math.min(Math.max(1 - Math.floor(Math.log10(sigma)), 0), 6) : 5);
}

function list(parent, curves) {
  const count = curves.reduce((sum, curve) => sum + curve.results.length, 0);
  if (count > LONG_TABLE) {
    parent = add(parent, "details");
    add(parent, "summary", {}, `${count} results`);
  }
  const table = add(add(parent, "div", { class: "scrolling" }), "table");
  const head = add(add(table, "thead"), "tr");
  const titles = [[""], ["V", "DS", " (V)"], ["V", "BS", " (V)"], ["T (K)"], ["Direction"], ["Method"],
    ["V", "T", " (V)"], ["± (mV)"], ["Status"], ["Reason"]];
  for (const [before, subscript = "", after = ""] of titles) symbol(add(head, "th"), before, subscript, after);
  const body = add(table, "tbody");
  for (const curve of curves) {
    for (const [method, threshold, sigma, status, reason] of curve.results) {
      const row = add(body, "tr");
      add(row, "td", { style: `color: ${curve.colour}; min-width: 0` }, "▬▬");
      const numbers = threshold === null ? ["–", "–"] : [toItsError(threshold, sigma), toItsError(1e3 * sigma, 1e3 * sigma)];
      for (const cell of [...curve.bias, method, ...numbers, status, reason]) add(row, "td", {}, cell ?? "–");
    }
  }
}

function show(key) {
  const area = document.getElementById("curves");
  area.replaceChildren();
  chooser.value = key;
  const place = places.get(key);
  for (const [name, entries] of place.devices) {
    const block = add(area, "div", { class: "device" });
    add(block, "h3", {}, name === place.name ? name : `${name}, ${place.name}`);
    const curves = entries.map((entry, k) => ({
      bias: entry.slice(0, 4),
      v: unpack(data.grids[entry[4]], Float32Array),
      decades: unpack(entry[5], Int16Array).map((level) => (level === GAP ? NaN : level / STEPS_A_DECADE)),
      results: entry[6],
      colour: data.colours[k % data.colours.length],
    }));
    plot(block, curves, true);
    plot(block, curves, false);
    list(block, curves);
  }
}

function follow(key) {
  if (!places.has(key)) return;
  show(key);
  document.getElementById("browser").scrollIntoView();
}

for (const [key, place] of places) add(chooser, "option", { value: key }, place.name);
for (const link of document.querySelectorAll("a")) {
  const key = (link.getAttribute("href") ?? link.getAttribute("xlink:href")).slice(1);
  if (!places.has(key)) continue;
  if (link instanceof SVGElement && !link.querySelector("title")) add(link, "title", {}, places.get(key).name);
  link.addEventListener("click", () => follow(key)); // also when the address does not change
}
chooser.addEventListener("change", () => show(chooser.value));
window.addEventListener("hashchange", () => follow(location.hash.slice(1)));
show(chooser.value);
follow(location.hash.slice(1));
