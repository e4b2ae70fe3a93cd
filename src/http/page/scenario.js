// The chosen failure: each link's load under both policies, and what limits it.

import { follower } from "./api.js";
import { byId, element, facts, fill, flagged, muted, table } from "./dom.js";
import { POLICY_NAMES, load, percent, rate, scaleFor } from "./format.js";

/** With more links than this, the fullest come first. */
const SHORT_LIST = 12;
const NAMED = 4;

/** @type {string[]} */ let chosen = [];

const follow = follower(show, (message) => fill(byId("scenario"), heading(), muted(message)));

/** @param {string[]} failed */
export function showScenario(failed) {
  chosen = failed;
  follow(`scenarios/${failed.join("+") || "none"}`);
}

function heading() {
  const names = chosen.length > NAMED ? [...chosen.slice(0, NAMED - 1), `${chosen.length - NAMED + 1} more`] : chosen;
  const title = `If ${new Intl.ListFormat("en-GB").format(names)} ${chosen.length === 1 ? "fails" : "fail"}`;
  return element("h2", { "aria-live": "polite" }, chosen.length === 0 ? "With no failure" : title);
}

/** @param {Figures} figures */
function describe({ omega, delta, unreachable_bps: stranded }) {
  const text = `busiest link ${percent(omega)}, imbalance ${percent(delta)}`;
  return flagged(stranded > 0 ? `${text}, ${rate(stranded)} stranded` : text, omega > 1 || stranded > 0);
}

/** @param {Scenario} scenario */
function show({ outcome, floor, why, links, policy_in_force: inForce }) {
  if (links.length > SHORT_LIST) links.sort((a, b) => b.utilization[inForce] - a.utilization[inForce]);
  const scale = scaleFor([outcome.robust.omega, outcome.default.omega]);
  const rows = links.map(({ name, state, capacity_bps: capacity, utilization }) => {
    /** @param {Policy} policy */
    const cell = (policy) =>
      state === "up"
        ? load(utilization[policy], policy, scale, capacity)
        : element("span", { class: "load" }, muted(state));
    return [element("span", { title: rate(capacity) }, name), cell("default"), cell("robust")];
  });
  fill(
    byId("scenario"),
    heading(),
    facts([
      [POLICY_NAMES.robust, describe(outcome.robust)],
      [POLICY_NAMES.default, describe(outcome.default)],
      ["Best possible", `busiest link ${percent(floor.omega)}`],
    ]),
    element("div", { class: "cause" }, element("h3", {}, "What limits the plan"), element("p", {}, why)),
    element(
      "div",
      { class: "scrolls", tabindex: "0" },
      table(["Link", POLICY_NAMES.default, POLICY_NAMES.robust], rows),
    ),
  );
}
