// The health page's charts: one uPlot for each figure, on one time axis. series.py describes the data.
"use strict";

const { arcs, sky, breaks, jumps, labels } = JSON.parse(document.getElementById("series").textContent);
const box = document.getElementById("charts");
const readout = document.getElementById("readout");
const style = getComputedStyle(box);
const colour = (name) => style.getPropertyValue(`--${name}`).trim();
const DAY = 86400;
// In CSS pixels: how near to a point the pointer must be. Then the most points that get error bars.
const REACH = 14;
const MOST_BARS = 1500;

const sources = [...new Set(arcs.source)].filter((each) => each !== null).sort();
const notAccepted = [...arcs.status.keys()].filter((i) => arcs.status[i] !== "accepted");
const ends = [arcs.time[0], arcs.time.at(-1), sky.time[0], sky.time.at(-1)].filter((each) => each !== undefined);
const margin = Math.max(0.03 * (Math.max(...ends) - Math.min(...ends)), 1800);
const whole = { min: Math.min(...ends) - margin, max: Math.max(...ends) + margin };
const charts = [];
let view = whole;

function show(min, max) {
  const width = Math.min(Math.max(max - min, 60), whole.max - whole.min);
  const start = Math.min(Math.max((min + max - width) / 2, whole.min), whole.max - width);
  view = { min: start, max: start + width };
  charts.forEach((chart) => chart.setScale("x", view));
  document.getElementById("range").textContent = `${iso(view.min, 0, 16)} to ${iso(view.max, 0, 16)} UTC`;
}

const iso = (seconds, from, to) => new Date(1000 * seconds).toISOString().slice(from, to).replace("T", " ");
const inView = (time) => time >= view.min && time <= view.max;
const rounded = (value) => Number(value.toPrecision(Math.abs(value) < 1000 ? 4 : 6)).toString();

// By the least step between ticks: the part of an ISO time that labels them.
const TIME_LABELS = [[365 * DAY, 0, 4], [28 * DAY, 0, 7], [DAY, 5, 10], [60, 11, 16], [0, 11, 19]];

function timeLabels(chart, ticks, axis, space, step) {
  const [, from, to] = TIME_LABELS.find(([least]) => step >= least);
  return ticks.map((each) => (step < DAY && each % DAY === 0 ? iso(each, 5, 10) : iso(each, from, to)));
}

// The lowest and the highest end of the error bars in view.
function barEnds({ time, status, drift_m_s: drift }, errors) {
  let [low, high] = [Infinity, -Infinity];
  for (let i = 0; i < time.length; i++) {
    if (drift[i] === null || !inView(time[i]) || (status && status[i] !== "accepted")) continue;
    low = Math.min(low, drift[i] - errors[i]);
    high = Math.max(high, drift[i] + errors[i]);
  }
  return low <= high ? [low, high] : [];
}

// The accepted arcs set the scale, so that one wild frame does not flatten the rest.
function valueRange(name, min, max) {
  const bars = name === "drift_m_s" ? [...barEnds(sky, sky.sky_err_m_s), ...barEnds(arcs, arcs.drift_err_m_s)] : [];
  const others = min === null ? notAccepted.filter((i) => inView(arcs.time[i])).map((i) => arcs[name][i]) : [];
  const known = [min, max, ...bars, ...others].filter((each) => each !== null).sort((a, b) => a - b);
  if (known.length === 0) return [0, 1];
  const [low, high] = [known[0], known.at(-1)];
  const pad = Math.max(0.12 * (high - low), 0.001 * Math.abs(high), high > low ? 0 : 1);
  return [low - pad, high + pad];
}

// Points that would cover each other are drawn once, which keeps 100,000 of them quick.
function distinctPoints(chart, series) {
  const [first, last] = chart.series[0].idxs;
  const [values, { min, max }] = [chart.data[series], chart.scales.y];
  const [across, up] = [chart.width / 2 / (view.max - view.min), chart.height / 2 / (max - min)];
  const [taken, shown] = [new Set(), []];
  for (let i = first; i <= last; i++) {
    if (values[i] === null || !inView(arcs.time[i])) continue;
    const cell = Math.round((arcs.time[i] - view.min) * across) * 1024 + Math.round((values[i] - min) * up);
    if (!taken.has(cell)) shown.push(i);
    taken.add(cell);
  }
  return shown;
}

// In CSS pixels. A value that is off the scale lies on the edge, and a rejected arc, which has none, at the bottom.
function place(chart, time, value) {
  const bottom = chart.bbox.height / uPlot.pxRatio - 6;
  return [chart.valToPos(time, "x"), value === null ? bottom : Math.min(Math.max(chart.valToPos(value, "y"), 6), bottom)];
}

const MARKS = {
  suspect: (x, y) => `M${x} ${y - 6}l6 11h-12z`,
  flagged: (x, y) => `M${x - 4} ${y - 4}h8v8h-8z`,
  rejected: (x, y) => `M${x - 4} ${y - 4}l8 8m0 -8l-8 8`,
  sky: (x, y) => `M${x} ${y - 4}l4 4l-4 4l-4 -4z`,
};

function isMarked(name, i) {
  return arcs[name][i] !== null || (name === "drift_m_s" && arcs.status[i] === "rejected");
}

// Draws paths that are given in CSS pixels from the corner of the chart's frame.
function paint({ ctx, bbox }, paths, tint, width, dashes = []) {
  const path = new Path2D([...new Set(paths)].join(""));
  ctx.save();
  ctx.translate(bbox.left, bbox.top);
  ctx.scale(uPlot.pxRatio, uPlot.pxRatio);
  Object.assign(ctx, { strokeStyle: tint, fillStyle: tint, lineWidth: width }).setLineDash(dashes);
  ctx.stroke(path);
  ctx.fill(path);
  ctx.restore();
}

const mark = (chart, kind, time, value) => MARKS[kind](...place(chart, time, value).map(Math.round));

function drawBehind(chart, name) {
  const upright = (time) => `M${Math.round(chart.valToPos(time, "x"))} 0v${chart.bbox.height / uPlot.pxRatio}`;
  paint(chart, jumps.filter(inView).map(upright), colour("jump"), 1.5, [6, 4]);
  paint(chart, breaks.filter(inView).map(upright), colour("break"), 1.5);
  if (name !== "drift_m_s") return;
  for (const [table, errors, tint] of [[arcs, arcs.drift_err_m_s, "bar"], [sky, sky.sky_err_m_s, "sky"]]) {
    const shown = [...table.time.keys()].filter((i) => inView(table.time[i]) && table.drift_m_s[i] !== null);
    const end = (i, side) => place(chart, table.time[i], table.drift_m_s[i] + side * errors[i]).join(" ");
    if (shown.length <= MOST_BARS) paint(chart, shown.map((i) => `M${end(i, -1)}L${end(i, 1)}`), colour(tint), 1);
    if (table === sky) paint(chart, shown.map((i) => mark(chart, "sky", sky.time[i], sky.drift_m_s[i])), colour(tint), 1);
  }
}

function drawInFront(chart, name) {
  for (const status of ["rejected", "flagged", "suspect"]) {
    const own = notAccepted.filter((i) => arcs.status[i] === status && inView(arcs.time[i]) && isMarked(name, i));
    paint(chart, own.map((i) => mark(chart, status, arcs.time[i], arcs[name][i])), colour(status), 1.5);
  }
}

// The point under the pointer, as its table and its index.
function nearest(chart, name, event) {
  const frame = chart.over.getBoundingClientRect();
  const [left, top] = [event.clientX - frame.left, event.clientY - frame.top];
  const [from, to] = [left - REACH, left + REACH].map((each) => chart.posToVal(each, "x"));
  let [best, least] = [null, REACH];
  for (const table of name === "drift_m_s" ? [arcs, sky] : [arcs]) {
    table.time.forEach((time, i) => {
      if (time < from || time > to || !(table === arcs ? isMarked(name, i) : sky.drift_m_s[i] !== null)) return;
      const [x, y] = place(chart, time, table[name][i]);
      const distance = Math.hypot(x - left, y - top);
      if (distance < least) [best, least] = [{ table, i }, distance];
    });
  }
  return best;
}

function describe({ table, i }, name, label) {
  const link = Object.assign(document.createElement("a"), { href: `/solutions/${table.id[i]}`, textContent: `solution ${table.id[i]}` });
  const what = table === sky ? `a science frame with the sky ${rounded(sky.sky_m_s[i])} m/s from ` : `${arcs.status[i]} `;
  const value = table[name][i] === null ? "" : `. ${label}: ${rounded(table[name][i])}`;
  readout.replaceChildren(`${iso(table.time[i], 0, 19)}, ${what}`, link, value);
}

function addChart(name, label, height) {
  const accepted = (source) => arcs[name].map((value, i) => (arcs.status[i] === "accepted" && arcs.source[i] === source ? value : null));
  const series = sources.map((_, n) => {
    const tint = colour(`source${n % 4}`);
    const points = { show: true, size: arcs.time.length < 500 ? 7 : 4, width: 0, fill: tint, filter: distinctPoints };
    return { stroke: tint, paths: () => null, points };
  });
  const axis = { stroke: colour("axis"), grid: { stroke: colour("grid"), width: 1 }, ticks: { size: 4, width: 1 }, font: "12px system-ui" };
  let dragged = 0;
  const zoom = (chart) => {
    const { left, width } = chart.select;
    chart.setSelect({ width: 0, height: 0 }, false);
    if (width < 4) return;
    dragged = performance.now();
    show(chart.posToVal(left, "x"), chart.posToVal(left + width, "x"));
  };
  const chart = new uPlot({
    title: label,
    id: name,
    width: box.clientWidth,
    height,
    padding: [4, 24, 0, 0],
    legend: { show: false },
    tzDate: (seconds) => uPlot.tzDate(new Date(1000 * seconds), "Etc/UTC"),
    cursor: {
      y: false,
      points: { show: false },
      drag: { setScale: false },
      bind: { dblclick: () => () => show(whole.min, whole.max) },
      sync: { key: "health", filters: { pub: (type) => type === "mousemove" } },
    },
    scales: { x: { range: () => [view.min, view.max] }, y: { range: (_, min, max) => valueRange(name, min, max) } },
    axes: [
      { ...axis, size: 26, space: 64, values: timeLabels },
      { ...axis, size: 58, space: 24, values: (_, ticks) => ticks.map(rounded) },
    ],
    series: [{}, ...(series.length ? series : [{}])],
    hooks: {
      drawAxes: [(chart) => drawBehind(chart, name)],
      draw: [(chart) => drawInFront(chart, name)],
      setSelect: [zoom],
    },
  }, [arcs.time, ...(sources.length ? sources : [null]).map(accepted)], box);
  chart.over.addEventListener("pointermove", (event) => {
    const point = nearest(chart, name, event);
    chart.over.style.cursor = point ? "pointer" : "";
    if (point) describe(point, name, label);
  });
  chart.over.addEventListener("click", (event) => {
    const point = performance.now() - dragged > 100 && nearest(chart, name, event);
    if (point) describe(point, name, label);
    // A finger cannot hover, so its tap only names the point.
    if (point && event.pointerType !== "touch") location.href = `/solutions/${point.table.id[point.i]}`;
  });
  charts.push(chart);
}

addChart("drift_m_s", "Drift [m/s]", 250);
Object.entries(labels).forEach(([name, label]) => addChart(name, label, 125));
show(whole.min, whole.max);

// Zooming in closes on the arc that is nearest to the middle, since the middle itself may be empty.
function middleArc() {
  const middle = (view.min + view.max) / 2;
  return arcs.time.reduce((best, time) => (Math.abs(time - middle) < Math.abs(best - middle) ? time : best), Infinity);
}

for (const button of document.querySelectorAll("#zoom button")) {
  const { days, scale = 1, move = 0 } = button.dataset;
  button.addEventListener("click", () => {
    const half = (view.max - view.min) / 2;
    const centre = (scale < 1 ? middleArc() : view.min + half) + move * half;
    const end = Math.max(...ends) + Math.min(0.03 * days * DAY, margin);
    if (days) show(end - days * DAY, end);
    else show(centre - scale * half, centre + scale * half);
  });
}
new ResizeObserver(() => {
  if (charts[0].width !== box.clientWidth) charts.forEach((chart) => chart.setSize({ width: box.clientWidth, height: chart.height }));
}).observe(box);
