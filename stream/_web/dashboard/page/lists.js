// The lists of totals, meters, members and alerts: links that keep their places while a reader is at them.

import { element } from "./chart/elements.js";
import { addressOf, byId, fill } from "./dom.js";
import { count } from "./format.js";

const MOST_HELD = 200; // a pointer may be left on a list for days

const shown = new Map(); // by the list's id

/**
 * `rows` are [{key, meter, className, current, cells}], the first of `matched`.
 *
 * A new `subject`, such as another search, makes it another list, whose order need not be held.
 */
export function showList(id, rows, matched, subject = "") {
  const list = byId(id), before = shown.get(id), isSame = before?.subject === subject;
  const placed = isSame && isInUse(list) ? inPlacesOf(before.rows, rows) : rows;
  shown.set(id, { subject, rows: placed, unlisted: matched - rows.length });
  fill(id, ...placed.map(({ meter, key = meter, className = "", current = false, cells }) => element(
    "a", { "data-key": key, href: addressOf(meter), title: meter, class: className, "aria-current": current }, ...cells,
  )));
  if (!isSame) list.scrollTop = 0;
  list.closest(".panel").classList.toggle("held", placed.some((row, place) => row !== rows[place]));
  list.onscroll = () => showMore(id);
  showMore(id);
}

/** A click leaves its focus behind, and a tap its hover, so neither of those counts. */
function isInUse(list) {
  const selection = getSelection();
  return (matchMedia("(hover: hover)").matches && list.parentNode.matches(":hover"))
    || list.matches(":has(:focus-visible)")
    || (!selection.isCollapsed && list.contains(selection.anchorNode));
}

/** New rows go last. One that has gone stays, faded, or the rest would move up. */
function inPlacesOf(before, rows) {
  const keyOf = (row) => row.key ?? row.meter;
  const places = new Map(before.map((row) => [keyOf(row), { ...row, className: "gone" }]));
  for (const row of rows) places.set(keyOf(row), row);
  return [...places.values()].slice(0, MOST_HELD);
}

/** A phone or a Mac shows no scroll bar, so a button tells of the rows below. */
function showMore(id) {
  const list = byId(id), button = list.nextElementSibling, { bottom } = list.getBoundingClientRect();
  const below = [...list.children].filter((row) => row.getBoundingClientRect().bottom > bottom + 8).length;
  button.hidden = !below;
  button.textContent = `${count(below + shown.get(id).unlisted)} more ↓`;
  button.onclick = () => list.scrollBy(0, 0.8 * list.clientHeight);
}
