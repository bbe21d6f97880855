// Small pieces that the panels are made of.

import { element, patchChildren } from "./chart/elements.js";

export const byId = (id) => document.getElementById(id);
export const span = (className, ...children) => element("span", { class: className }, ...children);

export const fill = (id, ...children) => patchChildren(byId(id), ...children);
export const bar = (share) => element("span", { class: "bar", style: `--share:${Math.min(share, 1) * 100}%` });
export const addressOf = (meter) => `#${new URLSearchParams({ meter })}`;

export function setText(id, text, className) {
  fill(id, ...(text ? [text] : []));
  if (className !== undefined) byId(id).className = className;
}
