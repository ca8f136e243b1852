// Builds elements. Strings always become text nodes, so nothing from a table is ever markup.

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

export const html = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);
const svg = (tag, attributes = {}, ...children) => fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

/** @param {number} n */
export function bytes(n) {
  const power = Math.min(Math.floor(Math.log2(Math.max(n, 1)) / 10), 4);
  const scaled = n / 1024 ** power;
  return `${scaled.toFixed(power > 0 && scaled < 100 ? 1 : 0)} ${["B", "KiB", "MiB", "GiB", "TiB"][power]}`;
}

/** @param {number} n @param {string} noun */
export const count = (n, noun) => `${n.toLocaleString("en")} ${noun}${n === 1 ? "" : "s"}`;
/** @param {string} time */
export const clock = (time) => new Date(time).toLocaleTimeString("en-GB");

const axis = (left, right) => html("div", { class: "axis" }, html("span", {}, left), html("span", {}, right));

/** Draws one field of the samples over time. */
export function chart(samples, field, unit) {
  const [width, height] = [300, 66];
  const peak = Math.max(0, ...samples.map((s) => s[field]));
  const points = samples.map((s, i) => `${(width * i) / Math.max(samples.length - 1, 1)},${height - 1 - ((height - 4) * s[field]) / (peak || 1)}`).join(" ");
  return [
    svg("svg", { viewBox: `0 0 ${width} ${height}`, preserveAspectRatio: "none", height, role: "img", "aria-label": `Peak ${bytes(peak)}${unit}` },
      svg("polygon", { class: "area", points: `0,${height} ${points} ${width},${height}` }), svg("polyline", { class: "curve", points })),
    axis(samples.length ? `since ${clock(samples[0].time)}` : "", `peak ${bytes(peak)}${unit}`),
  ];
}

/** Draws a bucket's levels, newest on top, over its key range. Each run of level 0 has a line of its own. */
export function bucket(b, levels) {
  const [left, width, laneHeight, gap] = [22, 478, 15, 3];
  const keyed = b.layout.some((f) => f.min_key !== "" || f.max_key !== "");
  const top = keyed ? Math.max(levels - 1, ...b.layout.map((f) => f.level)) : 0;
  const shapes = [];
  let y = 0;
  for (let level = 0; level <= top; level++) {
    const files = b.layout.filter((f) => f.level === level);
    const lines = level === 0 && keyed ? Math.max(files.length, 1) : 1;
    const height = level === 0 && keyed ? 3 * laneHeight : laneHeight;
    const lineHeight = Math.min(height / lines, laneHeight);
    shapes.push(svg("text", { y: y + height - 4 }, `L${level}`), svg("rect", { class: "lane", x: left, y, width, height, rx: 3 }));
    files.forEach((f, i) => {
      const span = Math.max(width * (f.to - f.from), 3);
      const place = { x: left + Math.min(width * f.from, width - span), y: y + height - lineHeight * (lines > 1 ? lines - i : 1), width: span, height: lineHeight, rx: 2 };
      const about = `${f.name}\n${count(f.rows, "row")}, ${f.deleted_rows} deleted, ${bytes(f.bytes)}` + (keyed ? `\n${f.min_key} to ${f.max_key}` : "");
      shapes.push(
        svg("rect", { ...place, class: `file ${level === 0 ? "fresh" : level === top ? "top" : ""}`, "stroke-width": Math.min(1, lineHeight / 5) }, svg("title", {}, about)),
        svg("rect", { ...place, class: "deleted", height: (lineHeight * f.deleted_rows) / Math.max(f.rows, 1) }));
    });
    y += height + gap;
  }
  const [first, last] = [b.layout.reduce((a, f) => (f.from < a.from ? f : a)), b.layout.reduce((a, f) => (f.to > a.to ? f : a))];
  const shown = b.layout.length < b.files ? ` (${b.layout.length} shown)` : "";
  return html("div", { class: "bucket" },
    html("h3", {}, `${b.partition} bucket ${b.bucket}`, html("small", {}, `${count(b.runs, "run")} · ${count(b.files, "file")}${shown} · ${bytes(b.bytes)}`)),
    svg("svg", { viewBox: `0 0 ${left + width} ${y}`, role: "img", "aria-label": `Levels of bucket ${b.bucket}` }, ...shapes),
    axis(first.min_key.slice(0, 40), last.max_key.slice(0, 40)));
}

export const label = (outcome) => `${outcome.strategy} ${outcome.variant ?? ""}`.trim();

/** Plots what each strategy writes against what it reads. The shaded part beats the first on both. */
export function tradeOff(outcomes, best) {
  const [left, top, width, height, lineHeight] = [34, 8, 330, 290, 11];
  const [mostRead, mostWrite] = ["read_amplification", "write_amplification"].map((field) => Math.ceil(1.15 * Math.max(...outcomes.map((o) => o[field]))));
  const x = (read) => left + (width * read) / mostRead;
  const y = (write) => top + height * (1 - Math.log(write) / Math.log(mostWrite));
  const points = outcomes.map((o, i) => ({ ...o, i, x: x(o.read_amplification), y: y(o.write_amplification) }));
  const shapes = [
    svg("rect", { class: "lane", x: left, y: top, width, height }),
    svg("rect", { class: "area", x: left, y: points[0].y, width: points[0].x - left, height: top + height - points[0].y }),
    svg("text", { x: left + width / 2, y: top + height + 26, "text-anchor": "middle" }, "files to read for a key"),
    svg("text", { transform: `translate(8 ${top + height / 2}) rotate(-90)`, "text-anchor": "middle" }, "times each byte is written"),
  ];
  for (let read = 0; read <= mostRead; read += Math.ceil(mostRead / 8)) shapes.push(svg("text", { x: x(read), y: top + height + 12, "text-anchor": "middle" }, read));
  for (let write = 1; write <= mostWrite; write *= 2) shapes.push(svg("text", { x: left - 5, y: y(write) + 3, "text-anchor": "end" }, write));
  const labelled = [];
  for (const p of points.sort((a, b) => a.y - b.y)) {
    const labelY = Math.max(p.y + 3, ...labelled.filter((other) => Math.abs(other.x - p.x) < 120).map((other) => other.y + lineHeight));
    labelled.push({ x: p.x, y: labelY });
    shapes.push(svg("circle", { class: p.i === best ? "point best" : "point", cx: p.x, cy: p.y, r: 4 }, svg("title", {}, label(p))), svg("text", { x: p.x + 7, y: labelY }, label(p)));
  }
  return svg("svg", { viewBox: `0 0 ${left + width + 80} ${top + height + 32}`, role: "img", "aria-label": "Write against read amplification" }, ...shapes);
}
