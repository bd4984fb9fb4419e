"use strict";
// Draws a lot's wafers side by side, on one scale. Users' text only ever goes into textContent.
(() => {
  const lot = JSON.parse(document.getElementById("lot").textContent);
  const choice = document.getElementById("mapped");
  const NO_VALUE = "#e4e4e4", DARK = ["open", "breakdown"], MOST_LETTERED = 400, FEW_WAFERS = 6;
  const NOTCHES = { down: 0, left: 90, up: 180, right: 270 };

  function add(parent, tag, attributes = {}, text = "") {
    const inSvg = tag === "svg" || parent instanceof SVGElement;
    const node = inSvg ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
    for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
    node.textContent = text;
    return parent.appendChild(node);
  }

  const dies = lot.wafers.flatMap((wafer) => wafer.dies);
  const ends = (k) => dies.reduce(([a, b], die) => [Math.min(a, die[k]), Math.max(b, die[k])], [Infinity, -Infinity]);
  const [[x0, x1], [y0, y1]] = dies.length ? [ends(0), ends(1)] : [[0, 0], [0, 0]];
  const half = Math.max(x1 - x0, y1 - y0) / 2 + 0.5, rim = 1.14 * half;

  // `look` gives a die's colour, letter and words.
  function draw(id, caption, look) {
    const area = document.getElementById(id);
    area.replaceChildren();
    area.classList.toggle("many", lot.wafers.length > FEW_WAFERS);
    lot.wafers.forEach((wafer, file) => {
      const figure = add(area, "figure");
      const svg = add(figure, "svg", { viewBox: `${-rim} ${-rim} ${2 * rim} ${2 * rim}`, role: "img" });
      wafer.dies.forEach(([x, y, bin], k) => {
        const [fill, letter, words] = look(bin, file, k);
        const cx = (x - (x0 + x1) / 2) * (wafer.flip[0] ? -1 : 1), cy = (y - (y0 + y1) / 2) * (wafer.flip[1] ? 1 : -1);
        const link = add(svg, "a", { href: `#die_${file}_${x}_${y}` });
        add(link, "title", {}, `${wafer.name}, die (${x}, ${y}): ${words}`);
        add(link, "rect", { x: cx - 0.47, y: cy - 0.47, width: 0.94, height: 0.94, fill });
        if (letter && wafer.dies.length <= MOST_LETTERED) {
          const ink = fill !== NO_VALUE && DARK.includes(bin) ? "white" : "black";
          add(link, "text", { transform: `translate(${cx} ${cy + 0.25}) scale(0.06)`, "font-size": 11, "text-anchor": "middle", fill: ink }, letter);
        }
      });
      if (wafer.notch) {
        const w = rim - half;
        add(svg, "path", { class: "notch", d: `M0 ${half}l${w} ${w}h${-2 * w}z`, transform: `rotate(${NOTCHES[wafer.notch]})` });
      }
      add(add(figure, "figcaption"), "b", {}, wafer.name).after(` ${caption(wafer)}`);
    });
  }

  function showSeries() {
    const series = lot.series[choice.selectedIndex];
    if (!series) return;
    const [low, high, logarithmic] = series.scale, level = logarithmic ? Math.log : Number;
    draw("value-maps", () => "", (_, file, k) => {
      const value = series.values[file][k];
      if (value === null) return [NO_VALUE, "×", "no trusted value"];
      const share = Math.min(Math.max((level(value) - level(low)) / (level(high) - level(low)), 0), 1);
      return [lot.shades[Math.round(share * (lot.shades.length - 1))], "", `${value} ${series.unit}`];
    });
    const scale = document.getElementById("scale");
    scale.replaceChildren(series.ends[0]);
    add(scale, "i", { style: `background: linear-gradient(to right, ${lot.shades})` });
    scale.append(`${series.ends[1]}${logarithmic ? ", logarithmic" : ""}. A cross marks a die with no trusted value.`);
  }

  draw("bin-maps", (wafer) => wafer.yield, (bin) => [...lot.bins[bin], bin]);
  const key = document.getElementById("bin-key"), first = lot.wafers[0];
  for (const [name, [colour, letter]] of Object.entries(lot.bins)) {
    if (!dies.some((die) => die[2] === name)) continue;
    add(key, "i", { style: `background: ${colour}` });
    key.append(`${name}${letter ? ` (${letter})` : ""} `);
  }
  if (lot.wafers.every((wafer) => String(wafer.flip) === String(first.flip))) {
    add(key, "span", {}, `x grows ${first.flip[0] ? "leftwards" : "rightwards"} and y ${first.flip[1] ? "downwards" : "upwards"}.${first.notch ? " The wedge is the notch." : ""}`);
  }
  for (const series of lot.series) add(choice, "option", {}, series.title);
  choice.addEventListener("change", showSeries);
  showSeries();
})();
