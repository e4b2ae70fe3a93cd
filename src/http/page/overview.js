// The top of the page: the verdict, and the worst that each kind of failure can do.

import { byId, element, fill, flagged, muted } from "./dom.js";
import { POLICIES, POLICY_NAMES, ago, bar, count, percent, rate, scaleFor } from "./format.js";

/**
 * @param {Verdict} verdict
 * @param {string[]} caveats
 */
export function showVerdict({ level, headline, detail }, caveats) {
  byId("verdict").dataset.level = level;
  fill(byId("headline"), headline);
  fill(byId("verdict-detail"), detail);
  fill(byId("caveats"), ...caveats.map((caveat) => element("li", {}, caveat)));
  document.title = `${headline} · evenkeel`;
}

/** @param {Status} status */
export function showOverview({ verdict, caveats, figures, plan, time, policy_in_force: inForce }) {
  showVerdict(verdict, caveats);
  const pulse = [
    plan && `Plan ${plan.id} ${inForce === "robust" ? "steers" : "would steer"} ${count(plan.steered)} prefixes`,
    figures && `${rate(figures.demand_bps)}, scored ${ago(time - figures.scored_at)}`,
  ];
  fill(byId("pulse"), pulse.filter(Boolean).join(" · "));
  if (!figures) return fill(byId("exposure"));

  const { now, actual, exposure, peak } = figures;
  const outcomes = [now, ...exposure.map((kind) => kind.outcome), ...peak.map(outcomeOf)];
  const scale = scaleFor(outcomes.flatMap((outcome) => [outcome.robust.omega, outcome.default.omega]));
  /** @type {(title: string, omega: number, outcome: ByPolicy<{omega: number}>, ...rest: Content[]) => HTMLElement} */
  const card = (title, omega, outcome, ...rest) => {
    const figure = element("strong", { class: omega > 1 ? "trouble" : "" }, percent(omega));
    const versus = POLICIES.flatMap((policy) => [
      muted(policy === "robust" ? "Plan" : POLICY_NAMES[policy]),
      bar(outcome[policy].omega, policy, scale),
      element("span", {}, percent(outcome[policy].omega)),
    ]);
    const parts = [
      element("p", {}, figure, " ", muted("busiest link")),
      element("div", { class: "versus" }, ...versus),
    ];
    return element("section", { class: "card" }, element("h2", {}, title), ...parts, ...rest);
  };
  const { delta, unreachable_bps: stranded } = actual;
  const remark = stranded > 0 ? flagged(`${rate(stranded)} has no route`, true) : muted(`Imbalance ${percent(delta)}`);
  const cards = exposure.map((kind) =>
    card(titleOf(kind), kind.actual.omega, kind.outcome, harm(kind), ...ifTiesFallBadly(kind)),
  );
  const busiest = [...peak].sort((a, b) => b.actual_omega - a.actual_omega)[0];
  if (busiest) {
    const when = muted(`As it was ${ago(time - busiest.at)}`);
    cards.push(card("Worst at the busy time", busiest.actual_omega, outcomeOf(busiest), when));
  }
  fill(byId("exposure"), card("Now", actual.omega, now, remark, ...ifTiesFallBadly(figures)), ...cards);
}

/** @param {{pessimistic_omega: number | null}} figures */
function ifTiesFallBadly({ pessimistic_omega: omega }) {
  return omega === null ? [] : [element("p", {}, flagged(`Up to ${percent(omega)} if ties fall badly`, omega > 1))];
}

/** @param {PeakFigures} peak */
function outcomeOf({ omega }) {
  return { robust: { omega: omega.robust }, default: { omega: omega.default } };
}

/** @param {Exposure} kind */
function titleOf({ failures }) {
  if (failures === null) return "Worst router or risk group";
  return ["Worst single failure", "Worst double failure"][failures - 1] ?? `Worst ${failures} failures`;
}

/** @param {Exposure} kind */
function harm({ actual, scenarios, pessimistic_omega: atMost }) {
  const { overloaded, stranding, unreachable_bps: stranded } = actual;
  const harms = [
    overloaded && `${count(overloaded)} of ${count(scenarios)} overload`,
    stranding && `${count(stranding)} of ${count(scenarios)} strand up to ${rate(stranded)}`,
  ].filter(Boolean);
  if (harms.length > 0) return flagged(harms.join("; "), true);
  return muted(`${count(scenarios)} of ${count(scenarios)} ${(atMost ?? 0) > 1 ? "likely " : ""}safe`);
}
