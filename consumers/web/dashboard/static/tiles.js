// The four figures at the top.

import { byId, el, fill } from "./dom.js";
import { compact, counted, duration, iso, moment } from "./format.js";
import { axis, plot, themed } from "./plot.js";

const RATE_SLOTS = 5;

export function showTiles(overview, view, live) {
  incidentTile(view?.incidents ?? [], view?.dropped_incidents ?? 0, live);
  const accuracy =
    view?.accuracy == null ? "" : ` · ${Math.round(view.accuracy * 100)}% reconstructed`;
  tile(
    "size",
    view?.nodes,
    "nodes",
    view ? counted(view.edges, "edge") + accuracy : "No graph yet",
  );
  const rejected = Object.values(overview.rejected).reduce((sum, count) => sum + count, 0);
  const mishaps = `${compact(view?.late ?? 0)} late · ${compact(rejected)} rejected`;
  if (live) flowTiles(overview.flow, `${compact(view?.accepted ?? 0)} taken in · ${mishaps}`);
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

function incidentTile(incidents, dropped, live) {
  const critical = (incident) => incident.severity === "critical";
  const firing = incidents.filter((incident) => incident.status === "firing");
  const tone = firing.some(critical) ? "critical" : firing.length ? "warning" : "";
  const count = incidents.filter(critical).length;
  const split = `${compact(count)} critical · ${counted(incidents.length - count, "warning")}`;
  if (live)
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
  const recent = flow.rate.slice(-RATE_SLOTS);
  const rate = recent.length ? recent.reduce((sum, value) => sum + value) / recent.length : null;
  spark(tile("flow", rate, "edges/s", note), flow.time, flow.rate);
  const stages = Object.entries(flow.lag_by_stage);
  const lag = stages.length ? stages.reduce((sum, [, records]) => sum + records, 0) : null;
  const byStage = stages.map(([stage, records]) => `${compact(records)} at ${stage}`).join(" · ");
  spark(tile("lag", lag, "records", byStage || "No topic is being read"), flow.time, flow.lag);
}

/** A report has no wall clock, so it says how much was read, and over what time. */
function totalTiles(view, note) {
  fill(tile("flow", view?.accepted ?? 0, "edges", note).querySelector("h2"), "Input");
  const times = view?.steps.time ?? [];
  const [first, last] = [view?.steps.first, times.at(-1)];
  const card = times.length
    ? tile("lag", duration(last - first), "", `From ${moment(first)}`)
    : tile("lag", null, "", "No step closed");
  fill(card.querySelector("h2"), "Time covered");
}

function spark(card, times, values) {
  const element = card.querySelector(".spark");
  element.hidden = values.filter((value) => value != null).length < 2;
  if (element.hidden) return;
  const trace = {
    x: times.map(iso),
    y: values,
    mode: "lines",
    connectgaps: true,
    fill: "tozeroy",
    fillcolor: themed("accent-wash"),
    line: { color: themed("accent"), width: 1.5 },
    hovertemplate: "%{y:,.0f} at %{x|%H:%M:%S}<extra></extra>",
  };
  const top = Math.max(1, ...values);
  plot(element, [trace], {
    margin: { l: 0, r: 0, t: 2, b: 0 },
    hovermode: "closest",
    xaxis: axis({ visible: false, type: "date" }),
    yaxis: axis({ visible: false, range: [-0.04 * top, 1.05 * top] }),
  });
}
