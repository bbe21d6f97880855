// Turns the JSON routes' arrays into lists of {time, value}, where a value may be null.

import { withoutAdjustment } from "./chart/adjustment.js";
import { DAY, HOUR, clock, instant } from "./format.js";

export function toSeries({ summary, forecast, history, alerts, schedules }) {
  const origin = instant(forecast.origin);
  const past = (values) => points(history, values);
  const next = (values) => points(forecast, values).filter(({ time }) => time <= origin + DAY);
  const before = (lead) => past(history.leads.find((each) => each.lead_seconds === lead)?.values ?? []);
  const levels = Object.keys(forecast.quantiles).sort((a, b) => a - b);
  const hasBand = levels.length > 1;
  const future = next(forecast.values);
  const rated = future.find(({ time }) => time === instant(summary.peak_at));
  return {
    origin,
    interval: forecast.interval_seconds,
    unit: forecast.unit ?? "",
    clock: clock(forecast.timezone),
    actual: past(history.actual),
    hourAhead: before(HOUR),
    dayAhead: before(DAY),
    forecast: future,
    unadjusted: next(withoutAdjustment(forecast, future.length)),
    low: hasBand ? next(forecast.quantiles[levels[0]]) : [],
    high: hasBand ? next(forecast.quantiles[levels.at(-1)]) : [],
    bandName: hasBand ? `${level(levels[0])}–${level(levels.at(-1))} % band` : "",
    peak: rated ?? future.reduce((best, point) => (point.value > best.value ? point : best)),
    isExport: summary.limit !== null && summary.limit <= 0,
    rating: summary.rating,
    reverseRating: forecast.reverse_rating ?? summary.rating,
    schedule: schedules.flatMap((schedule) => points(schedule, schedule.values)).filter(({ time }) => time >= origin - DAY && time <= origin + 2 * DAY),
    weather: history.weather.map(({ name, unit, values }) => ({
      name, unit, points: [...past(values), ...next(forecast.weather?.[name]?.slice(1) ?? [])],
    })),
    alerts,
  };
}

export const valueAt = (series, time) => series.find((point) => point.time === time)?.value ?? null;

const level = (quantile) => Number((quantile * 100).toFixed(2));

function points({ start, interval_seconds }, values) {
  const first = instant(start);
  return values.map((value, step) => ({ time: first + step * interval_seconds, value }));
}
