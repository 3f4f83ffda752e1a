// An incident as every list shows it.

import { el } from "./dom.js";
import { iso, moment, shorten, words } from "./format.js";
import { addressOf } from "./links.js";

export function signed(deed, { by, at }) {
  return `${deed}${by ? ` by ${shorten(by, 60)}` : ""}, ${moment(at - (at % 60_000))} UTC`;
}

/** `graph` is named in a list that holds several. */
export function alertLines(incident, graph) {
  const { kind, severity, status, start, summary, peak, acknowledged, expected, stale } = incident;
  const headline = el(
    "div",
    { class: "headline" },
    el("i", { class: `mark ${severity}`, role: "img", "aria-label": severity }),
    words(kind),
    graph != null && el("bdi", { class: "badge" }, graph),
    graph == null && status === "firing" && el("span", { class: `badge ${severity}` }, "Firing"),
    stale && el("span", { class: "badge warning" }, "As last seen"),
    el("time", { class: "note", datetime: iso(start) }, moment(start)),
  );
  return [
    headline,
    el("p", { class: "note" }, summary),
    peak && el("p", { class: "note" }, `It grew: ${peak.summary}`),
    acknowledged && el("p", { class: "note taken" }, signed("Acknowledged", acknowledged)),
    expected && el("p", { class: "note taken" }, signed("Marked as expected", expected)),
  ];
}

export function linkedAlert(incident, graph) {
  const href = addressOf({ graph: incident.graph, alert: incident.id });
  return el("li", {}, el("a", { class: "alert", href }, alertLines(incident, graph)));
}
