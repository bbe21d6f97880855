// Line charts in SVG, for every page.

import { amount, valueTicks } from "./axes.js";
import { element, patchChildren } from "./elements.js";

// By host, so that a tooltip outlives a redraw: a mouse's {offset} in pixels, or the {x} that a finger or a key chose.
const readingPlaces = new WeakMap();

/**
 * Draw a chart in `host`, which has the class "chart", and return its frame.
 *
 * title, xs    what it shows, and the rising x of each point
 * lines        [{name, colour, values}], a value or null for each x. Optional: width, dash, className,
 *              lows (a band up to `values`), bars, and bridge (the longest hole that is drawn across)
 * ticks        (low, high, room) => [[x, text, className]], where about `room` labels fit
 * label        x => the tooltip's heading
 *
 * Optional:
 * height, range: [from, to], fromZero, unit, format(value), pick(x) for a click or Enter
 * under        the frame of a chart above, to line up with. That chart's x labels serve both
 * spans        [{from, to, className}], shaded
 * levels       [{value, text, className}], ruled across
 * moments      [{x, text}], ruled upright
 * dots         [{x, value, colour, className}], with `text` written over the value `above`, or under `below`
 * hidden       a set of lines' names. It adds a legend, whose buttons change the set and call redraw()
 */
export function drawChart(host, options) {
  const lines = options.lines.filter((line) => !options.hidden?.has(line.name));
  const chart = { height: 250, format: (value) => amount(value), spans: [], levels: [], moments: [], dots: [], ...options, lines };
  const frame = makeFrame(host, chart);
  const index = pointAt(readingPlaces.get(host), frame, chart.xs);
  const controls = chart.xs.length ? readingControls(host, frame, chart, index, () => drawChart(host, options)) : {};
  const svg = element(
    "svg", { viewBox: `0 0 ${frame.width} ${chart.height}`, role: "img", "aria-label": chart.title, ...controls },
    ...chart.spans.map((span) => shade(frame, span)),
    ...valueAxis(frame, chart),
    ...xAxis(frame, chart),
    ...lines.map((line) => curve(frame, chart.xs, line)).reverse(), // the first line lies on top
    ...markers(frame, chart),
    ...(index === null ? [] : [upright(frame, "cursor", frame.x(chart.xs[index]))]),
  );
  patchChildren(host, svg, ...(options.hidden ? [legend(host, options)] : []), ...(index === null ? [] : [tooltip(frame, chart, index)]));
  return frame;
}

function makeFrame(host, { xs, lines, levels, moments, dots, height, range, fromZero, unit, under }) {
  const em = parseFloat(getComputedStyle(host).fontSize), width = host.clientWidth;
  const values = [...lines.flatMap((line) => [...line.values, ...(line.lows ?? [])]), ...levels.map((level) => level.value)];
  const isLabelled = levels.length > 0 || dots.some((dot) => dot.text);
  const count = height > 11 * em ? 3 + height / (8 * em) : height > 4 * em ? 2 : 1;
  const roomBelow = dots.some((dot) => "below" in dot);
  const ticks = valueTicks(values.filter((value) => value !== null), { count, fromZero, roomAbove: isLabelled, roomBelow });
  const left = under?.left ?? em * (1.5 + 0.64 * Math.max(5, ...ticks.map(([, text]) => text.length)));
  const [right, top, bottom] = [width - 1.6 * em, (unit || moments.length ? 1.9 : 0.7) * em, height - (under ? 0.7 : 2) * em];
  const [first, last] = range ?? [xs[0], xs.at(-1)], [[lowest], [highest]] = [ticks[0], ticks.at(-1)];
  return {
    em, width, left, right, top, bottom, first, last, ticks,
    x: (x) => left + (right - left) * (last > first ? (x - first) / (last - first) : 0.5),
    y: (value) => bottom - ((bottom - top) * (value - lowest)) / (highest - lowest),
  };
}

const caption = (className, x, y, anchor, text) => element("text", { class: className, x, y, "text-anchor": anchor }, text);
const across = (frame, className, y) => element("line", { class: className, x1: frame.left, x2: frame.right, y1: y, y2: y });
const upright = (frame, className, x) => element("line", { class: className, x1: x, x2: x, y1: frame.top, y2: frame.bottom });
const swatch = ({ colour, lows }) => element("i", { class: "swatch", style: `background:${colour};opacity:${lows ? 0.25 : 1}` });

function shade(frame, { from, to, className }) {
  const [x, end] = [from, to].map((edge) => frame.x(Math.min(Math.max(edge, frame.first), frame.last)));
  return element("rect", { class: className, x, width: Math.max(end - x, 2), y: frame.top, height: frame.bottom - frame.top });
}

function valueAxis(frame, { unit }) {
  const x = frame.left - 0.8 * frame.em;
  const ticks = frame.ticks.flatMap(([value, text], index) => [
    across(frame, value === 0 && index > 0 ? "zero" : "grid", frame.y(value)),
    caption("", x, frame.y(value) + 0.35 * frame.em, "end", text),
  ]);
  return unit ? [...ticks, caption("", 0, 0.9 * frame.em, "start", unit)] : ticks;
}

function xAxis(frame, { ticks, under }) {
  return ticks(frame.first, frame.last, (frame.right - frame.left) / (6.8 * frame.em)).flatMap(([at, text, className = ""]) => {
    const x = frame.x(at), middle = Math.min(x, frame.width - 0.36 * frame.em * text.length);
    return [upright(frame, "grid", x), ...(under ? [] : [caption(className, middle, frame.bottom + 1.5 * frame.em, "middle", text)])];
  });
}

/** The runs of indexes that have a value. A hole of up to `bridge` points is drawn across. */
function runs(values, bridge = 0) {
  const found = [];
  values.forEach((value, index) => {
    if (value === null) return;
    if (!found.length || index - found.at(-1).at(-1) > 1 + bridge) found.push([]);
    found.at(-1).push(index);
  });
  return found;
}

function curve(frame, xs, { values, lows, bars, bridge, colour, width = 1.5, dash = "none", className = "" }) {
  const point = (heights) => (index) => `${frame.x(xs[index]).toFixed(1)},${frame.y(heights[index]).toFixed(1)}`;
  const outline = (run) => {
    const top = run.map(point(values));
    if (bars) return top.map((place) => `M${place}V${frame.y(0)}`).join("");
    // "h0" leaves a dot where a point stands alone.
    return `M${top.join("L")}` + (lows ? `L${run.map(point(lows)).reverse().join("L")}Z` : "h0");
  };
  const d = runs(values, bridge).map(outline).join("");
  if (lows) return element("path", { d, class: `area ${className}`, style: `fill:${colour}` });
  const barWidth = Math.min(Math.max(0.7 * (frame.x(xs[1] ?? xs[0]) - frame.x(xs[0])), 1), 12);
  const style = `stroke:${colour};stroke-width:${bars ? barWidth : width};stroke-dasharray:${dash}`;
  return element("path", { d, class: `${bars ? "bars" : "line"} ${className}`, style });
}

function markers(frame, { moments, levels, dots }) {
  const { em } = frame;
  const dot = ({ x, value, colour, className = "", text, above = value, below }) => {
    const cx = frame.x(x), circle = element("circle", { cx, cy: frame.y(value), r: 0.45 * em, style: `fill:${colour}` });
    if (!text) return [circle];
    const halfWidth = 0.32 * em * text.length, middle = Math.max(Math.min(cx, frame.right - halfWidth), frame.left + halfWidth);
    const y = below === undefined ? frame.y(above) - 0.8 * em : frame.y(below) + 1.5 * em;
    return [circle, caption(`strong ${className}`, middle, y, "middle", text)];
  };
  return [
    ...moments.flatMap(({ x, text }) => [upright(frame, "moment", frame.x(x)), caption("strong", frame.x(x), 1.2 * em, "middle", text)]),
    ...levels.flatMap(({ value, text, className = "" }) => [
      across(frame, `level ${className}`, frame.y(value)),
      caption(className, frame.left + 0.6 * em, frame.y(value) - 0.5 * em, "start", text),
    ]),
    ...dots.flatMap(dot),
  ];
}

function legend(host, options) {
  const toggle = (name) => () => {
    if (!options.hidden.delete(name)) options.hidden.add(name);
    (options.redraw ?? (() => drawChart(host, options)))();
  };
  return element("div", { class: "legend" }, ...options.lines.map((line) => element(
    "button", { "aria-pressed": !options.hidden.has(line.name), onclick: toggle(line.name) }, swatch(line), line.name,
  )));
}

/** The index of the point nearest to a reading place, or null. */
function pointAt(place, frame, xs) {
  if (!place || !xs.length) return null;
  const offset = place.offset ?? frame.x(place.x), distance = (index) => Math.abs(frame.x(xs[index]) - offset);
  return xs.reduce((best, _, index) => (distance(index) < distance(best) ? index : best), 0);
}

/** The attributes that let a mouse, a finger or the keys choose the point whose values are shown. */
function readingControls(host, frame, { xs, moments, pick }, index, redraw) {
  const read = (place) => {
    readingPlaces.set(host, place);
    if (pointAt(place, frame, xs) !== index) redraw();
  };
  const under = (event) => ({ offset: event.clientX - event.currentTarget.getBoundingClientRect().left });
  const xUnder = (event) => xs[pointAt(under(event), frame, xs)];
  const point = (event) => read(event.pointerType === "mouse" ? under(event) : { x: xUnder(event) });
  const from = index ?? pointAt({ x: moments[0]?.x ?? xs[0] }, frame, xs), leap = Math.ceil(xs.length / 12);
  const targets = { ArrowLeft: from - 1, ArrowRight: from + 1, PageUp: from - leap, PageDown: from + leap, Home: 0, End: Infinity };
  return {
    tabindex: 0,
    "aria-description": "The left and right arrow keys read its values.",
    onpointermove: point,
    onpointerdown: (event) => {
      point(event);
      // A finger leaves as it lifts, so its values stay until the focus goes elsewhere.
      if (event.pointerType !== "mouse") event.currentTarget.focus({ preventScroll: true });
    },
    onpointerleave: () => { if (readingPlaces.get(host)?.offset !== undefined) read(null); },
    onpointercancel: () => read(null),
    onfocus: (event) => { if (index === null && event.target.matches(":focus-visible")) read({ x: xs[from] }); },
    onblur: () => read(null),
    onclick: (event) => { pick?.(xUnder(event)); },
    onkeydown: (event) => {
      if (event.key === "Escape") read(null);
      if (event.key === "Enter") pick?.(xs[from]);
      if (!(event.key in targets) || event.altKey || event.ctrlKey || event.metaKey) return;
      event.preventDefault();
      read({ x: xs[Math.min(Math.max(targets[event.key], 0), xs.length - 1)] });
    },
  };
}

function tooltip(frame, { xs, lines, label, format }, index) {
  const rows = lines.filter((line) => line.values[index] !== null).map((line) => element(
    "p", {},
    element("span", {}, swatch(line), line.name),
    element("span", {}, (line.lows ? `${format(line.lows[index])} to ` : "") + format(line.values[index])),
  ));
  // Beside the cursor, but within the chart: 100% is the tooltip's own width.
  const x = frame.x(xs[index]);
  const left = x < frame.width / 2 ? `min(${x + 12}px, ${frame.width}px - 100%)` : `max(${x - 12}px - 100%, 0px)`;
  return element(
    "div", { class: "tip", "data-key": "tip", role: "status", style: `transform:translateX(${left})` },
    element("b", {}, label(xs[index])), ...rows,
  );
}
