// The worst scenarios as a list, since a heat map of many links hides them.

import { ask } from "./api.js";
import { byId, element, fill, flagged, table } from "./dom.js";
import { POLICIES, POLICY_NAMES, percent, rate } from "./format.js";
import { choose } from "./heatmap.js";

const LISTED = 8;

/** @type {number | undefined} */ let shownAt;

/** @param {Status} status */
export async function showWorst({ figures, policy_in_force: inForce }) {
  byId("worst").hidden = !figures;
  if (!figures || figures.scored_at === shownAt) return;
  /** @type {{scenarios: Scenario[]}} */
  const { scenarios } = await ask(`scenarios?limit=${LISTED}`);
  shownAt = figures.scored_at;
  const rows = scenarios.map(({ name, failed, outcome, floor, nothing_to_steer: nothingToSteer }) => {
    const stranded = outcome[inForce].unreachable_bps;
    // On a narrow screen a name breaks between links, and not at their hyphens.
    const parts = (failed.length === 0 ? "No failure" : name).split(/(?=\+)/).map((part) => element("span", {}, part));
    return [
      element("button", { value: failed.join() }, ...parts),
      ...POLICIES.map((policy) => flagged(percent(outcome[policy].omega), outcome[policy].omega > 1)),
      nothingToSteer ? "–" : percent(floor.omega),
      flagged(stranded ? rate(stranded) : "–", stranded > 0),
    ];
  });
  const headings = ["Failure", ...POLICIES.map((policy) => `>${POLICY_NAMES[policy]}`), ">Best possible", ">Stranded"];
  fill(byId("worst-list"), table(headings, rows));
}

byId("worst-list").addEventListener("click", ({ target }) => {
  const button = target instanceof Element && target.closest("button");
  if (!button) return;
  choose(button.value.split(",").filter(Boolean));
  byId("scenario").scrollIntoView({ block: "nearest" });
});
