// Ticks and labels. A time is seconds since 1970 on the meter's own clock, so it is shown as UTC.

export const HOUR = 3600, DAY = 86400;
const DATE_PARTS = {
  year: { year: "numeric" },
  month: { month: "short", year: "numeric" },
  day: { weekday: "short", day: "numeric", month: "short", year: "numeric" },
  weekday: { weekday: "short", day: "numeric", month: "short" },
  date: { day: "numeric", month: "short" },
};

export const dateText = (time, kind) =>
  new Date(1000 * time).toLocaleDateString("en-GB", { ...DATE_PARTS[kind], timeZone: "UTC" }).replace(",", "");
export const clockText = (time) => new Date(1000 * time).toISOString().slice(11, 16);
export const leadText = (seconds) => (seconds < HOUR ? `${seconds / 60} min` : `${+(seconds / HOUR).toFixed(2)} h`);

/** With the decimals that give `scale` four figures, so that a column lines up. */
export function amount(value, scale = value) {
  if (value === null) return "–";
  if (Math.abs(value) >= 1e12) return value.toExponential(2);
  const decimals = scale ? Math.min(Math.max(3 - Math.floor(Math.log10(Math.abs(scale))), 0), 6) : 0;
  return value.toLocaleString("en", {
    minimumFractionDigits: decimals, maximumFractionDigits: decimals, signDisplay: "negative",
  });
}

function multiples(low, high, step) {
  const first = Math.ceil(low / step - 1e-9);
  return Array.from({ length: Math.floor(high / step + 1e-9) - first + 1 }, (_, index) => (first + index) * step);
}

/** About `count` round numbers that enclose the values, as [value, text]. `roomAbove` and `roomBelow` are for a label. */
export function valueTicks(values, { count, fromZero, roomAbove, roomBelow }) {
  let low = values.reduce((a, b) => Math.min(a, b), fromZero ? 0 : values[0] ?? 0);
  let high = values.reduce((a, b) => Math.max(a, b), fromZero ? 0 : low);
  if (high - low <= 1e-6 * Math.abs(high)) [low, high] = [Math.min(2 * low, 0), Math.max(2 * high, 0) || (low < 0 ? 0 : 1)];
  if (roomAbove) high += (high - low) / 12;
  if (roomBelow) low -= (high - low) / 10;
  const rough = (high - low) / count, power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 2.5, 5, 10].find((factor) => factor * power >= rough);
  return multiples(Math.floor(low / step) * step, Math.ceil(high / step) * step, step).map((value) => [
    value,
    (value + 0).toLocaleString("en", { maximumSignificantDigits: 6, notation: Math.abs(value) >= 1e6 ? "compact" : "standard" }),
  ]);
}

export function hourTicks(text) {
  return (low, high, room) => {
    const hours = [0.25, 0.5, 1, 2, 3, 6, 12, 24, 48].find((step) => (high - low) / (step * HOUR) <= 1.4 * room) ?? 96;
    return multiples(low, high, hours * HOUR).map((x) => [x, text(x)]);
  };
}

export function dateTicks(low, high, room, period) {
  const days = (high - low) / DAY, step = [1, 2, 7, 14].find((count) => days / count <= room);
  if (step && period !== "month" && period !== "year") {
    const monday = 4 * DAY;
    return multiples(low - monday, high - monday, step * DAY)
      .map((x) => [x + monday, dateText(x + monday, step < 7 ? "weekday" : "date")]);
  }
  const fits = (count) => days / 30.4 / count <= room && (period !== "year" || count >= 12);
  const months = [1, 2, 3, 6, 12, 24, 60, 120].find(fits) ?? 600;
  const monthOf = (time) => 12 * new Date(1000 * time).getUTCFullYear() + new Date(1000 * time).getUTCMonth();
  return multiples(monthOf(low), monthOf(high), months)
    .map((month) => Date.UTC(Math.floor(month / 12), month % 12) / 1000)
    .filter((x) => x >= low)
    .map((x) => [x, dateText(x, months < 12 ? "month" : "year")]);
}
