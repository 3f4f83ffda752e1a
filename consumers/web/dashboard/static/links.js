// A place on the page is a graph, an alert or a node. It lives in the URL's fragment.

import { el } from "./dom.js";

export function currentPlace() {
  const fragment = new URLSearchParams(location.hash.slice(1));
  const parts = ["graph", "alert", "node", "side"];
  return Object.fromEntries(parts.map((part) => [part, fragment.get(part) || null]));
}

export function addressOf(place) {
  return `#${new URLSearchParams(Object.entries(place).filter(([, value]) => value != null))}`;
}

export const graphLink = (graph) => el("a", { href: addressOf({ graph }) }, el("bdi", {}, graph));

export function nodeLink(graph, { node, side }) {
  return el("a", { href: addressOf({ graph, node, side }) }, el("bdi", {}, node));
}

export function nodeLinks(graph, nodes) {
  return nodes.flatMap((node, i) => [i > 0 && ", ", nodeLink(graph, node)]);
}
