// Draws one meter's forecast after its recent readings. Times are instants, and labels are on its own clock.

import { withoutAdjustment } from "../chart/adjustment.js";
import { DAY, amount, clockText, dateText, dateTicks, hourTicks } from "../chart/axes.js";
import { drawChart } from "../chart/chart.js";
import { element } from "../chart/elements.js";

const DAY_LABEL_PIXELS = 60; // a narrower day has its peak marked, but not labelled

const find = (selector) => document.querySelector(selector);
const meters = JSON.parse(find("#data").textContent);
const hiddenLines = new Set();
const chosen = () => meters[find("#meter").selectedIndex];
const levelsOf = (meter) => Object.keys(meter.quantiles ?? {}).sort((a, b) => a - b);
const percentOf = (level) => +(100 * level).toFixed(1);
const scaleOf = (meter) => Math.max(...meter.values.map(Math.abs));

const timeOf = (meter, lead) => meter.times[meter.actual.length + lead];
const offsetAt = (meter, time) => meter.offsets[Math.max(meter.times.findLastIndex((each) => each <= time), 0)];
const localAt = (meter, time) => time + offsetAt(meter, time);

function when(meter, time) {
  const local = localAt(meter, time);
  return meter.period ? dateText(local, meter.period) : `${dateText(local, "day")} ${clockText(local)}`;
}

function ticksOf(meter) {
  const hours = hourTicks((x) => (x % DAY ? clockText(x) : dateText(x, "weekday")));
  return (low, high, room) => {
    const ticks = meter.period || high - low > 4 * DAY ? dateTicks : hours;
    const instantOf = (local) => local - offsetAt(meter, local - offsetAt(meter, local));
    return ticks(localAt(meter, low), localAt(meter, high), room, meter.period).map(([x, text]) => [instantOf(x), text]);
  };
}

/** For each local day of the forecast: its first and last lead, and those of its highest and lowest value. */
function daysOf({ values, times, offsets, actual, period }) {
  const days = new Map();
  (period ? [] : values).forEach((value, lead) => {
    const date = Math.floor((times[actual.length + lead] + offsets[actual.length + lead]) / DAY);
    if (!days.has(date)) days.set(date, { first: lead, peak: lead, lowest: lead });
    const day = Object.assign(days.get(date), { last: lead });
    if (value > values[day.peak]) day.peak = lead;
    if (value < values[day.lowest]) day.lowest = lead;
  });
  return [...days.values()];
}

function showHeadlines(meter) {
  const { values, unit } = meter, scale = scaleOf(meter);
  const at = (value) => when(meter, timeOf(meter, values.indexOf(value)));
  const [highest, lowest] = [Math.max(...values), Math.min(...values)];
  const tiles = meter.period ? [[`Next ${meter.period}`, highest, at(highest)]] : [
    ["Highest", highest, at(highest)],
    ["Lowest", lowest, at(lowest)],
    ["Mean", values.reduce((a, b) => a + b) / values.length, `from ${when(meter, timeOf(meter, 0))}`],
  ];
  for (const tile of tiles) tile[1] = `${amount(tile[1], scale)} ${unit ?? ""}`;
  for (const [name, risk] of [["Chance of an overload", meter.overload], ["In reverse", meter.reverse_overload]]) {
    const [low, high] = ["0.05", "0.95"].map((level) => risk && amount(risk.peak[level], scale));
    if (risk) tiles.push([name, `${Math.round(100 * risk.probability)} %`, `with a peak of ${low} to ${high}`]);
  }
  find("#headlines").replaceChildren(...tiles.map(([name, figure, note]) => element(
    "div", { class: "headline" }, element("span", { class: "note" }, name),
    element("b", {}, figure), element("span", { class: "note" }, note),
  )));
}

function showChart() {
  const meter = chosen(), start = timeOf(meter, 0), levels = levelsOf(meter);
  const first = meter.period ? 0 : meter.times.findIndex((time) => time >= start - DAY * find("#past").value);
  const past = meter.actual.slice(first), ahead = (values) => [...past.map(() => null), ...values];
  const lines = [
    { name: "forecast", colour: "var(--published)", values: ahead(meter.values), width: 2.2 },
    { name: "actual", colour: "var(--ink)", values: [...past, ...meter.values.map(() => null)] },
  ];
  const unadjusted = withoutAdjustment(meter);
  if (unadjusted.length) {
    lines.push({ name: "without adjustments", colour: "var(--unadjusted)", values: ahead(unadjusted), width: 2.2, dash: "0.1 4.5" });
  }
  if (levels.length > 1) {
    const [low, high] = [levels[0], levels.at(-1)];
    lines.push({
      name: `${percentOf(low)}–${percentOf(high)} % band`, colour: "var(--published)",
      values: ahead(meter.quantiles[high]), lows: ahead(meter.quantiles[low]),
    });
  }
  const host = find("#trace .chart"), xs = meter.times.slice(first);
  const hasRoom = (host.clientWidth * DAY) / (xs.at(-1) - xs[0]) > DAY_LABEL_PIXELS;
  const dots = (meter.period ? [0] : daysOf(meter).map((day) => day.peak)).map((lead) => ({
    x: timeOf(meter, lead), value: meter.values[lead], colour: "var(--published)", className: "peak",
    text: hasRoom ? amount(meter.values[lead], scaleOf(meter)) : "",
  }));
  drawChart(host, {
    title: `The forecast for ${meter.meter}`, xs, lines, height: 380, unit: meter.unit,
    ticks: ticksOf(meter), label: (time) => when(meter, time), hidden: hiddenLines, redraw: showChart,
    dots: hiddenLines.has("forecast") ? [] : dots,
  });
}

function fillTable(section, header, rows) {
  const row = (tag, cells) => element("tr", {}, ...cells.map((cell) => element(tag, {}, cell)));
  find(`${section} table`).replaceChildren(
    element("thead", {}, row("th", header)), element("tbody", {}, ...rows.map((cells) => row("td", cells))),
  );
}

function showDays(meter) {
  const { values, times } = meter, scale = scaleOf(meter), days = daysOf(meter);
  const local = (lead) => localAt(meter, timeOf(meter, lead)), step = times.at(-1) - times.at(-2);
  const name = ({ first, last }) => dateText(local(first), "weekday")
    + (first === 0 && local(first) % DAY >= step ? `, from ${clockText(local(first))}` : "")
    + ((local(last) % DAY) + step < DAY ? `, until ${clockText(local(last) + step)}` : "");
  find("#days").hidden = !days.length;
  fillTable("#days", ["Day", "Peak", "At", "Lowest", "At"], days.map((day) => [
    name(day), ...[day.peak, day.lowest].flatMap((lead) => [amount(values[lead], scale), clockText(local(lead))]),
  ]));
}

function showValues(meter) {
  const levels = levelsOf(meter), scale = scaleOf(meter);
  fillTable("#values", ["From", "Forecast", ...levels.map((level) => `${percentOf(level)} %`)], meter.values.map((value, lead) => [
    when(meter, timeOf(meter, lead)),
    ...[value, ...levels.map((level) => meter.quantiles[level][lead])].map((each) => amount(each, scale)),
  ]));
}

function showMeter() {
  const meter = chosen();
  find("#past").hidden = Boolean(meter.period);
  find("#trace h2").textContent = meter.meter;
  find("#trace .note").textContent =
    `Times are in ${meter.zone}.${meter.status === "warming" ? " Under a week of readings makes a rough forecast." : ""}`;
  showHeadlines(meter);
  showChart();
  showDays(meter);
  showValues(meter);
}

find("#meter").append(...meters.map((meter) => element("option", {}, meter.meter)));
find("#meter-choice").hidden = meters.length < 2;
find("#meter").onchange = showMeter;
find("#past").onchange = showChart;
find("main").hidden = false;
addEventListener("resize", showChart);
showMeter();
