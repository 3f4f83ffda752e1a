// The four figures at the top.

import { byId, el, fill } from "./dom.js";
import { compact, counted, duration, iso, moment, nounFor } from "./format.js";
import { areaTraces, axis, plot } from "./plot.js";
import { source } from "./source.js";

const RATE_SLOTS = 5;

export function showTiles({ view, vitals, stale }) {
  incidentTile(view.incidents, view.dropped_incidents, stale);
  const accuracy =
    view.accuracy == null ? "" : ` · ${Math.round(view.accuracy * 100)}% reconstructed`;
  tile("size", view.nodes, nounFor(view.nodes, "node"), counted(view.edges, "edge") + accuracy);
  const rejected = vitals && Object.values(vitals.rejected).reduce((sum, count) => sum + count, 0);
  const mishaps = `${compact(view.late)} late · ${compact(rejected)} rejected`;
  if (source.live) flowTiles(vitals, `${compact(view.accepted)} taken in · ${mishaps}`);
  else totalTiles(view, mishaps);
}

function tile(name, figure, unit, note, tone = "") {
  const card = byId(`tile-${name}`);
  const text = typeof figure === "string" ? figure : compact(figure);
  fill(card.querySelector(".figure"), text, figure != null && el("small", {}, unit)).className =
    `figure ${tone}`;
  fill(card.querySelector(".note"), note);
  return card;
}

function incidentTile(incidents, dropped, stale) {
  const critical = (incident) => incident.severity === "critical";
  const firing = incidents.filter((incident) => incident.status === "firing");
  const tone = firing.some(critical) ? "critical" : firing.length ? "warning" : "";
  const count = incidents.filter(critical).length;
  const split = `${compact(count)} critical · ${counted(incidents.length - count, "warning")}`;
  if (stale) tile("incidents", firing.length || null, "when last seen", "Not known just now", tone);
  else if (source.live)
    tile(
      "incidents",
      firing.length,
      "firing",
      incidents.length ? `So far ${split}` : "None so far",
      tone,
    );
  else
    tile("incidents", incidents.length + dropped, "in all", dropped ? `Listed: ${split}` : split);
}

function flowTiles(flow, note) {
  if (!flow) {
    // The sparklines stay as they were last seen.
    tile("flow", null, "", note);
    tile("lag", null, "", "Not known just now");
    return;
  }
  const recent = flow.rate.slice(-RATE_SLOTS).filter((value) => value != null);
  const rate = recent.length ? recent.reduce((sum, value) => sum + value) / recent.length : null;
  spark(tile("flow", rate, "edges/s", note), flow.time, flow.rate);
  const stages = Object.entries(flow.lag_by_stage);
  const lag = stages.length ? stages.reduce((sum, [, records]) => sum + records, 0) : null;
  const byStage = stages.map(([stage, records]) => `${compact(records)} at ${stage}`).join(" · ");
  const card = tile("lag", lag, nounFor(lag, "record"), byStage || "No topic is being read");
  spark(card, flow.time, flow.lag);
}

/** A report has no wall clock, so it says how much was read, and over what time. */
function totalTiles(view, note) {
  const unit = nounFor(view.accepted, "edge");
  fill(tile("flow", view.accepted, unit, note).querySelector("h2"), "Input");
  const times = view.steps.time;
  const [first, last] = [view.steps.first, times.at(-1)];
  const card = times.length
    ? tile("lag", duration(last - first), "", `From ${moment(first)}`)
    : tile("lag", null, "", "No step closed");
  fill(card.querySelector("h2"), "Time covered");
}

function spark(card, times, values) {
  const element = card.querySelector(".spark");
  element.hidden = values.filter((value) => value != null).length < 2;
  if (element.hidden) return;
  const first = values.findIndex((value) => value != null);
  const line = {
    x: times.slice(first).map(iso),
    y: values.slice(first),
    hovertemplate: "%{y:,.0f} at %{x|%H:%M:%S}<extra></extra>",
  };
  const top = Math.max(1, ...values);
  plot(element, areaTraces(line, "accent", "accent-wash"), {
    margin: { l: 0, r: 0, t: 2, b: 0 },
    hovermode: "closest",
    xaxis: axis({ visible: false, type: "date" }),
    yaxis: axis({ visible: false, range: [-0.04 * top, 1.05 * top] }),
  });
}
