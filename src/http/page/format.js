// Numbers as people read them, and as bars.

import { element, flagged } from "./dom.js";

/** @type {Policy[]} */
export const POLICIES = ["robust", "default"];
/** @type {ByPolicy<string>} */
export const POLICY_NAMES = { robust: "With the plan", default: "BGP alone" };

/** With more links than this, a list has the fullest first. */
export const SHORT_LIST = 12;

/**
 * An overload never reads as 100%.
 * @param {number} utilization
 */
export function percent(utilization) {
  return `${Math.round((utilization > 1 ? Math.max(utilization, 1.01) : utilization) * 100)}%`;
}

/** @param {number} bps */
export function rate(bps) {
  const power = Math.min(4, Math.floor(Math.log10(Math.max(bps, 1)) / 3));
  return `${Number((bps / 1000 ** power).toPrecision(3))}\u00a0${["", "k", "M", "G", "T"][power]}bit/s`;
}

/** @param {number} number */
export function count(number) {
  return number.toLocaleString("en");
}

/** @param {number} seconds */
export function ago(seconds) {
  /** @type {[number, string][]} */
  const units = [
    [86400, "d"],
    [3600, "h"],
    [60, "min"],
  ];
  const [length, unit] = units.find(([length]) => seconds >= 2 * length) ?? [1, "s"];
  return `${Math.max(0, Math.floor(seconds / length))} ${unit} ago`;
}

/**
 * What a full bar stands for, among these utilisations.
 * @param {number[]} utilizations
 */
export function scaleFor(utilizations) {
  return Math.min(2, Math.max(1, ...utilizations));
}

/**
 * @param {number} utilization
 * @param {Policy} policy
 * @param {number} scale
 */
export function bar(utilization, policy, scale) {
  const style = `--value: ${utilization}; --scale: ${scale};`;
  return element("span", { class: `bar ${policy}${utilization > 1 ? " over" : ""}`, style }, element("i"));
}

/**
 * A utilisation as a figure beside its bar.
 * @param {number} utilization
 * @param {Policy} policy
 * @param {number} scale
 * @param {number} capacity
 */
export function load(utilization, policy, scale, capacity) {
  const title = `${rate(utilization * capacity)} of ${rate(capacity)}`;
  const figure = flagged(percent(utilization), utilization > 1);
  return element("span", { class: "load", title }, figure, bar(utilization, policy, scale));
}
