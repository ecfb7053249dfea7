// This file formats numbers and draws charts. It is served as one module with page.js.

const threeDigits = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });

// These show NaN, the result of a division of nothing by nothing, as a dash.
const count = (n) => (Number.isNaN(n) ? "–" : threeDigits.format(n).replace("B", "G")); // B looks like bytes
const percent = (share) => (Number.isNaN(share) ? "–" : `${(100 * share).toFixed(1)}%`);

function duration(ms) {
  if (ms < 1) return `${count(1000 * ms)} µs`;
  if (ms < 1000) return `${count(ms)} ms`;
  const seconds = Math.round(ms / 1000);
  if (seconds < 120) return ms < 10_000 ? `${count(Math.round(ms / 100) / 10)} s` : `${seconds} s`;
  return `${count(Math.round(seconds / 6) / 10)} min`;
}

// element and shape make nodes. A child that is a string becomes text, and never markup.
function element(tag, attributes, ...children) {
  return fill(document.createElement(tag), attributes, children);
}

function shape(tag, attributes, ...children) {
  return fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

// roundUp returns a round number that is at least n, and whose half is a whole number.
function roundUp(n) {
  const unit = 10 ** Math.floor(Math.log10(Math.max(n, 1)));
  return unit * [2, 4, 6, 8, 10].find((step) => step * unit >= n);
}

// plot empties svg and draws its axes. The labels are spread evenly along the bottom. It returns
// the function that places a point, from an x of 0 to 1 and a value of 0 to top.
function plot(svg, top, format, labels, { inset = 0, headroom = 6 } = {}) {
  const [left, right, floor] = [38, svg.clientWidth - 2, svg.clientHeight - 18];
  const place = (x, value) => [
    left + inset + x * (right - left - 2 * inset),
    floor - (value / top) * (floor - headroom),
  ];
  svg.replaceChildren();
  for (const value of [0, top / 2, top]) {
    const [, y] = place(0, value);
    svg.append(
      shape("line", { x1: left, x2: right, y1: y, y2: y }),
      shape("text", { x: left - 6, y: y + 4, "text-anchor": "end" }, format(value)),
    );
  }
  labels.forEach((label, i) => {
    const share = i / (labels.length - 1);
    const anchor = inset ? "middle" : { 0: "start", 1: "end" }[share] ?? "middle";
    svg.append(shape("text", { x: place(share, 0)[0], y: floor + 15, "text-anchor": anchor }, label));
  });
  return place;
}

// line joins points, and leaves a gap at each whose value is NaN.
function line(points, colour) {
  const steps = points.map(([x, y], i) => {
    if (Number.isNaN(y)) return "";
    const at = `${x.toFixed(1)} ${y.toFixed(1)}`;
    return i > 0 && !Number.isNaN(points[i - 1][1]) ? `L${at}` : `M${at}h0`;
  });
  return shape("path", { d: steps.join(""), class: colour });
}

const wholePercent = (share) => `${100 * share}%`;

// drawOverTime draws each series of a chart, with a point for each period, over the last span ms.
function drawOverTime(svg, chart, periods, span) {
  const values = chart.series.map((series) => periods.map(series.value));
  const top = chart.isShare ? 1 : roundUp(Math.max(0, ...values.flat().filter(Number.isFinite)));
  const place = plot(svg, top, chart.isShare ? wholePercent : count, [`${duration(span)} ago`, "now"]);
  const xs = periods.map((period) => 1 - (periods.at(-1).end - period.end) / span);
  chart.series.forEach((series, n) => {
    if (n > 0 && !values[n].some((value) => value > 0)) return; // so that a line of errors means errors
    svg.append(line(values[n].map((value, i) => place(xs[i], value)), series.colour));
  });
}

// drawForecast draws the hit ratios at ¼, ½, 1, 2 and 4 times a capacity.
function drawForecast(svg, ratios, capacity) {
  const labels = ratios.map((_, i) => count(capacity * 2 ** (i - 2)) + (i === 2 ? " (now)" : ""));
  const place = plot(svg, 1, wholePercent, labels, { inset: 22, headroom: 20 });
  const points = ratios.map((ratio, i) => place(i / 4, ratio));
  svg.append(line(points, "blue"));
  points.forEach(([x, y], i) => svg.append(
    shape("circle", { cx: x, cy: y, r: 3.5, class: i === 2 ? "blue now" : "blue" }),
    shape("text", { x, y: y - 9, "text-anchor": "middle", class: "value" }, percent(ratios[i])),
  ));
}
