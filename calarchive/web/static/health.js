// The health page's charts: one uPlot for each figure, on one time axis. series.py describes the data.
"use strict";

const { arcs, sky, breaks, jumps, events, labels } = JSON.parse(document.getElementById("series").textContent);
const box = document.getElementById("charts");
const readout = document.getElementById("readout");
const style = getComputedStyle(box);
const colour = (name) => style.getPropertyValue(`--${name}`).trim();
const DAY = 86400;
// In CSS pixels: how near to a point the pointer must be. Then the most points that get error bars.
const REACH = 14;
const MOST_BARS = 1500;
// The most notes on one chart, and the fewest pixels that count as a drag.
const MOST_NOTES = 10;
const LEAST_DRAG = 8;
// The height of the strip above the drift chart, where the jumps and breaks are named.
const NOTE_STRIP = 34;
// The width that a note needs for its date and its reason.
const WHOLE_NOTE = 300;

const sources = [...new Set(arcs.source)].filter((each) => each !== null).sort();
const notAccepted = [...arcs.status.keys()].filter((i) => arcs.status[i] !== "accepted");
const ends = [arcs.time[0], arcs.time.at(-1), sky.time[0], sky.time.at(-1)].filter((each) => each !== undefined);
const margin = Math.max(0.03 * (Math.max(...ends) - Math.min(...ends)), 1800);
const whole = { min: Math.min(...ends) - margin, max: Math.max(...ends) + margin };
const charts = [];
const asked = { min: Number(box.dataset.from || whole.min), max: Number(box.dataset.to || whole.max) };
// An open end that would lie before the other end is a day from it.
if (asked.max <= asked.min) Object.assign(asked, box.dataset.from ? { max: asked.min + DAY } : { min: asked.max - DAY });
let view = box.dataset.from || box.dataset.to ? asked : whole;
// The point that was last tapped, or reached with the keys.
let chosen = null;

function show(range) {
  view = range;
  charts.forEach(({ chart }) => chart.setScale("x", view));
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
  const above = name === "drift_m_s" ? NOTE_STRIP : 0;
  const upright = (time) => `M${Math.round(chart.valToPos(time, "x"))} ${-above}v${chart.bbox.height / uPlot.pxRatio + above}`;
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

const signed = (value) => `${value < 0 ? "−" : "+"}${Math.abs(value).toFixed(Math.abs(value) < 10 ? 1 : 0)} m/s`;

// What a mark or a line cannot say for itself: its time, its words, and where they belong.
function notesOf(chart, name) {
  const { min, max } = chart.scales.y;
  const isOff = (i) => arcs[name][i] !== null && (arcs[name][i] < min || arcs[name][i] > max);
  const marks = notAccepted.filter((i) => inView(arcs.time[i]) && isOff(i)).map((i) => {
    const value = arcs[name][i];
    return [arcs.time[i], `${value > max ? "↑" : "↓"} ${arcs.status[i]}, ${name === "drift_m_s" ? signed(value) : rounded(value)}`, value > max ? "top" : "foot"];
  });
  const shown = (name === "drift_m_s" ? events : []).filter((each) => inView(Date.parse(each.observed_at) / 1000));
  // Where the strip is crowded, the dates and the reasons are left to the table below.
  const isBrief = shown.length * WHOLE_NOTE > chart.over.clientWidth && shown.length > 1;
  const lines = shown.map(({ observed_at: at, event, step_m_s: step, reason }) => {
    const why = reason && !isBrief ? `, ${at.slice(0, 10)}: ${reason.length > 60 ? `${reason.slice(0, 59)}…` : reason}` : "";
    const said = [isBrief ? event.split(" ").at(-1) : event, step === null ? "" : ` ${signed(step)}`, why];
    return [Date.parse(at) / 1000, said.join(""), "strip"];
  });
  return [...marks, ...lines];
}

// Each note stands beside its mark, and moves toward the middle until it covers no other.
function drawNotes(chart, name) {
  chart.over.querySelectorAll(".remark").forEach((each) => each.remove());
  const [notes, taken, { clientWidth: width, clientHeight: height }] = [notesOf(chart, name), [], chart.over];
  const crowded = [[view.min, `${notes.length} marks and lines; zoom in to read them`, "top"]];
  for (const [time, words, place] of notes.length > MOST_NOTES ? crowded : notes) {
    const note = chart.over.appendChild(Object.assign(document.createElement("span"), { className: "remark", textContent: words }));
    const x = chart.valToPos(time, "x");
    note.style.maxWidth = `${Math.max(x, width - x) - 9}px`;
    const [wide, high] = [note.offsetWidth, note.offsetHeight];
    const left = Math.max(x + 9 + wide > width ? x - 9 - wide : x + 9, 0);
    let top = { strip: -NOTE_STRIP, top: 0, foot: height - high }[place];
    const covers = (other) => left < other.left + other.wide && other.left < left + wide && top < other.top + other.high && other.top < top + high;
    while (taken.some(covers)) top += place === "foot" ? -4 : 4;
    taken.push({ left, top, wide, high });
    Object.assign(note.style, { left: `${left}px`, top: `${top}px` });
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
  const chart = new uPlot({
    title: label,
    id: name,
    width: box.clientWidth,
    height,
    padding: [name === "drift_m_s" && events.length ? NOTE_STRIP : 4, 24, 0, 0],
    legend: { show: false },
    tzDate: (seconds) => uPlot.tzDate(new Date(1000 * seconds), "Etc/UTC"),
    cursor: {
      y: false,
      points: { show: false },
      drag: { x: false, setScale: false, click: () => null },
      bind: { mousedown: () => null, dblclick: () => null },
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
      draw: [(chart) => drawInFront(chart, name), (chart) => drawNotes(chart, name)],
    },
  }, [arcs.time, ...(sources.length ? sources : [null]).map(accepted)], box);
  charts.push({ chart, name, label });
}

addChart("drift_m_s", "Drift [m/s]", 280);
Object.entries(labels).forEach(([name, label]) => addChart(name, label, 125));
show(view);
new ResizeObserver(() => {
  if (charts[0].chart.width !== box.clientWidth) charts.forEach(({ chart }) => chart.setSize({ width: box.clientWidth, height: chart.height }));
}).observe(box);
