// How a graph is doing, in a word.

import { el } from "./dom.js";
import { words } from "./format.js";

/** The worst first. */
export const HEALTHS = {
  failed: "It has stopped, and its edges are rejected until it is reset",
  silent: "It has had no edges for far longer than its past makes likely",
  unknown: "Its worker cannot be asked just now",
  late: "Its edges are old or late, or its tracker is behind",
  learning: "It is in its warm-up, and raises no alert",
  live: "Its edges are arriving on time",
  replayed: "It was read from a file",
};

export function healthLabel(health) {
  return el("span", { class: `health ${health}`, title: HEALTHS[health] }, words(health));
}
