// The query buttons and their answers. A report has no server, so it gives the command alone.

import { byId, changed, choices, el, fill } from "./dom.js";
import { moment } from "./format.js";
import { discardCharts, themed } from "./plot.js";
import { QUESTIONS, commandFor, nodesInView, parametersOf } from "./questions.js";
import { Refusal, reasonOf, source } from "./source.js";
import { drawSubgraph, subgraphFigure } from "./subgraph.js";
import { facts, tables } from "./tables.js";
import { drawTimeline } from "./timeline.js";

const NO_SERVER =
  "A report holds no graph. Run the same replay with --serve to use these buttons, or to run this command:";

const asking = { view: null, incident: null, onAsk: null, label: null, turn: 0 };

export function showQueries(view, incident, onAsk) {
  Object.assign(asking, { view, incident, onAsk });
  if (changed(byId("answer"), [view.name, incident?.id, themed("card")])) press(null);
}

/** Pressing a button again puts its answer away. */
async function press(label) {
  const turn = ++asking.turn;
  const current = () => turn === asking.turn;
  asking.label = label === asking.label ? null : label;
  choices(byId("queries"), Object.keys(QUESTIONS), asking.label, press);
  const panel = byId("answer");
  discardCharts(panel);
  fill(panel);
  panel.removeAttribute("aria-busy");
  if (!asking.label) return;

  asking.onAsk();
  panel.setAttribute("aria-busy", true);
  fill(panel, el("p", { class: "note" }, "Asking…"));
  try {
    const show = await answerTo(label, asking.view, asking.incident);
    if (current()) show(panel);
  } catch (error) {
    if (current()) fill(panel, el("p", { class: "notice" }, whyNoAnswer(error)));
  }
  if (current()) panel.removeAttribute("aria-busy");
}

function whyNoAnswer(error) {
  if (error.status !== 404 || !asking.incident) return `No answer: ${reasonOf(error)}`;
  return "A node that this asks about has left the graph's window, and queries see the graph as it is now. The evidence above was stored with the alert, and stays.";
}

/** A function that shows the answer in a panel. */
async function answerTo(label, view, row) {
  const incident = row && (await source.incident(row.id));
  const question = QUESTIONS[label](nodesInView(incident, view.standings.central));
  if (!question)
    throw new Refusal("there is no node to ask about until the first alert or snapshot");
  const command = el("pre", { class: "command" }, commandFor(view.name, question));
  const heading = (...rest) => el("p", {}, el("strong", {}, question.text), rest);
  if (!source.live)
    return (panel) => fill(panel, heading(), el("p", { class: "note" }, NO_SERVER), command);

  const { graph, time, directed, ...answer } = await source.query(
    view.name,
    question.name,
    parametersOf(question),
  );
  const drawing = answer.edges?.length
    ? await source.drawing({
        bipartite: view.kind === "bipartite",
        ...subgraphOf(answer, question),
      })
    : null;
  const figure = drawing && subgraphFigure(view, drawing, el("h3", {}, "Subgraph"), "Asked about");

  const timeline =
    question.name === "timeline" &&
    el("div", { class: "timeline", role: "img", "aria-label": "How far each period stands alone" });
  const parts = tables(view, { ...answer, [question.drawn]: null });
  if (answer.nodes && !parts.length) parts.push(el("p", { class: "note" }, "None was found."));
  const findings = el(
    "div",
    { class: "findings" },
    figure ? [el("div", { class: "tables" }, parts), figure] : parts,
  );
  const asOf = el("span", { class: "note" }, ` · in the graph at ${moment(Date.parse(time))} UTC`);
  return (panel) => {
    fill(panel, heading(asOf), facts(view, answer), timeline, findings, command);
    if (figure) drawSubgraph(figure, view, drawing);
    if (timeline) drawTimeline(timeline, answer.steps);
  };
}

function subgraphOf({ nodes = [], edges }, { ask }) {
  const same = (a, b) => a.node === b.node && a.side === b.side;
  const asked = ask.map(([, value]) => value).filter((value) => value.node != null);
  const listed = [...nodes, ...asked.filter((node) => !nodes.some((other) => same(node, other)))];
  return {
    edges,
    nodes: listed.map(({ node, side, score }) => ({
      node,
      side,
      score,
      query: asked.some((other) => same(other, { node, side })),
    })),
  };
}
