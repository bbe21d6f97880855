// One function for each part of the page.

import { element } from "./chart/elements.js";
import { bar, byId, setText, showLinks, span } from "./dom.js";
import { DAY, amount, clock, count, duration, instant, number, percent, words } from "./format.js";
import { showPlot } from "./plot.js";
import { toSeries, valueAt } from "./series.js";
import { level, tags } from "./tags.js";
import { headroomLevel } from "./totals.js";

export function showStatus(status) {
  setText("caption", status.caption);
  setText("count-meters", count(status.meters));
  setText("count-alerts", count(status.alerts), status.alerts ? "alarm" : "");
  setText("count-stale", count(status.stale), status.stale ? "warning" : "");
  document.title = status.alerts ? `(${count(status.alerts)}) metercast` : "metercast";
  if (!status.connected) {
    showLink("alarm", "No Kafka", "No connection to Kafka. Nothing below is being updated.");
  } else if (status.meters > 0 && status.stale === status.meters) {
    showLink("warning", "Stale", "Every forecast is stale. Check the readings and the workers.");
  } else if (status.catching_up) {
    showLink("warning", "Catching up");
  } else if (status.meters === 0) {
    showLink("warning", "Waiting");
  } else {
    showLink("", status.playback ? "Playback" : "Live");
  }
}

export function showLostServer(since) {
  const time = since.toLocaleTimeString("en-GB");
  showLink("alarm", "Offline", `Connection lost at ${time}. Nothing below is being updated. Retrying.`);
}

function showLink(level, word, banner = "") {
  setText("link", word, level);
  setText("banner", banner, level);
  byId("banner").hidden = !banner;
  document.body.classList.toggle("frozen", level === "alarm");
}

export function showMeters({ meters, matched }, chosen, status) {
  const worst = Math.max(0.01, ...meters.map((meter) => meter.error_ratio));
  const rows = meters.map((meter) => ({
    key: meter.meter,
    meter: meter.meter,
    className: level(meter),
    current: meter.meter === chosen,
    cells: [
      span("name", meter.meter),
      span("error", percent(meter.error_ratio)),
      span("", span("load", amount(meter.actual, meter.unit)), " ", ...tags(meter)),
      bar(meter.error_ratio / worst),
    ],
  }));
  showLinks(byId("meters"), rows);
  const notes = [
    matched === 0 && status.meters > 0 && "No meter matches.",
    matched > meters.length && `The worst ${meters.length} of ${count(matched)}. Search for the others.`,
    status.truncated && "Some meters or alerts are left out: raise --keep-meters.",
  ];
  setText("meters-note", notes.filter(Boolean).join(" "));
}

export function showAlerts({ alerts, matched }) {
  const rows = alerts.map((alert) => ({
    key: `${alert.kind} ${alert.meter}`,
    meter: alert.meter,
    cells: [
      span("", span("tag alarm", words(alert.kind))),
      span("name", alert.meter),
      span("since", `since ${localTime(alert)}`),
      span("detail", describe(alert)),
    ],
  }));
  showLinks(byId("alerts"), rows);
  const more = matched - alerts.length;
  setText("alerts-note", matched === 0 ? "No active alerts." : more > 0 ? `And ${count(more)} older.` : "");
}

/** An alert's own text has no unit, and its times are in UTC. */
function describe({ kind, detail, actual, expected, limit, crosses_at, peak_at, excess, unit, timezone }) {
  if (kind === "forecast_error") return `${amount(actual, unit)} came where ${amount(expected, unit)} was expected`;
  if (!peak_at || !timezone) return detail;
  const at = (time) => clock(timezone).dayAndTime(instant(time));
  const crossing = `Forecast or band passes ${amount(limit, unit)} on ${at(crosses_at)}`;
  return `${crossing}, and is ${amount(excess, unit)} past it on ${at(peak_at)}`;
}

function localTime({ since, timezone }) {
  const { day, time, zone } = clock(timezone ?? "UTC");
  return `${day(instant(since))} ${time(instant(since))}${zone === "UTC" ? " UTC" : ""}`;
}

export function showNoMeter(name) {
  byId("meter").className = "panel empty";
  setText("meter-name", name ?? "");
  setText("meter-empty", name === null ? "Waiting for the first forecast." : "No forecast has been read for this meter.");
  for (const id of ["meter-tags", "meter-time", "leads"]) byId(id).replaceChildren();
}

export function showMeter({ summary, forecast, history, alerts, schedule_start }) {
  const series = toSeries(summary, forecast, history, alerts);
  byId("meter").className = summary.stale ? "panel stale" : "panel";
  setText("meter-name", summary.meter);
  setText("meter-empty", "");
  setText("meter-time", `${series.clock.full(series.origin)} · ${series.clock.zone}`);
  byId("meter-tags").replaceChildren(...tags(summary));
  setText("legend-band", series.bandName);
  byId("legend-band").hidden = !series.bandName;
  byId("legend-unadjusted").hidden = !series.unadjusted.length;
  showMeterLinks(summary, schedule_start, series.clock);
  showFigures(series, summary, history.leads);
  showPlot(series);
  showLeads(history.leads);
}

function showMeterLinks({ meter, totals }, scheduleStart, clock) {
  showLinks(byId("part-of"), totals.map((total) => ({ key: total, meter: total, cells: [total] })));
  byId("download-forecast").href = `api/forecast.csv?${new URLSearchParams({ meter })}`;
  byId("download-schedule").href = `api/day_ahead.csv?${new URLSearchParams({ meter })}`;
  byId("download-schedule").hidden = scheduleStart === null;
  if (scheduleStart !== null) setText("download-schedule", `Schedule for ${clock.day(instant(scheduleStart))} CSV`);
}

function showFigures(series, summary, leads) {
  const { origin, unit, peak, forecast, clock } = series;
  const figure = (name, value, suffix, remark, warning = "") =>
    element(
      "div", {},
      element("dt", {}, name),
      element("dd", { class: `value ${warning}` }, value, element("small", {}, suffix)),
      element("dd", { class: "remark" }, remark),
    );
  const range = (time) =>
    series.bandName ? ` · ${number(valueAt(series.low, time))} to ${number(valueAt(series.high, time))}` : "";
  const expected = valueAt(series.hourAhead, origin);
  const longest = leads.findLast((lead) => lead.error_ratio !== null) ?? { lead_seconds: DAY, scored: 0 };
  byId("figures").replaceChildren(
    figure("Latest reading", number(valueAt(series.actual, origin)), unit, expected === null ? clock.time(origin) : `${number(expected)} expected 1 h before`),
    ...(summary.rating ? [] : [figure("Next interval", number(forecast[0].value), unit, clock.time(forecast[0].time) + range(forecast[0].time))]),
    figure("Expected peak", number(peak.value), unit, clock.dayAndTime(peak.time) + range(peak.time)),
    ...(summary.rating ? [figure("Headroom", number(summary.headroom), unit, `at the peak, of ${number(summary.rating)}`, headroomLevel(summary))] : []),
    figure(`Error ${duration(longest.lead_seconds)} ahead`, percent(longest.error_ratio), "", `over ${longest.scored} readings`),
  );
}

function showLeads(leads) {
  const worst = Math.max(0.01, ...leads.map((lead) => lead.error_ratio));
  const cells = leads.flatMap(({ lead_seconds, error_ratio }) => [
    span("lead", duration(lead_seconds)),
    bar(error_ratio / worst),
    span("error", percent(error_ratio)),
  ]);
  byId("leads").replaceChildren(...cells);
}
