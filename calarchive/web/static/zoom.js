// The health page's controls: the buttons, the menu of months, a finger's drag and the arrow keys. It follows health.js.
"use strict";

function zoomTo(min, max) {
  const width = Math.min(Math.max(max - min, 60), whole.max - whole.min);
  const start = Math.min(Math.max((min + max - width) / 2, whole.min), whole.max - width);
  goTo(start, start + width);
}

function goTo(min, max) {
  const isWhole = Math.abs(min - whole.min) < 1 && Math.abs(max - whole.max) < 1;
  show(isWhole ? whole : { min: Math.round(min), max: Math.round(max) });
  const [from, to] = [view.min, view.max].map((each) => (isWhole ? "" : iso(each, 0, 19).replace(" ", "T")));
  keepInAddress({ from, to });
  document.getElementById("month").value = "";
}

// Zooming in closes on the arc that is nearest to the middle, since the middle itself may be empty.
function middleArc() {
  const middle = (view.min + view.max) / 2;
  return arcs.time.reduce((best, time) => (Math.abs(time - middle) < Math.abs(best - middle) ? time : best), Infinity);
}

// A week, a month or a year lies around the chosen point, or else around what is in view. From the whole, it is the latest.
function periodCentre(length) {
  if (chosen && inView(chosen.table.time[chosen.i])) return chosen.table.time[chosen.i];
  if (view === whole) return whole.max - margin + Math.min(0.03 * length, margin) - length / 2;
  return length < view.max - view.min ? middleArc() : (view.min + view.max) / 2;
}

for (const button of document.querySelectorAll("#zoom button")) {
  const { days, all, scale = 1, move = 0 } = button.dataset;
  button.addEventListener("click", () => {
    const half = days ? (days * DAY) / 2 : (scale * (view.max - view.min)) / 2;
    const centre = days ? periodCentre(2 * half) : (scale < 1 ? middleArc() : (view.min + view.max) / 2) + move * half;
    if (all === undefined) zoomTo(centre - half, centre + half);
    else goTo(whole.min, whole.max);
  });
}

document.getElementById("month").addEventListener("change", ({ target }) => {
  const [text, [year, month]] = [target.value, target.value.split("-").map(Number)];
  if (text) goTo(Date.UTC(year, month - 1) / 1000, Date.UTC(year, month) / 1000);
  target.value = text;
});

for (const { chart, name, label } of charts) {
  const across = (event) => event.clientX - chart.over.getBoundingClientRect().left;
  let [start, dragged] = [null, 0];
  const select = (left, width) => chart.setSelect({ left, width, top: 0, height: width && chart.over.clientHeight }, false);
  const selected = (event) => [start, Math.min(Math.max(across(event), 0), chart.over.clientWidth)].sort((a, b) => a - b);

  chart.over.addEventListener("pointerdown", (event) => {
    if (event.button !== 0) return;
    start = across(event);
    chart.over.setPointerCapture(event.pointerId);
  });
  chart.over.addEventListener("pointermove", (event) => {
    if (start !== null) return select(selected(event)[0], selected(event)[1] - selected(event)[0]);
    const point = nearest(chart, name, event);
    chart.over.style.cursor = point ? "pointer" : "";
    if (point) describe(point, name, label);
  });
  for (const type of ["pointerup", "pointercancel"]) {
    chart.over.addEventListener(type, (event) => {
      const [left, right] = start === null ? [0, 0] : selected(event);
      start = null;
      select(0, 0);
      if (type === "pointercancel" || right - left < LEAST_DRAG) return;
      dragged = performance.now();
      zoomTo(chart.posToVal(left, "x"), chart.posToVal(right, "x"));
    });
  }
  chart.over.addEventListener("click", (event) => {
    const point = performance.now() - dragged > 100 && nearest(chart, name, event);
    if (!point) return;
    describe((chosen = point), name, label);
    // A finger cannot hover, so its tap only names the point.
    if (event.pointerType !== "touch") location.href = `/solutions/${point.table.id[point.i]}`;
  });
  chart.over.addEventListener("dblclick", () => goTo(whole.min, whole.max));

  Object.assign(chart.over, { tabIndex: 0, role: "group", ariaLabel: `Chart of ${label}. The arrow keys choose an arc, and Enter opens it.` });
  chart.over.addEventListener("keydown", (event) => {
    if (event.key === "Enter" && chosen) location.href = `/solutions/${chosen.table.id[chosen.i]}`;
    const step = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
    const shown = step ? [...arcs.time.keys()].filter((i) => inView(arcs.time[i]) && isMarked(name, i)) : [];
    if (shown.length === 0 || event.altKey) return;
    event.preventDefault();
    const now = chosen?.table === arcs ? shown.indexOf(chosen.i) : -1;
    const i = now < 0 ? shown.at(Math.min(step, 0)) : shown[now + step] ?? shown[now];
    describe((chosen = { table: arcs, i }), name, label);
    chart.setCursor({ left: chart.valToPos(arcs.time[i], "x"), top: 1 });
  });
}
