// The heat map: which policy it shows, and which failure is chosen.

import { ask } from "./api.js";
import { byId, element, fill } from "./dom.js";
import { percent, rate } from "./format.js";
import { Grid } from "./grid.js";
import { showScenario } from "./scenario.js";

/** The legend in index.html names it. */
const FAR_OVER = 1.25;
/** With more links than this, the map takes most of the width. */
const SMALL_MAP = 12;

const grid = new Grid(byId("grid"), choose);
/** @type {Heatmap | undefined} */ let map;
/** @type {Policy} */ let policy = "robust";
/** @type {string[]} */ let chosen = [];
/** @type {string[]} */ let worst = [];

/** @param {Status} status */
export async function showHeatmap({ figures, policy_in_force: inForce }) {
  if (!figures) map = undefined;
  else if (figures.scored_at !== map?.scored_at) {
    const fresh = await ask("heatmap");
    const kinds = figures.exposure.map((kind) => kind.outcome[inForce]);
    worst = kinds.reduce((a, b) => (b.omega > a.omega ? b : a), kinds[0])?.worst ?? [];
    if (!map || !chosen.every((link) => fresh.links.includes(link))) chosen = worst;
    if (inForce !== map?.policy_in_force) policy = inForce;
    map = fresh;
    paint();
  }
  byId("failures").hidden = !map;
  if (map) choose(chosen);
}

/** @param {string[]} failed */
export function choose(failed) {
  chosen = failed;
  grid.select(failed);
  showGroups();
  const group = map?.groups.find(({ links }) => links.length > 1 && links.join() === failed.join());
  showScenario(failed, policy, group?.name);
}

/** @param {number} omega */
function heatOf(omega) {
  if (omega > 1) return { heat: omega > FAR_OVER ? "far-over" : "over", style: "" };
  return { heat: "within", style: `--load: ${percent(omega)};` };
}

function paint() {
  if (!map) return;
  const { links, down, omega, unreachable_bps: unreachable } = map;
  byId("failures").hidden = false;
  byId("failures").classList.toggle("large", links.length > SMALL_MAP);
  for (const input of byId("policy").querySelectorAll("input")) input.checked = input.value === policy;
  grid.setLinks(links);
  grid.paint((row, column) => {
    const [value, stranded] = [omega[policy][row][column], unreachable[policy][row][column]];
    const failed = row === column ? links[row] : `${links[column]} and ${links[row]}`;
    if (value === null) {
      const why = down.includes(links[row]) || down.includes(links[column]) ? "down already" : "not scored";
      return { heat: "none", style: "", strands: false, figure: "–", label: `${failed}: ${why}` };
    }
    const harms = `${value > FAR_OVER ? ", far overloaded" : value > 1 ? ", overloaded" : ""}${stranded ? `, ${rate(stranded)} stranded` : ""}`;
    const figure = percent(value);
    return { ...heatOf(value), strands: Boolean(stranded), figure, label: `${failed}: ${figure}${harms}` };
  }, down);
}

/** Buttons for the scenarios that have no cell, and for the worst one. */
function showGroups() {
  /** @type {(failed: string[], ...content: Content[]) => HTMLElement} */
  const button = (failed, ...content) => {
    const pressed = String(failed.join() === chosen.join());
    return element("button", { value: failed.join(), title: failed.join(", "), "aria-pressed": pressed }, ...content);
  };
  const groups = (map?.groups ?? []).map(({ name, links, outcome }) => {
    const { omega, unreachable_bps: stranded } = outcome[policy];
    const { heat, style } = heatOf(omega);
    const figure = element("b", { "data-heat": heat, style }, percent(omega));
    figure.toggleAttribute("data-strands", stranded > 0);
    return button(links, `All of ${name}`, figure);
  });
  fill(byId("groups"), button([], "No failure"), button(worst, "Worst case"), ...groups);
}

byId("groups").addEventListener("click", ({ target }) => {
  const button = target instanceof Element && target.closest("button");
  if (button) choose(button.value.split(",").filter(Boolean));
});

byId("policy").addEventListener("change", ({ target }) => {
  policy = /** @type {Policy} */ (/** @type {HTMLInputElement} */ (target).value);
  paint();
  choose(chosen);
});

window.addEventListener("resize", paint);
