// The prefix look-up.

import { follower } from "./api.js";
import { byId, element, facts, fill, flagged, table } from "./dom.js";
import { percent, rate } from "./format.js";

const follow = follower(show, (message) => fill(byId("explanation"), flagged(message, true)));
let address = "";

/** Asks again for the address last entered. */
export function refreshLookup() {
  if (address) follow(`explain?${new URLSearchParams({ address })}`);
}

byId("lookup").addEventListener("submit", (event) => {
  event.preventDefault();
  address = /** @type {HTMLInputElement} */ (byId("address")).value;
  refreshLookup();
});

/** @param {Explanation} answer */
function show(answer) {
  const notes = [...answer.notes, ...answer.caveats].map((note) => element("li", {}, note));
  const offers = answer.offers.map((offer) => [
    offer.link + (offer.graceful_shutdown ? " (graceful shutdown)" : ""),
    offer.neighbor,
    ...[offer.tier, offer.local_pref, offer.as_hops, offer.rank ?? "–"].map(String),
    `+${offer.planned_addition}`,
    offer.seen_addition === null ? "–" : `+${offer.seen_addition}`,
  ]);
  const headings = ["Link", "Neighbour", ">Tier", ">Local pref", ">AS hops", ">Rank", ">Planned", ">Seen on router"];
  fill(
    byId("explanation"),
    element("p", { class: "cause" }, element("b", {}, answer.steered ? "Steered. " : "Not steered. "), answer.why),
    ...(notes.length > 0 ? [element("ul", { class: "notes" }, ...notes)] : []),
    ...(answer.route ? [facts(factsOf(answer))] : []),
    ...(offers.length > 0 ? [element("div", { class: "scrolls", tabindex: "0" }, table(headings, offers))] : []),
  );
}

/**
 * @param {Explanation} answer
 * @returns {[string, Content][]}
 */
function factsOf(answer) {
  /** @type {[string, Content]} */
  const route = ["Route", `${answer.route}, carrying ${rate(answer.demand_bps)}`];
  if (answer.reason === "not_egress") return [route];
  const fallbacks = answer.fallbacks.map(
    ({ route, links }) => `${route} ${links.length > 0 ? `over ${links.join(" › ")}` : "(not egress)"}`,
  );
  const exits = answer.exits[answer.policy_in_force];
  const split = exits.length > 1 ? exits.map(({ link, share }) => `${link} ${percent(share)}`).join(", ") : null;
  return [
    route,
    ["Leaves by", split ?? answer.leaves_by[answer.policy_in_force] ?? "none of its own links"],
    ["Ranking", answer.ranking.join(" › ") || "none"],
    ["BGP's default", answer.default.join(" › ")],
    ["If all are down", fallbacks.join(", then ") || "no route over a link"],
  ];
}
