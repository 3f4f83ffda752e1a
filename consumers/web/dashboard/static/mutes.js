// A graph's mutes: the list, and the form for a new one.

import { signed } from "./alert-rows.js";
import { askThenSend, labelled, sendNow } from "./dialog.js";
import { button, byId, el, redraw } from "./dom.js";
import { iso, moment, shorten } from "./format.js";
import { source } from "./source.js";

export const WHOLE_GRAPH = "*";

const MUTE_LENGTHS = {
  "1h": "For an hour",
  "4h": "For 4 hours",
  "12h": "For 12 hours",
  "1d": "For a day",
  "7d": "For a week",
  "30d": "For 30 days",
  until: "Until a time",
};

export function showMutes({ name, always_muted: permanent }, mutes) {
  byId("mutes").hidden = !source.live;
  byId("new-mute").onclick = () => askToMute(name, null);
  redraw(byId("mute-list"), [name, mutes, permanent], () => [
    ...mutes.map((mute) => muteRow(name, mute)),
    permanent.length > 0 &&
      el("li", { class: "note" }, `By the setting alerts.mute: ${permanent.join(", ")}`),
  ]);
  byId("mutes-empty").hidden = mutes.length + permanent.length > 0;
}

export function muteRow(graph, { pattern, until, note, ...signature }) {
  const subject = pattern === WHOLE_GRAPH ? "The whole graph" : pattern;
  const end = button("End", () => sendNow(() => source.unmute(graph, pattern), "Mute ended."));
  end.ariaLabel = `End the mute of ${subject}`;
  return el(
    "li",
    {},
    el(
      "div",
      {},
      el("strong", {}, el("bdi", {}, subject)),
      ` until ${moment(until - (until % 60_000))} UTC`,
      el("p", { class: "note" }, signed("Muted", signature), note && el("q", {}, note)),
    ),
    end,
  );
}

/** A menu, and a field that shows only for one of its options. */
function menuWithField(title, name, options, opener, fieldTitle, input) {
  const field = labelled(fieldTitle, input);
  const reveal = () => (field.hidden = input.disabled = menu.value !== opener);
  const menu = el(
    "select",
    { name, onchange: reveal },
    Object.entries(options).map(([value, text]) => el("option", { value }, text)),
  );
  reveal();
  return [labelled(title, menu), field];
}

export function askToMute(graph, node) {
  const scopes = {
    ...(node == null ? {} : { node: `The node ${shorten(node, 40)}` }),
    pattern: "A network or a pattern",
    graph: `The whole graph ${shorten(graph, 40)}`,
  };
  const pattern = el("input", {
    name: "pattern",
    required: "",
    placeholder: "10.1.0.0/16 or scanner-*",
    autocapitalize: "off",
    spellcheck: "false",
  });
  const tomorrow = iso(Date.now() + 86_400_000).slice(0, 16);
  const time = el("input", {
    name: "until",
    type: "datetime-local",
    required: "",
    value: tomorrow,
  });
  askThenSend({
    title: "Mute",
    explanation:
      "Edges to and from what is muted raise no alert, and its incidents are resolved. The edges still join the graph.",
    fields: [
      ...menuWithField("What", "scope", scopes, "pattern", "Network or pattern", pattern),
      ...menuWithField("How long", "duration", MUTE_LENGTHS, "until", "Until (UTC)", time),
    ],
    verb: "Mute",
    done: "Muted.",
    send: (remark, { scope, pattern, duration, until }) =>
      source.mute(graph, {
        ...remark,
        ...(scope === "node" ? { node } : { pattern }),
        ...(until ? { until: `${until}Z` } : { duration }),
      }),
  });
}
