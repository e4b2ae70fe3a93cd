// The chosen failure: each link's load under both policies, and what limits it.

import { follower } from "./api.js";
import { byId, element, fill, flagged, muted, table } from "./dom.js";
import { POLICIES, POLICY_NAMES, SHORT_LIST, load, percent, rate, scaleFor } from "./format.js";

const NAMED = 4;

/** @type {string[]} */ let chosen = [];
/** @type {Policy} The one that orders a long list. */ let shown = "robust";

const follow = follower(show, (message) => fill(byId("scenario"), heading(), muted(message)));

/**
 * @param {string[]} failed
 * @param {Policy} policy
 * @param {string | undefined} group The router or risk group that these links make up.
 */
export function showScenario(failed, policy, group) {
  [chosen, shown] = [group ? [`all of ${group}`] : failed, policy];
  follow(`scenarios/${failed.join("+") || "none"}`);
}

function heading() {
  const names = chosen.length > NAMED ? [...chosen.slice(0, NAMED - 1), `${chosen.length - NAMED + 1} more`] : chosen;
  const title = `If ${new Intl.ListFormat("en-GB").format(names)} ${chosen.length === 1 ? "fails" : "fail"}`;
  return element("h2", { "aria-live": "polite" }, chosen.length === 0 ? "With no failure" : title);
}

/** @param {Scenario} scenario */
function summary({ outcome, pessimistic_omega: pessimistic, floor, nothing_to_steer: nothingToSteer }) {
  /** @type {(omega: number) => Content} */
  const busiest = (omega) => flagged(percent(omega), omega > 1);
  const rows = POLICIES.map((policy) => {
    const { omega, delta, unreachable_bps: stranded } = outcome[policy];
    const atMost = pessimistic[policy];
    return [
      POLICY_NAMES[policy],
      atMost === null ? busiest(omega) : element("span", {}, busiest(omega), ", up to ", busiest(atMost)),
      percent(delta),
      flagged(stranded ? rate(stranded) : "–", stranded > 0),
    ];
  });
  const best = [muted("Best possible"), busiest(floor.omega), percent(floor.delta), ""];
  return table(["Policy", ">Busiest", ">Imbalance", ">Stranded"], nothingToSteer ? rows : [...rows, best]);
}

/** @param {Scenario} scenario */
function loads({ outcome, links }) {
  if (links.length > SHORT_LIST) links.sort((a, b) => b.utilization[shown] - a.utilization[shown]);
  const scale = scaleFor([outcome.robust.omega, outcome.default.omega]);
  const rows = links.map(({ name, state, capacity_bps: capacity, utilization }) => [
    element("span", { title: rate(capacity) }, name),
    ...POLICIES.map((policy) => (state === "up" ? load(utilization[policy], policy, scale, capacity) : muted(state))),
  ]);
  return table(["Link", ...POLICIES.map((policy) => POLICY_NAMES[policy])], rows);
}

/** @param {Scenario} scenario */
function show(scenario) {
  fill(
    byId("scenario"),
    heading(),
    element("div", { class: "summary" }, summary(scenario)),
    element("div", { class: "cause" }, element("h3", {}, "What limits the plan"), element("p", {}, scenario.why)),
    element("div", { class: "scrolls", tabindex: "0" }, loads(scenario)),
  );
}
