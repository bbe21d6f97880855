// The panels of the totals, and of the chosen total's members.

import { element } from "./chart/elements.js";
import { byId, setText, span } from "./dom.js";
import { amount, chance, clock, count, duration, instant, number, rounded, signed } from "./format.js";
import { showList } from "./lists.js";
import { chanceLevel, headroomLevel, isOverNow, level, limitText, riskLevel, tags } from "./tags.js";

export function showTotals({ totals, matched }, chosen) {
  byId("totals-panel").hidden = matched === 0;
  setText("totals-note", matched > totals.length ? `The first ${totals.length} of ${count(matched)}. Search for the others.` : "");
  showList("totals", totals.map((total) => ({
    meter: total.meter, className: level(total), current: total.meter === chosen,
    cells: [
      span("name", total.meter),
      span("load", loadText(total)),
      ...(total.limit === null ? [] : [gauge(total)]),
      span("outlook", ...outlook(total)),
      span("marks", ...tags(total)),
    ],
  })), matched);
}

function loadText({ actual, limit_now, unit }) {
  if (limit_now === null) return amount(actual, unit);
  return `${number(limit_now > 0 ? actual : -actual)} of ${limitText(limit_now, unit)}`;
}

/**
 * The bar runs in the direction of the limit that binds, or of the one that is passed now, and has a mark at it.
 * Its solid part is the load, and its pale part reaches the peak.
 */
function gauge(total) {
  const limit = isOverNow(total) ? total.limit_now : total.limit, sign = limit > 0 ? 1 : -1;
  const [load, peak, rating] = [total.actual, total.peak, limit].map((value) => Math.max(sign * value, 0));
  const full = Math.max(load, peak, rating) || 1;
  const style = Object.entries({ load, peak, rating }).map(([name, value]) => `--${name}-at:${(100 * value) / full}%`).join(";");
  return element("span", { class: `gauge ${riskLevel(total)}${isOverNow(total) ? " over" : ""}`, style });
}

function outlook(total) {
  const { headroom, limit, peak, peak_at, overload_probability, unit, timezone } = total;
  const when = clock(timezone).when(instant(peak_at));
  if (limit === null) return [span("", `Peak ${amount(peak, unit)}, ${when}`)];
  const room = span(`room ${headroomLevel(total)}`, `${amount(Math.abs(rounded(headroom, limit || peak)), unit)} ${headroom < 0 ? "over" : "headroom"}`);
  const risk = span("", span(`room ${chanceLevel(total)}`, chance(overload_probability)), " risk");
  return [
    span("", room, limit === total.limit_now ? "" : ` ${headroom < 0 ? "" : "of "}${limitText(limit, unit)}`),
    ...(overload_probability === null ? [] : [risk]),
    span("when", `at the peak, ${when}`),
  ];
}

/** `breakdown` is of the chosen total, or of the total that the chosen meter is in. */
export function showMembers(breakdown, chosen) {
  byId("members-panel").hidden = !breakdown;
  if (!breakdown) return;
  const { total, members, matched, miss, lead_seconds } = breakdown;
  const largest = Math.max(...members.map((member) => Math.abs(member.miss)), Math.abs(miss)) || 1;
  setText("members-of", `of ${total.meter}`);
  setText("members-miss", miss === null
    ? "No earlier forecast covers the last hour."
    : `In the last hour the total was ${amount(Math.abs(miss), total.unit)} ${miss < 0 ? "below" : "above"} its forecast of ${duration(lead_seconds)} before.`);
  showList("members", members.map((member) => ({
    meter: member.meter, className: level(member), current: member.meter === chosen,
    cells: [
      span("name", member.meter),
      span("error", signed(member.miss, largest)),
      span("", span("load", amount(member.actual, member.unit)), " ", ...(member.subtracted ? [span("tag plain", "subtracted")] : []), ...tags(member)),
      fromMiddle(member.miss / largest),
    ],
  })), matched, total.meter);
  const unseen = (total.member_count ?? matched) - matched;
  const notes = [
    matched > members.length && `The first ${members.length} of ${count(matched)}.`,
    unseen > 0 && `No forecast has been read for ${count(unseen)} more.`,
  ];
  setText("members-note", notes.filter(Boolean).join(" "));
}

function fromMiddle(share) {
  const [from, to] = [Math.min(share, 0), Math.max(share, 0)].map((edge) => 50 + 50 * edge);
  return element("span", { class: "bar two-way", style: `--from:${from}%;--share:${to}%` });
}
