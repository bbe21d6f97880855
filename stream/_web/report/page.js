// Fills the page's sections from the embedded data.

import { DAY, amount, clockText, dateText, dateTicks, hourTicks, leadText } from "../chart/axes.js";
import { drawChart } from "../chart/chart.js";
import { element } from "../chart/elements.js";
import { drawWeather } from "../chart/weather.js";

const find = (selector) => document.querySelector(selector);
const data = JSON.parse(find("#data").textContent);
const MEASURES = {
  mae: "MAE", rmse: "RMSE", mape: "MAPE %", wape: "WAPE %", bias: "Bias %", worst10: "Worst10 %",
  coverage: "Coverage %", pinball: "Pinball",
};
const PALETTE = [
  "#e08a1e", "#1f9e77", "#9a5fd0", "#d6497f", "#1aa3b8", "#8c9a22", "#a86a45", "#5b6bd6", "#d9534f", "#5f9ea0", "#b8860b",
  "#c070c0", "#4f8a3c", "#7a6aa0",
];
const USUAL_MODELS = [data.all.published, data.all.baseline, "hwt", "holt_winters"];
const FLOWS = { overload: "Overload", reverse_overload: "Reverse overload" };
const LISTED_METERS = 200;
const many = data.meters.length > 1;

// `scope` is what the scores cover. `meter` is the one whose own charts are drawn.
const view = { scope: many ? data.all : data.charted[0], meter: data.charted[0], from: null };
const hiddenModels = new Set(
  data.all.models.filter((model) => !USUAL_MODELS.includes(model.name) && !data.own.includes(model.name))
    .map((model) => model.name),
);
const hiddenLines = new Set([data.all.baseline]), hiddenMembers = new Set();

const percent = (value) => amount(value, 10);
const count = (number) => number.toLocaleString("en");
const scoreOf = (name) => view.scope.models.find((model) => model.name === name).score;
const ofMeter = () => (many ? `Meter ${view.meter.meter}. ` : "");
const bandName = ({ levels }) => `${[levels[0], levels.at(-1)].map((level) => +(100 * level).toFixed(1)).join("–")} % band`;
const link = (text, onclick) => element("button", { class: "link", onclick }, text);
const panel = (id, title, note, ...parts) => element(
  "section", { id }, element("h2", {}, title), element("p", { class: "note" }, note),
  ...parts, element("div", { class: "scroll" }, element("table")),
);

// What the meters in view have in common, or null.
function shared(property) {
  const found = new Set((view.scope === data.all ? data.charted : [view.meter]).map(property));
  return found.size === 1 ? [...found][0] : null;
}

function colourOf(name) {
  if (name === view.scope.published) return "var(--published)";
  if (name === view.scope.baseline) return "var(--baseline)";
  const members = view.meter.weights?.members ?? [], named = [...members, ...view.scope.models].map((one) => one.name);
  const others = new Set(["hwt", "holt_winters", ...data.own, ...named]);
  [view.scope.published, view.scope.baseline].forEach((taken) => others.delete(taken));
  return PALETTE[[...others].indexOf(name) % PALETTE.length];
}

function fillTable(section, header, rows, labels = 1) {
  const row = (tag) => (cells) => element("tr", {}, ...cells.map((cell, at) => element(tag, at < labels ? { class: "label" } : {}, cell)));
  const body = element("tbody", {}, ...rows.map(row("td")));
  find(`${section} table`).replaceChildren(element("thead", {}, row("th")(header)), body);
  return body.rows;
}

function showHeadlines() {
  const { published, baseline } = view.scope, own = scoreOf(published), naive = scoreOf(baseline);
  const share = (value) => (value === null ? "–" : `${percent(value)} %`);
  const gain = naive.mae ? 100 * (1 - own.mae / naive.mae) : null;
  const verdict = (gain < 0 ? "more error" : "less error") + (naive.points < own.points ? ", though it has fewer points" : "");
  const tiles = [
    ["WAPE", share(own.wape), `of ${published}`],
    [`Against ${baseline}`, gain === null ? "–" : `${Math.abs(gain).toFixed(0)} %`, verdict],
    ["Mean absolute error", amount(own.mae), shared((meter) => meter.unit) ?? "in the readings' unit"],
    ["Bias", share(own.bias), Math.abs(own.bias) < 0.005 ? "none" : `forecasts run ${own.bias > 0 ? "high" : "low"}`],
  ];
  if (own.coverage !== null) {
    tiles.push(["Coverage", share(own.coverage), `inside the ${shared(bandName) ?? "band"}`]);
  }
  find("#headlines").replaceChildren(...tiles.map(([name, figure, note]) => element(
    "div", { class: "headline" },
    element("p", { class: "note" }, name), element("b", {}, figure), element("p", { class: "note" }, note),
  )));
}

function showModels() {
  const { published } = view.scope, own = scoreOf(published);
  const ranked = [...view.scope.models].sort((a, b) => (a.score.mae ?? Infinity) - (b.score.mae ?? Infinity));
  const keys = Object.keys(MEASURES).filter((key) => !["coverage", "pinball"].includes(key) || own[key] !== null);
  const largest = Math.max(...ranked.map((model) => model.score.mae)) || 1;
  const cell = (score, key) => (MEASURES[key].endsWith("%") ? percent(score[key]) : amount(score[key], ranked[0].score.mae));
  const rows = fillTable("#models", ["Model", "", ...keys.map((key) => MEASURES[key])], ranked.map(({ name, score }) => [
    name + (name === published ? " (published)" : ""),
    element("span", { class: "gauge" }, element("i", {
      style: `width:${(100 * score.mae) / largest}%;background:var(--${name === published ? "published" : "baseline"})`,
    })),
    ...keys.map((key) => cell(score, key)),
  ]));
  rows[ranked.findIndex((model) => model.name === published)].className = "published";
  const partial = ranked.filter(({ score }) => score.points < own.points);
  find("#models .note").textContent = `Best first. All are scored on the same ${count(own.points)} points`
    + `${partial.map(({ name, score }) => `, but ${name} only on the ${count(score.points)} that it forecast`).join("")}.`;
}

function showMonths() {
  const { months = [], models, published, baseline } = view.scope;
  find("#months").hidden = months.length < 2;
  if (months.length < 2) return;
  const own = models.find((model) => model.name === published).byMonth;
  const others = models.filter(({ name }) => name !== published && (name === baseline || data.own.includes(name)));
  const titles = ["Month", "Points", "MAE", "WAPE %", "Bias %", "Coverage %", ...others.map(({ name }) => `${name} WAPE %`)];
  find("#months .note").textContent = `The error of ${published}, by the local month that was forecast.`;
  fillTable("#months", titles, months.map((month, index) => [
    month, count(own[index].points), amount(own[index].mae, scoreOf(published).mae),
    ...[own[index].wape, own[index].bias, own[index].coverage, ...others.map((model) => model.byMonth[index].wape)].map(percent),
  ]));
}

function showOverloads() {
  const { overloads = [] } = view.scope;
  find("#overloads").hidden = find("#overload-terms").hidden = !overloads.length;
  find("#overloads").replaceChildren(...overloads.map(({ flow }) => panel(flow, FLOWS[flow], "", element("div", { class: "chart" }))));
  for (const { flow, by_meter: meters, reliability, ...all } of overloads) {
    const mistakes = ([, score]) => score.misses + score.false_alarms;
    const worst = [...meters].sort((a, b) => mistakes(b) - mistakes(a)).slice(0, 10);
    const named = [...(meters.length > 1 ? [["All rated meters", all]] : []), ...worst];
    fillTable(`#${flow}`, ["Meter", "Cases", "Hits", "Misses", "False alarms", "Unknown", "Brier"], named.map(([meter, score]) => [
      score === all ? meter : meterLink(meter),
      ...[score.cases, score.hits, score.misses, score.false_alarms, score.unknown].map(count), amount(score.brier, 0.1),
    ]));
    find(`#${flow} .note`).textContent = "How often the rating was passed, by the probability that was given. "
      + "On the diagonal, a probability means what it says."
      + (meters.length > worst.length ? ` The table has the ${worst.length} of ${count(meters.length)} meters with the most mistakes.` : "");
    drawReliability(find(`#${flow} .chart`), reliability);
  }
}

function drawReliability(host, bins) {
  const byX = new Map(bins.map((bin) => [100 * bin.probability, bin])), colour = "var(--published)";
  const xs = [...new Set([0, ...byX.keys(), 100])], share = (value) => `${+value.toFixed(1)} %`;
  drawChart(host, {
    title: "Reliability", height: 220, unit: "% passed", xs, format: share,
    ticks: () => [0, 25, 50, 75, 100].map((x) => [x, share(x)]),
    label: (x) => `${count(byX.get(x)?.cases ?? 0)} of the cases`,
    lines: [
      { name: "passed", colour, width: 2, values: xs.map((x) => (byX.has(x) ? 100 * byX.get(x).observed : null)) },
      { name: "said", colour: "var(--baseline)", dash: "4 4", values: xs },
    ],
    dots: [...byX].map(([x, bin]) => ({ x, value: 100 * bin.observed, colour })),
  });
}

function showBreakdown() {
  const { models, leads, times, published } = view.scope, key = find("#measure").value;
  find("#breakdown").hidden = !times.length;
  if (!times.length) return;
  const lines = (values) => models.map((model) => ({
    name: model.name, colour: colourOf(model.name), width: model.name === published ? 2.5 : 1.5, values: values(model),
  }));
  const common = { hidden: hiddenModels, redraw: showBreakdown, fromZero: true };
  drawChart(find("#lead .chart"), {
    ...common, title: "Error by lead", xs: leads, ticks: hourTicks(leadText), label: (x) => `${leadText(x)} ahead`,
    lines: lines((model) => model.byLead.map((score) => score[key])),
  });
  drawChart(find("#time-of-day .chart"), {
    ...common, title: "Error by time of day", xs: times, ticks: hourTicks(clockText), label: clockText,
    lines: lines((model) => model.byTime),
  });
}

// The meter's actual and forecasts from one local time up to another.
function traceBetween(from, to) {
  const { trace, published, baseline, period, clock } = view.meter;
  const range = [clock.findIndex((time) => time >= from), clock.findLastIndex((time) => time < to) + 1];
  const cut = (values) => values.slice(...range), bridge = period ? 0 : 1; // origins rotate by one interval
  const lines = [
    { name: "actual", colour: "var(--ink)", values: cut(trace.actual) },
    { name: published, colour: "var(--published)", width: 2, values: cut(trace.forecast), bridge },
  ];
  if (baseline !== published) lines.push({ name: baseline, colour: "var(--baseline)", values: cut(trace.naive), bridge });
  if (trace.low) {
    lines.push({ name: bandName(view.meter), colour: "var(--published)", values: cut(trace.high), lows: cut(trace.low), bridge });
  }
  const weather = (view.meter.weather ?? []).map((channel) => ({ ...channel, values: cut(channel.values) }));
  return { xs: cut(clock), lines, weather, label: (x) => (period ? dateText(x, period) : `${dateText(x, "day")} ${clockText(x)}`) };
}

// The start of the week with the median error: the last week of a file is often Christmas.
function typicalWeek(days) {
  const error = (index) => days.slice(index, index + 7).reduce((sum, day) => sum + day.mae, 0);
  const weeks = [...days.slice(0, Math.max(days.length - 6, 1)).keys()].sort((a, b) => error(a) - error(b));
  return days[weeks[Math.floor(weeks.length / 2)]].start;
}

function showTrace() {
  const { clock, days, period, zone, unit } = view.meter;
  const start = Math.floor(clock[0] / DAY) * DAY, end = (Math.floor(clock.at(-1) / DAY) + 1) * DAY;
  const length = period ? end - start : find("#window").value * DAY;
  const from = (view.from = Math.max(Math.min(view.from ?? typicalWeek(days), end - length), start));
  find("#earlier").disabled = from <= start;
  find("#later").disabled = from + length >= end;
  find("#window-controls").hidden = find("#overview").hidden = Boolean(period);
  find("#trace .note").textContent = ofMeter() + (unit ? `In ${unit}. ` : "") + (period
    ? `Each ${period}'s total, forecast when the one before had closed.`
    : `${dateText(from, "day")} to ${dateText(Math.min(from + length, end) - 1, "day")}, ${zone} time. `
      + "Each point comes from the scored forecast made nearest to a day before it.");
  const trace = {
    ...traceBetween(from, from + length), title: "Forecast against actual", height: 320, hidden: hiddenLines,
    ticks: (low, high, room) => dateTicks(low, high, room, period), redraw: showTrace,
  };
  const under = drawChart(find("#trace-chart"), trace);
  find("#trace-weather").hidden = !trace.weather.length;
  drawWeather(find("#trace-weather"), trace.weather, { ...trace, under, height: 80, bridge: 3 }, showTrace);
  if (period) return;
  drawChart(find("#overview-chart"), {
    title: "Error by day", height: 100, fromZero: true, xs: days.map((day) => day.start), ticks: dateTicks,
    lines: [{ name: "MAE", colour: "var(--error)", bars: true, values: days.map((day) => day.mae) }],
    label: (x) => dateText(x, "day"), pick: goTo,
    spans: [{ from: from - DAY / 2, to: from + length - DAY / 2, className: "in-view" }],
  });
}

function goTo(day) {
  view.from = day - Math.floor((find("#window").value - 1) / 2) * DAY;
  showTrace();
  find("#trace").scrollIntoView({ block: "nearest" });
}

function showWeights() {
  const { weights } = view.meter, choice = find("#weights-lead");
  find("#weights").hidden = !weights;
  if (!weights) return;
  const lead = weights.leads.includes(choice.value) ? choice.value : "24h";
  choice.replaceChildren(...weights.leads.map((name) => new Option(name, name, false, name === lead)));
  const lines = (values) => weights.members.map(({ name, byLead }) => (
    { name, colour: colourOf(name), width: 2, values: values(byLead) }
  ));
  const common = { hidden: hiddenMembers, redraw: showWeights, fromZero: true, height: 220 };
  find("#weights-by-lead .note").textContent = `${ofMeter()}Each member's mean weight over the test.`;
  drawChart(find("#weights-by-lead .chart"), {
    ...common, title: "Weights by lead", xs: weights.leads.map((_, index) => index),
    ticks: () => [...weights.leads.entries()], label: (index) => `${weights.leads[index]} ahead`,
    lines: lines((byLead) => byLead.map((samples) => samples.reduce((a, b) => a + b) / samples.length)),
  });
  drawChart(find("#weights-in-time .chart"), {
    ...common, title: "Weights over time", xs: weights.times, ticks: dateTicks, label: (x) => dateText(x, "day"),
    lines: lines((byLead) => byLead[choice.selectedIndex]),
  });
}

function showWorst() {
  const { days, period, baseline } = view.meter, kind = period ?? "day";
  const worst = [...days].sort((a, b) => b.total - a.total).slice(0, 10);
  const title = (day) => dateText(day.start, kind) + (day.holiday ? ` · ${day.holiday}` : "");
  const name = (day) => (period ? title(day) : link(title(day), () => goTo(day.start)));
  find("#worst h2").textContent = `The worst ${kind}s`;
  find("#worst .note").textContent = `${ofMeter()}By the published model's total absolute error.`;
  fillTable("#worst", ["Date", "MAE", "WAPE %", "Bias %", `${baseline} WAPE %`], worst.map((day) => [
    name(day), amount(day.mae, worst[0].mae), ...[day.wape, day.bias, day.naive].map(percent),
  ]));
  const drawn = period ? [] : worst.slice(0, 6);
  const cards = drawn.map((day) => element("div", {}, name(day), element("div", { class: "chart" })));
  find("#worst .cards").replaceChildren(...cards);
  drawn.forEach((day, index) => {
    const trace = traceBetween(day.start, day.start + DAY);
    const lines = trace.lines.filter((line) => line.name !== baseline || baseline === view.meter.published);
    drawChart(cards[index].lastChild, { ...trace, lines, title: title(day), height: 150, ticks: hourTicks(clockText) });
  });
}

// Those of a month's report, which are about all of its meters.
function listTables() {
  const capitalised = (name) => (name.startsWith(data.all.baseline) ? name : name[0].toUpperCase() + name.slice(1));
  data.tables?.forEach(({ title, note, header, rows, labels }, index) => {
    find("#tables").append(panel(`table-${index}`, title, note));
    if (rows.length) fillTable(`#table-${index}`, header.map(capitalised), rows, labels);
  });
}

function meterLink(meter) {
  const index = data.charted.findIndex((charted) => charted.meter === meter);
  const name = meter + (data.totals?.includes(meter) ? " (total)" : "");
  return index < 0 || !many ? name : link(name, () => { choose(index); scrollTo(0, 0); });
}

function listMeters() {
  const { published, baseline } = data.all;
  const ranked = [...data.meters].sort(([, a], [, b]) => b.wape - a.wape).slice(0, LISTED_METERS);
  find("#meters").hidden = !many && !data.skipped.length;
  find("#meters .note").textContent = `The error of ${published}, highest WAPE first.`
    + (data.meters.length > ranked.length ? ` These are ${ranked.length} of ${data.meters.length}.` : "")
    + (data.meters.length > data.charted.length ? ` The ${data.charted.length} with the most error in all have charts.` : "");
  fillTable("#meters", ["Meter", "Points", "MAE", "WAPE %", "Bias %", "Coverage %", `${baseline} WAPE %`], ranked.map(
    ([meter, score, naive]) => [
      meterLink(meter), count(score.points), amount(score.mae),
      ...[score.wape, score.bias, score.coverage, naive.wape].map(percent),
    ],
  ));
  const skipped = data.skipped.slice(0, LISTED_METERS);
  find("#meters ul").append(...skipped.map(([meter, cause]) => element("li", {}, `Left out: ${meter} ${cause}.`)));
}

function choose(index) {
  find("#meter").value = index;
  Object.assign(view, { scope: data.charted[index] ?? data.all, meter: data.charted[index] ?? data.charted[0] });
  showAll();
}

function showAll() {
  find("#tables").hidden = !data.tables || (many && view.scope !== data.all);
  [showHeadlines, showTrace, showOverloads, showModels, showBreakdown, showMonths, showWeights, showWorst]
    .forEach((show) => show());
}

function start() {
  for (const meter of data.charted) {
    meter.clock = [meter.start];
    for (const step of meter.steps) meter.clock.push(meter.clock.at(-1) + step);
  }
  const measure = scoreOf(view.scope.published).wape === null ? "mae" : "wape";
  find("#measure").append(...Object.entries(MEASURES).map(([key, name]) => new Option(name, key, false, key === measure)));
  find("#meter").append(new Option("All meters", -1), ...data.charted.map(({ meter }, index) => new Option(meter, index)));
  find("#meter-choice").hidden = !many;
  find("main").hidden = false;

  const move = (direction) => () => { view.from += direction * find("#window").value * DAY; showTrace(); };
  find("#earlier").onclick = move(-1);
  find("#later").onclick = move(1);
  find("#window").onchange = showTrace;
  find("#measure").onchange = showBreakdown;
  find("#weights-lead").onchange = showWeights;
  find("#meter").onchange = (event) => choose(event.target.value);
  addEventListener("resize", showAll);
  listTables();
  listMeters();
  showAll();
}

start();
