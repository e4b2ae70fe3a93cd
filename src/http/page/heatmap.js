// The heat map: which policy it shows, and which failure is chosen.

import { ask } from "./api.js";
import { byId, element, fill } from "./dom.js";
import { percent, rate } from "./format.js";
import { Grid } from "./grid.js";
import { showScenario } from "./scenario.js";

/** The upper edge of each colour but the last; the legend in index.html names them. */
const HEAT_STEPS = [0.5, 0.7, 0.85, 1, 1.25];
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
function choose(failed) {
  chosen = failed;
  grid.select(failed);
  showGroups();
  showScenario(failed);
}

/** @param {number} omega */
function heatOf(omega) {
  return String(HEAT_STEPS.filter((step) => omega > step).length);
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
      return { heat: "none", strands: false, figure: "–", label: `${failed}: ${why}` };
    }
    const harms = `${value > 1 ? ", overloaded" : ""}${stranded ? `, ${rate(stranded)} stranded` : ""}`;
    const figure = percent(value);
    return { heat: heatOf(value), strands: Boolean(stranded), figure, label: `${failed}: ${figure}${harms}` };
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
    const figure = element("b", { "data-heat": heatOf(omega) }, percent(omega));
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
  showGroups();
});

window.addEventListener("resize", paint);
