// The chosen incident: what happened, its evidence, and its subgraph.

import { byId, changed, choices, el, fill } from "./dom.js";
import { counted, duration, moment, number, words } from "./format.js";
import { discardCharts, themed } from "./plot.js";
import { source } from "./source.js";
import { drawSubgraph, subgraphFigure } from "./subgraph.js";
import { table } from "./tables.js";

let wantedIncident;

export async function showIncident(view, row) {
  const panel = byId("incident");
  if (!changed(panel, [view.name, row ?? view.learning, themed("card")])) return;
  wantedIncident = row;
  panel.setAttribute("aria-busy", true);
  const incident = row && (await source.incident(view.name, row.id).catch(() => null));
  if (wantedIncident !== row) return;
  panel.removeAttribute("aria-busy");
  discardCharts(panel);
  if (incident) return describe(panel, incident, view.kind === "directed");
  if (row) changed(panel, null); // so that the next poll tries again
  const calm = view.learning ? "No alerts during the warm-up." : "Nothing unusual so far.";
  fill(
    panel,
    el(
      "p",
      { class: "empty" },
      row
        ? "This alert could not be loaded."
        : `${calm} An alert shows here with its evidence and its subgraph.`,
    ),
  );
}

function describe(panel, incident, directed) {
  const { severity, kind, start, end, peak, summary, evidence, drawings } = incident;
  const status = end == null ? "still firing" : `resolved ${duration(end - start)} later`;
  const byline = el(
    "p",
    { class: "byline" },
    el("span", { class: `badge ${severity}` }, words(severity)),
    el(
      "span",
      { class: "note" },
      `${words(kind)} · peak score ${number(peak)} · ${moment(start)} UTC, ${status}`,
    ),
  );
  const titles = Object.keys(drawings);
  const frame = el("div");
  const findings = el(
    "div",
    { class: "findings" },
    el("div", { class: "tables" }, evidenceParts(evidence)),
    titles.length > 0 && frame,
  );
  fill(panel, byline, el("h3", { class: "summary" }, summary), findings);

  const switcher = el("div", { class: "segments", role: "group", "aria-label": "Subgraph" });
  const draw = (title) => {
    const focused = switcher.contains(document.activeElement) && document.activeElement;
    choices(switcher, titles, title, draw);
    discardCharts(frame);
    fill(
      frame,
      subgraphFigure(
        drawings[title],
        titles.length > 1 ? switcher : el("h3", {}, title),
        title === "Center-piece" ? "Seed" : "Subject",
      ),
    );
    drawSubgraph(frame, drawings[title], directed);
    if (focused) focused.focus();
  };
  if (titles.length) draw(titles[0]);
}

function evidenceParts({
  signals = [],
  edges = [],
  nodes = [],
  node_count: nodeCount = nodes.length,
  moved_by: moved,
}) {
  const signalRows = signals.map(({ kind, node, observed, usual, score }) => ({
    signal: words(kind),
    node: node ?? "whole graph",
    observed,
    usual,
    score,
  }));
  const more = nodeCount > nodes.length ? `, and ${number(nodeCount - nodes.length)} more` : "";
  const folded = (text, content) => el("details", {}, el("summary", {}, text), content);
  return [
    signals.length > 0 && table("Evidence", signalRows, 3),
    moved?.edges.length > 0 &&
      table(
        `Edges that moved it from ${number(moved.before)} to ${number(moved.after)}`,
        moved.edges,
        5,
      ),
    edges.length > 0 && table("Heaviest edges", edges, 5),
    nodes.length > 0 &&
      folded(
        `${counted(nodeCount, "other node")} involved`,
        el("p", { class: "note" }, nodes.map(({ node }) => node).join(", ") + more),
      ),
  ];
}
