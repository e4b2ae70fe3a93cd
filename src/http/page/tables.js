// The links, recent plans, and the health of feeds and policies.

import { byId, element, fill, flagged, muted, table } from "./dom.js";
import { SHORT_LIST, ago, count, load, percent, rate, scaleFor } from "./format.js";

/** @type {Record<string, string>} */
const KINDS = {
  bmp: "BMP feed",
  mrt: "MRT dump",
  route_files: "MRT dumps",
  demand_files: "Demand files",
  flows: "Flow exporter",
  query: "Query",
  policy: "Policy file",
  router: "Router",
};

/** @param {Status} status */
export function showTables(status) {
  fill(byId("links"), links(status));
  fill(byId("history"), history(status));
  fill(byId("health"), health(status));
  byId("month").hidden = status.bills.length === 0;
  fill(byId("bills"), bills(status));
}

/** @param {Status} status */
function bills({ bills }) {
  const rows = bills.map((bill) => [
    element("span", {}, bill.contract, " ", muted(bill.links.length > 1 ? bill.links.join(", ") : "")),
    rate(bill.commit_bps),
    rate(bill.billed_bps),
    bill.commit_bps > 0 ? `${(bill.free_seconds / 3600).toFixed(1)} h` : "–",
    rate(bill.projected_bps),
    count(Math.round(bill.projected)),
    count(Math.round(bill.projected_default)),
  ]);
  return table(
    ["Contract", ">Commit", ">Certain", ">Free time left", ">Heading for", ">Projected bill", ">With BGP alone"],
    rows,
  );
}

/**
 * @template T
 * @param {T[]} rows
 * @param {(row: T) => boolean} isTrouble
 */
function troubleFirst(rows, isTrouble) {
  return [...rows.filter(isTrouble), ...rows.filter((row) => !isTrouble(row))];
}

/** @param {Status} status */
function links({ links, policy_in_force: inForce }) {
  const scale = scaleFor(links.map((link) => link.actual_utilization ?? 0));
  /** @param {LinkStatus} link */
  const isOut = (link) => ["down", "no_routes"].includes(link.state);
  if (links.length > SHORT_LIST) links.sort((a, b) => (b.actual_utilization ?? 0) - (a.actual_utilization ?? 0));
  const rows = troubleFirst(links, isOut).map((link) => [
    element("span", {}, link.name, " ", muted(link.router ?? "")),
    flagged(link.state.replace("_", " ") + (link.drained ? ", drained" : ""), isOut(link)),
    link.actual_utilization === null || isOut(link)
      ? ""
      : load(link.actual_utilization, inForce, scale, link.capacity_bps),
    link.measured_utilization === null ? "–" : percent(link.measured_utilization),
    rate(link.capacity_bps),
    count(link.ipv4_routes + link.ipv6_routes),
  ]);
  return table(["Link", "State", "Load", ">Measured", ">Capacity", ">Routes"], rows);
}

/** @param {Status} status */
function history({ history, time }) {
  const rows = history.map((plan) => [
    String(plan.id),
    element("span", { title: new Date(plan.adopted_at * 1000).toLocaleString() }, ago(time - plan.adopted_at)),
    plan.restores === null ? plan.reason : `rollback to ${plan.restores}`,
    count(plan.steered),
    count(plan.changed),
    `${(plan.moved_share * 100).toFixed(1)}%`,
  ]);
  return table(["Plan", "Adopted", "Why", ">Steered", ">Changed", ">Moved"], rows, "No plan yet.");
}

/** @param {Status} status */
function health({ health }) {
  /** @param {Component} one */
  const isIll = (one) => !["ok", "loading", "pending"].includes(one.state);
  const rows = troubleFirst(health, isIll).map((one) => [
    flagged(one.state, isIll(one)),
    muted(KINDS[one.kind] ?? one.kind),
    one.name,
    one.age_seconds === null ? "–" : ago(one.age_seconds),
    element("div", {}, one.detail, ...one.warnings.map((warning) => element("p", {}, flagged(warning, true)))),
  ]);
  return table(["State", "Kind", "~Name", "Last", "~Detail"], rows, "No router or exporter has been heard from.");
}
