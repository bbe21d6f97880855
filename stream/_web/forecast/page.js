// Draws one meter's forecast after its recent readings. Times are instants, and labels are on its own clock.

import { withoutAdjustment } from "../chart/adjustment.js";
import { DAY, amount, clockText, dateText, dateTicks, hourTicks } from "../chart/axes.js";
import { drawChart } from "../chart/chart.js";
import { element } from "../chart/elements.js";

const find = (selector) => document.querySelector(selector);
const meters = JSON.parse(find("#data").textContent);
const hiddenLines = new Set();
const chosen = () => meters[find("#meter").selectedIndex];
const levelsOf = (meter) => Object.keys(meter.quantiles ?? {}).sort((a, b) => a - b);
const percentOf = (level) => +(100 * level).toFixed(1);
const scaleOf = (meter) => Math.max(...meter.values.map(Math.abs));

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

function showHeadlines(meter) {
  const { values, times, actual, unit } = meter, scale = scaleOf(meter);
  const at = (value) => when(meter, times[actual.length + values.indexOf(value)]);
  const [highest, lowest] = [Math.max(...values), Math.min(...values)];
  const tiles = meter.period ? [[`Next ${meter.period}`, highest, at(highest)]] : [
    ["Peak", highest, at(highest)],
    ["Lowest", lowest, at(lowest)],
    ["Mean", values.reduce((a, b) => a + b) / values.length, `from ${when(meter, times[actual.length])}`],
  ];
  find("#headlines").replaceChildren(...tiles.map(([name, figure, note]) => element(
    "div", { class: "headline" }, element("span", { class: "note" }, name),
    element("b", {}, `${amount(figure, scale)} ${unit ?? ""}`), element("span", { class: "note" }, note),
  )));
}

function showChart() {
  const meter = chosen(), start = meter.times[meter.actual.length], levels = levelsOf(meter);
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
  drawChart(find("#trace .chart"), {
    title: `The forecast for ${meter.meter}`, xs: meter.times.slice(first), lines, height: 380, unit: meter.unit,
    ticks: ticksOf(meter), label: (time) => when(meter, time), hidden: hiddenLines, redraw: showChart,
    dots: meter.values.length === 1 ? [{ x: start, value: meter.values[0], colour: "var(--published)" }] : [],
  });
}

function showValues(meter) {
  const levels = levelsOf(meter), scale = scaleOf(meter);
  const row = (tag, cells) => element("tr", {}, ...cells.map((cell) => element(tag, {}, cell)));
  const rows = meter.values.map((value, lead) => row("td", [
    when(meter, meter.times[meter.actual.length + lead]),
    ...[value, ...levels.map((level) => meter.quantiles[level][lead])].map((each) => amount(each, scale)),
  ]));
  const header = row("th", ["From", "Forecast", ...levels.map((level) => `${percentOf(level)} %`)]);
  find("#values table").replaceChildren(element("thead", {}, header), element("tbody", {}, ...rows));
}

function showMeter() {
  const meter = chosen();
  find("#past").hidden = Boolean(meter.period);
  find("#trace h2").textContent = meter.meter;
  find("#trace .note").textContent =
    `Times are in ${meter.zone}.${meter.status === "warming" ? " Under a week of readings makes a rough forecast." : ""}`;
  showHeadlines(meter);
  showChart();
  showValues(meter);
}

find("#meter").append(...meters.map((meter) => element("option", {}, meter.meter)));
find("#meter-choice").hidden = meters.length < 2;
find("#meter").onchange = showMeter;
find("#past").onchange = showChart;
find("main").hidden = false;
addEventListener("resize", showChart);
showMeter();
