// The list of incidents, newest first. The arrow keys move through it.

import { alertLines } from "./alert-rows.js";
import { byId, changed, choices, el, fill } from "./dom.js";
import { counted } from "./format.js";

const FILTERS = {
  All: () => true,
  Critical: (incident) => incident.severity === "critical",
  Firing: (incident) => incident.status === "firing",
};
let alertFilter = "All";
let redrawList;

export function showAlertList(view, chosen, stale, choose) {
  redrawList = () => showAlertList(view, chosen, stale, choose);
  choices(
    byId("alert-filter"),
    view.incidents.length ? Object.keys(FILTERS) : [],
    alertFilter,
    (name) => {
      alertFilter = name;
      redrawList();
    },
  );
  const incidents = view.incidents.filter(FILTERS[alertFilter]);
  const list = byId("alert-list");
  list.hidden = !incidents.length;
  if (changed(list, incidents))
    fill(
      list,
      incidents.map((incident, i) => alertRow(incident, i, choose)),
    );

  const at = incidents.findIndex((incident) => incident.id === chosen?.id);
  [...list.children].forEach((row, i) => row.setAttribute("aria-selected", i === at));
  if (at < 0) list.removeAttribute("aria-activedescendant");
  else list.setAttribute("aria-activedescendant", `alert-${at}`);
  if (changed(list.parentElement, [chosen?.id, alertFilter]) && at >= 0)
    reveal(list.children[at], list.parentElement);

  list.onkeydown = (event) => {
    const next = { ArrowDown: at + 1, ArrowUp: at - 1, Home: 0, End: incidents.length - 1 }[
      event.key
    ];
    if (next === undefined) return;
    event.preventDefault();
    if (incidents[next]) choose(incidents[next].id);
  };
  const dropped = view.dropped_incidents
    ? `Not listed: ${counted(view.dropped_incidents, "older or milder incident")}.`
    : null;
  const none = stale ? "None when last seen." : "None to show.";
  fill(byId("alerts-note"), incidents.length ? dropped : none);
}

function alertRow(incident, i, choose) {
  const attributes = {
    class: "alert",
    id: `alert-${i}`,
    role: "option",
    onclick: () => choose(incident.id),
  };
  return el("li", attributes, alertLines(incident));
}

/** Scrolls the list alone, where scrollIntoView would move the page too. */
function reveal(row, frame) {
  const [inner, outer] = [row.getBoundingClientRect(), frame.getBoundingClientRect()];
  frame.scrollTop += Math.min(0, inner.top - outer.top) || Math.max(0, inner.bottom - outer.bottom);
}
