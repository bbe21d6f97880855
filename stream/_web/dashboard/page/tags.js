// How a meter's summary is marked, wherever it is listed.

import { span } from "./dom.js";
import { amount, duration, words } from "./format.js";

// Amber starts at this share of the limit left at the peak, or at this probability of an overload.
const TIGHT = 0.05, POSSIBLE = 0.1;
const LIKELY = 0.5;

const worst = (...levels) => ["alarm", "warning"].find((each) => levels.includes(each)) ?? "";

export const limitText = (limit, unit) => amount(Math.abs(limit), unit) + (limit > 0 ? "" : " export");
export const isOverNow = ({ headroom_now }) => headroom_now < 0;
export const headroomLevel = ({ headroom, limit }) => worst(headroom < 0 && "alarm", headroom < TIGHT * Math.abs(limit) && "warning");
export const chanceLevel = ({ overload_probability: chance }) => worst(chance >= LIKELY && "alarm", chance >= POSSIBLE && "warning");
export const riskLevel = (summary) => worst(isOverNow(summary) && "alarm", headroomLevel(summary), chanceLevel(summary));
export const level = (summary) => worst(summary.alerts.length && "alarm", summary.stale && "warning", riskLevel(summary));

export function tags(summary) {
  const { alerts, stale, age_seconds, status, in_doubt, measured_share } = summary;
  const measured = Math.floor(100 * (measured_share ?? 1));
  return [
    ...(isOverNow(summary) ? [span("tag alarm", "over rating")] : []),
    ...alerts.map((kind) => span("tag alarm", words(kind))),
    ...(stale ? [span("tag warning", `stale ${duration(age_seconds)}`)] : []),
    ...(in_doubt ? [span("tag doubt", "in doubt")] : []),
    ...(status === "ok" ? [] : [span("tag plain", status)]),
    ...(measured < 100 ? [span("tag plain", `${measured} % measured`)] : []),
  ];
}
