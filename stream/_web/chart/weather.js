// The weather, as low charts that line up under a chart of the load.

import { drawChart } from "./chart.js";
import { element, patchChildren } from "./elements.js";

// Those that usually explain most of the load come first. Another channel is drawn too, after these.
const CHANNEL_COLOURS = { irradiance: "#c9b458", temperature: "#d986b8", wind_speed: "#6fa8c9", humidity: "#7fb5a0" };
const SHOWN_AT_FIRST = 2;

const chosenChannels = new Map(); // by name, whether a reader has switched it on or off

/**
 * `channels` is [{name, unit, values}], with a value or null for each of `options.xs`. `options` are those of
 * the load's chart, with `under` for its frame. `redraw` is called when a button adds or removes a chart.
 */
export function drawWeather(host, channels, options, redraw) {
  const shown = shownChannels(channels);
  const buttons = inOrder(channels).map((channel) => element(
    "button",
    { "aria-pressed": shown.includes(channel), onclick: () => { chosenChannels.set(channel.name, !shown.includes(channel)); redraw(); } },
    element("i", { class: "swatch", style: `background:${channelColour(channel)}` }), `${channelTitle(channel)}, ${channel.unit}`,
  ));
  const chartOf = ({ name }) => [...host.children].find((child) => child.dataset.key === name) ?? element("div", { class: "chart", "data-key": name });
  patchChildren(host, ...shown.map(chartOf), element("div", { class: "legend" }, ...buttons));
  shown.forEach((channel, index) => drawChart(host.children[index], {
    ...options, title: channelTitle(channel), unit: "", moments: [], levels: [], dots: [], hidden: undefined,
    format: (value) => `${+value.toFixed(1)} ${channel.unit}`,
    lines: [{ name: channelTitle(channel), colour: channelColour(channel), values: channel.values, className: channel.name, bridge: options.bridge }],
  }));
}

export function shownChannels(channels) {
  return inOrder(channels).filter(({ name }, place) => chosenChannels.get(name) ?? place < SHOWN_AT_FIRST);
}

const channelTitle = ({ name }) => name[0].toUpperCase() + name.slice(1).replaceAll("_", " ");
const channelColour = ({ name }) => CHANNEL_COLOURS[name] ?? "var(--muted)";

function inOrder(channels) {
  const order = [...Object.keys(CHANNEL_COLOURS), ...channels.map(({ name }) => name)];
  return channels.toSorted((a, b) => order.indexOf(a.name) - order.indexOf(b.name));
}
