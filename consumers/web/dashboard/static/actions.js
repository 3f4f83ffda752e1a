// What the person on call can do about an incident, and what others have done.

import { signed } from "./alert-rows.js";
import { askThenSend, sendNow } from "./dialog.js";
import { button, el } from "./dom.js";
import { shorten } from "./format.js";
import { askToMute } from "./mutes.js";
import { source } from "./source.js";

const MARKS = {
  acknowledged: {
    route: "acknowledge",
    verb: "Acknowledge",
    deed: "Acknowledged",
    undo: "Unacknowledge",
    explain: () =>
      "Tells everyone who opens this page that you are on it. The incident goes on firing until it ends.",
  },
  expected: {
    route: "expected",
    verb: "Mark as expected",
    deed: "Marked as expected",
    undo: "Undo expected",
    explain: ({ peak, summary }) =>
      `Resolves this incident as harmless. The same behaviour then raises no alert, unless it is much larger, over three times this: “${shorten(peak?.summary ?? summary, 200)}”. Undoing this lets it alert again.`,
  },
};

export function markLines(incident) {
  return Object.entries(MARKS).map(([mark, { deed }]) => {
    const signature = incident[mark];
    const note = signature?.note && el("q", {}, signature.note);
    return signature && el("p", { class: "signature" }, signed(deed, signature), note);
  });
}

function markButton(incident, mark) {
  const { route, verb, deed, undo, explain } = MARKS[mark];
  if (incident[mark])
    return button(undo, () => sendNow(() => source.unmark(incident.id, route), "Undone."));
  const send = (remark) => source.mark(incident.id, route, remark);
  const explanation = explain(incident);
  const ask = () => askThenSend({ title: verb, explanation, verb, done: `${deed}.`, send });
  return button(verb, ask, mark === "acknowledged" && incident.status === "firing");
}

export function incidentActions(incident) {
  return el(
    "div",
    { id: "actions", class: "buttons", role: "group", "aria-label": "Actions" },
    Object.keys(MARKS).map((mark) => markButton(incident, mark)),
    button("Mute…", () => askToMute(incident.graph, incident.node)),
  );
}
