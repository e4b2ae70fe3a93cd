// The plot of the last days: the worst that a failure would do with each period's traffic.

import { ask } from "./api.js";
import { byId, element, fill } from "./dom.js";
import { POLICIES, percent } from "./format.js";

const HOUR = 3600;
const TIME_STEPS = [10, 60, 600, HOUR, 3 * HOUR, 6 * HOUR, 24 * HOUR, 48 * HOUR];
const MOST_TIME_TICKS = 7;

/** When the figures on show were scored. */
let shown = 0;

/** @param {Status} status */
export async function showDays({ figures }) {
  const hasHistory = figures !== null && figures.peak.length > 0;
  if (hasHistory && figures.scored_at !== shown) {
    draw(await ask("days"));
    shown = figures.scored_at;
  }
  byId("days").hidden = !hasHistory;
}

/** @param {RememberedDays} days */
function draw({ times, worst_omega: omegas }) {
  const [start, end] = [times[0], times[times.length - 1]];
  const highest = Math.max(1.1, ...omegas.robust, ...omegas.default);
  const step = Math.ceil(highest / 2.5) / 2;
  const top = Math.ceil(highest * 10) / 10;
  const x = (/** @type {number} */ time) => (100 * (time - start)) / (end - start || 1);
  const y = (/** @type {number} */ omega) => 100 - (100 * omega) / top;

  const levels = Array.from({ length: Math.floor(top / step) + 1 }, (_, tick) => tick * step);
  const svg = shape("svg", { viewBox: "0 0 100 100", preserveAspectRatio: "none", "aria-hidden": "true" });
  svg.append(...levels.map((level) => shape("path", { class: "grid", d: `M0 ${y(level)}H100` })));
  svg.append(shape("path", { class: "limit", d: `M0 ${y(1)}H100` }));
  for (const policy of [...POLICIES].reverse()) {
    const points = times.map((time, at) => `${x(time).toFixed(2)},${y(omegas[policy][at]).toFixed(2)}`);
    svg.append(shape("polyline", { class: policy, points: points.join(" ") }));
  }
  const levelLabels = levels.map((level) =>
    element("span", { class: "level", style: `top: ${y(level)}%;` }, percent(level)),
  );
  const timeLabels = timeTicks(start, end).map(([time, text]) =>
    element("span", { class: "time", style: `left: ${x(time)}%;` }, text),
  );
  const [robust, alone] = POLICIES.map((policy) => percent(Math.max(...omegas[policy])));
  byId("plot").setAttribute("aria-label", `At most ${robust} with the plan, and ${alone} with BGP alone`);
  fill(byId("plot"), svg, ...levelLabels, ...timeLabels);
}

/**
 * Round times on the viewer's clock, each with its label.
 * @param {number} start
 * @param {number} end
 * @returns {[number, string][]}
 */
function timeTicks(start, end) {
  const step = TIME_STEPS.find((step) => (end - start) / step <= MOST_TIME_TICKS) ?? 48 * HOUR;
  const zone = new Date(end * 1000).getTimezoneOffset() * 60;
  const first = Math.ceil((start - zone) / step) * step + zone;
  /** @type {Intl.DateTimeFormatOptions} */
  const style =
    step >= 24 * HOUR ? { weekday: "short" } : { timeStyle: step < 60 ? "medium" : "short", hourCycle: "h23" };
  const times = Array.from({ length: Math.floor((end - first) / step) + 1 }, (_, tick) => first + tick * step);
  return times.map((time) => [time, new Date(time * 1000).toLocaleString("en", style)]);
}

/**
 * @param {string} tag
 * @param {Record<string, string>} attributes
 */
function shape(tag, attributes) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  return made;
}
