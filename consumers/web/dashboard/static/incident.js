// The chosen incident: what happened, what can be done, and the evidence that was stored with it.

import { incidentActions, markLines } from "./actions.js";
import { byId, changed, choices, el, fill, redraw } from "./dom.js";
import { counted, duration, iso, moment, number, shorten, words } from "./format.js";
import { nodeLink, nodeLinks } from "./links.js";
import { discardCharts, themed } from "./plot.js";
import { reasonOf, source } from "./source.js";
import { drawSubgraph, subgraphFigure } from "./subgraph.js";
import { table } from "./tables.js";

const evidenceShown = { turn: 0, id: null };

export function showIncident(now, row) {
  const absence = row ? null : whyNoIncident(now);
  redraw(byId("headline"), [row ?? absence, now.stale], () =>
    row ? headlineParts(row, now.stale) : el("p", { class: "empty" }, absence),
  );
  showEvidence(now.view, row);
}

function whyNoIncident({ view, place, stale }) {
  if (stale) return "What is firing is not known just now.";
  if (place.alert != null)
    return `This graph has no alert “${shorten(place.alert, 80)}”. An old one may be only in the alerts topic, or in alerts.jsonl.`;
  if (view.failure) return "This graph has stopped, and can raise no alert.";
  const calm = view.learning ? "No alerts during the warm-up." : "Nothing unusual so far.";
  return `${calm} An alert shows here with its evidence and its subgraph.`;
}

function headlineParts(row, stale) {
  const { graph, severity, kind, start, end, summary, peak, ending } = row;
  const firing = stale ? "firing when last seen" : "still firing";
  const status = end == null ? firing : `resolved ${duration(end - start)} later`;
  return [
    el(
      "p",
      { class: "byline" },
      el("span", { class: `badge ${severity}` }, words(severity)),
      el("span", { class: "note" }, `${words(kind)} · ${moment(start)} UTC, ${status}`),
    ),
    el("h3", { class: "summary" }, summary),
    el(
      "div",
      { class: "response" },
      source.live && incidentActions(row),
      row.node != null && el("p", { class: "subject" }, "Node ", nodeLink(graph, row)),
    ),
    peak && el("p", { class: "sequel" }, el("strong", {}, "It grew: "), peak.summary),
    ending && !row.expected && el("p", { class: "sequel" }, el("strong", {}, "Ended: "), ending),
    ...markLines(row),
  ];
}

async function showEvidence(view, row) {
  const panel = byId("evidence");
  const { acknowledged, expected, peak, ...recorded } = row ?? {};
  if (!changed(panel, [recorded, themed("card")])) return;
  const turn = ++evidenceShown.turn;
  const replace = (...parts) => {
    discardCharts(panel);
    fill(panel, ...parts);
  };
  if (evidenceShown.id !== row?.id) replace();
  evidenceShown.id = row?.id;
  if (!row) return;
  const incident = await source.incident(row.id).catch((error) => error);
  if (turn !== evidenceShown.turn) return;
  if (incident instanceof Error) {
    changed(panel, null); // so that the next poll tries again
    const text = `The evidence could not be loaded: ${reasonOf(incident)}. Trying again.`;
    if (!panel.querySelector(".findings")) replace(el("p", { class: "notice" }, text));
    return;
  }
  const frame = Object.keys(incident.drawings).length > 0 && el("div");
  const parts = [...evidenceParts(view, incident), recordsPart(view, incident)];
  replace(el("div", { class: "findings" }, el("div", { class: "tables" }, parts), frame));
  if (frame) showDrawings(frame, view, incident.drawings);
}

function showDrawings(frame, view, drawings) {
  const titles = Object.keys(drawings);
  const switcher = el("div", { class: "segments", role: "group", "aria-label": "Subgraph" });
  const draw = (title) => {
    const focused = switcher.contains(document.activeElement) && document.activeElement;
    choices(switcher, titles, title, draw);
    discardCharts(frame);
    fill(
      frame,
      subgraphFigure(
        view,
        drawings[title],
        titles.length > 1 ? switcher : el("h3", {}, title),
        title === "Center-piece" ? "Seed" : "Subject",
      ),
    );
    drawSubgraph(frame, view, drawings[title]);
    if (focused) focused.focus();
  };
  draw(titles[0]);
}

const folded = (text, content) => el("details", {}, el("summary", {}, text), content);

function recordsPart(view, { records }) {
  const rows = records.map(({ time, status, severity, summary }) => ({
    time: iso(time),
    record: words(status === "firing" ? severity : status),
    summary,
  }));
  return folded(counted(rows.length, "record"), table(view, "Records", rows));
}

function evidenceParts(view, { evidence }) {
  const { signals = [], edges = [], nodes = [], path = [], moved_by: moved } = evidence;
  const nodeCount = evidence.node_count ?? nodes.length;
  const signalRows = signals.map(({ kind, node, side, observed, usual, score }) => ({
    signal: words(kind),
    about: node == null ? "whole graph" : { node, side },
    observed,
    usual,
    score,
  }));
  const more = nodeCount > nodes.length && `, and ${number(nodeCount - nodes.length)} more`;
  return [
    signals.length > 0 && table(view, "Evidence", signalRows, 3),
    moved?.edges.length > 0 &&
      table(
        view,
        `Edges that moved it from ${number(moved.before)} to ${number(moved.after)}`,
        moved.edges,
        5,
      ),
    path.length > 0 && table(view, "Path", path, 8),
    edges.length > 0 && table(view, "Heaviest edges", edges, 5),
    nodes.length > 0 &&
      folded(
        `${counted(nodeCount, "other node")} involved`,
        el("p", { class: "note" }, nodeLinks(view.name, nodes), more),
      ),
  ];
}
