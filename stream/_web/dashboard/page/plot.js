// The last 24 hours and the next 24, or to the end of tomorrow's schedule, in the meter's local time.

import { drawChart } from "./chart/chart.js";
import { drawWeather } from "./chart/weather.js";
import { byId } from "./dom.js";
import { DAY, HOUR, amount, instant } from "./format.js";
import { valueAt } from "./series.js";
import { limitText } from "./tags.js";

const QUARTER_HOUR = 900; // every zone's offset from UTC is a multiple of it
const SHORT_WINDOW = 850; // in pixels; there the weather leaves more of the height to the load

const host = byId("chart");
let shown = null;

export function showPlot(series) {
  shown = series;
  redraw();
}

new ResizeObserver(redraw).observe(host);

function redraw() {
  if (!shown) return;
  const { origin, interval, unit, clock, actual } = shown;
  const end = Math.max(origin + DAY, ...shown.schedule.map(({ time }) => time));
  const xs = Array.from({ length: (end - origin + DAY) / interval + 1 }, (_, step) => origin - DAY + step * interval);
  const onGrid = (points) => {
    const values = new Map(points.map(({ time, value }) => [time, value]));
    return xs.map((time) => values.get(time) ?? null);
  };
  const bridge = usualHole(actual);
  const line = (name, className, points, style) => (
    { name, className, colour: `var(--${className})`, values: onGrid(points), bridge, ...style }
  );
  const chart = {
    title: "Actual load and forecasts", height: host.clientHeight, xs, unit,
    ticks: localTicks(clock), label: clock.when, format: (value) => amount(value, unit),
    lines: [
      line("Actual", "actual", actual, { width: 2.8 }),
      line("Forecast", "forecast", [actual.at(-1), ...shown.forecast], { width: 2.8 }),
      ...(shown.unadjusted.length ? [line("Without adjustments", "unadjusted", shown.unadjusted, { width: 2.4, dash: "0.1 5", bridge: 0 })] : []),
      ...(shown.schedule.length ? [line("Schedule", "schedule", shown.schedule, { width: 1.8, dash: "9 3 1 3", bridge: 0 })] : []),
      line("1 h before", "hour-ahead", shown.hourAhead),
      line("24 h before", "day-ahead", shown.dayAhead, { dash: "5 4" }),
      line(shown.bandName, "band", shown.high, { lows: onGrid(shown.low) }),
    ],
    moments: [{ x: origin, text: `Latest ${clock.when(origin)}` }],
    spans: spans(shown, end), levels: limits(shown), dots: dots(shown),
  };
  const under = drawChart(host, chart);
  const channels = shown.weather.map((channel) => ({ ...channel, values: onGrid(channel.points) }));
  byId("weather").hidden = !channels.length;
  drawWeather(byId("weather"), channels, { ...chart, under, bridge, height: (innerHeight < SHORT_WINDOW ? 3.6 : 5) * under.em }, redraw);
}

/** With `publish_every`, only some readings reach the page, and the holes between them are no gaps. */
function usualHole(points) {
  const known = [...points.keys()].filter((index) => points[index].value !== null);
  return known.length < 3 ? 0 : Math.min(...known.slice(1).map((index, place) => index - known[place] - 1));
}

/** Ticks on the local clock's round hours, which a clock change spaces unevenly. */
const localTicks = (clock) => (low, high, room) => {
  const hoursApart = [3, 6, 12].find((hours) => (high - low) / (hours * HOUR) < 1.15 * room) ?? 24;
  const ticks = [];
  for (let time = Math.ceil(low / QUARTER_HOUR) * QUARTER_HOUR; time < high; time += QUARTER_HOUR) {
    const [hour, minute] = clock.time(time).split(":").map(Number);
    if (minute !== 0 || hour % hoursApart !== 0) continue;
    ticks.push(hour === 0 ? [time, clock.day(time), "strong"] : [time, clock.time(time)]);
  }
  return ticks;
};

function spans({ origin, interval, alerts }, end) {
  // An alert with a limit is about the future.
  const since = Math.min(...alerts.filter(({ limit }) => limit == null).map((alert) => instant(alert.since)));
  const alerting = since <= origin ? [{ from: since - interval, to: origin, className: "alerting" }] : [];
  return [{ from: origin, to: end, className: "future" }, ...alerting];
}

/** A rating far from the load is left out, since it would flatten the curves. A limit that has an alert is red. */
function limits({ alerts, unit, rating, reverseRating, actual, forecast }) {
  const loads = [...actual, ...forecast].map(({ value }) => value), lowest = Math.min(...loads), names = new Map();
  const alerting = alerts.map(({ limit }) => limit).filter((limit) => limit != null);
  for (const limit of alerting) names.set(limit, "Limit");
  if (rating && (names.has(rating) || Math.max(...loads) > rating / 3)) names.set(rating, "Rating");
  if (reverseRating !== null && (names.has(-reverseRating) || lowest < -reverseRating / 3)) names.set(-reverseRating, "Rating");
  return [...names].map(([value, name]) => (
    { value, text: `${name} ${limitText(value, unit)}`, className: alerting.includes(value) ? "limit" : "rating" }
  ));
}

function dots({ actual, peak, isExport, low, high, unit, clock }) {
  const latest = actual.at(-1), edges = [peak.value, ...[low, high].map((edge) => valueAt(edge, peak.time) ?? peak.value)];
  return [
    ...(latest.value === null ? [] : [{ x: latest.time, value: latest.value, colour: "var(--actual)" }]),
    {
      x: peak.time, value: peak.value, colour: "var(--forecast)", className: "peak",
      text: `Peak ${amount(peak.value, unit)}, ${clock.when(peak.time)}`,
      ...(isExport ? { below: Math.min(...edges) } : { above: Math.max(...edges) }),
    },
  ];
}
