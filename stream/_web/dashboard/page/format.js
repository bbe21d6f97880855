// Numbers and times as an operator reads them. Instants are seconds since the epoch.

export const HOUR = 3600;
export const DAY = 24 * HOUR;

const significant = new Intl.NumberFormat("en-GB", { maximumSignificantDigits: 4 });
const whole = new Intl.NumberFormat("en-GB", { maximumFractionDigits: 0 });

export const count = (value) => whole.format(value);
export const percent = (ratio) => (ratio == null ? "–" : `${(ratio * 100).toFixed(1)} %`);
// A forecast is never certain.
export const chance = (ratio) => (ratio < 0.005 ? "< 1 %" : ratio >= 0.995 ? "> 99 %" : `${Math.round(100 * ratio)} %`);
export const instant = (text) => Date.parse(text) / 1000;
export const words = (name) => name.replaceAll("_", " ");

export function number(value) {
  if (value == null) return "–";
  return (Math.abs(value) >= 1000 ? whole : significant).format(value);
}

const decimalsOf = (scale, figures) => Math.min(Math.max(figures - 1 - Math.floor(Math.log10(Math.abs(scale))), 0), 6);

/** With its sign, and the decimals that give `largest` three figures, so that a column lines up. */
export function signed(value, largest) {
  const decimals = decimalsOf(largest, 3);
  return value?.toLocaleString("en-GB", { signDisplay: "exceptZero", minimumFractionDigits: decimals, maximumFractionDigits: decimals }) ?? "–";
}

/** To the last figure that is shown of `scale`: a small difference is known no better than its terms. */
export const rounded = (value, scale) => Number(value.toFixed(decimalsOf(scale, 4))) + 0;

export const amount = (value, unit) => (unit && value != null ? `${number(value)} ${unit}` : number(value));

export function duration(seconds) {
  if (seconds < 60) return `${Math.round(seconds)} s`;
  if (seconds < HOUR) return `${Math.round(seconds / 60)} min`;
  if (seconds < 2 * DAY) return `${Math.round(seconds / HOUR)} h`;
  return `${count(seconds / DAY)} days`;
}

const clocks = new Map();

/** The formats of a meter's local time. A zone that the browser lacks is shown as UTC, and named so. */
export function clock(zone) {
  if (!clocks.has(zone)) {
    try {
      clocks.set(zone, makeClock(zone));
    } catch {
      clocks.set(zone, makeClock("UTC"));
    }
  }
  return clocks.get(zone);
}

function makeClock(timeZone) {
  const formatter = (options) => {
    const format = new Intl.DateTimeFormat("en-GB", { timeZone, hourCycle: "h23", ...options });
    return (seconds) => format.format(seconds * 1000);
  };
  const time = formatter({ hour: "2-digit", minute: "2-digit" });
  const [weekday, date, year] = [{ weekday: "short" }, { day: "numeric", month: "short" }, { year: "numeric" }].map(formatter);
  const day = (seconds) => `${weekday(seconds)} ${date(seconds)}`;
  return {
    zone: timeZone,
    time, // only for an axis, which names its days
    day,
    when: (seconds) => `${day(seconds)} ${time(seconds)}`,
    full: (seconds) => `${day(seconds)} ${year(seconds)} ${time(seconds)}`,
  };
}

/** A local date, such as "2026-01-06". */
export const dayText = (date) => clock("UTC").day(instant(date));
