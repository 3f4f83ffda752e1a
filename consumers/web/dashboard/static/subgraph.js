// A small subgraph, drawn. Edges name their ends by position in `nodes`.

import { el } from "./dom.js";
import { counted, number, shorten } from "./format.js";
import { labelPositions } from "./labels.js";
import { addressOf, nodeLinks } from "./links.js";
import { axis, label, plot, themed } from "./plot.js";

const MOST_LABELS = 30;
const LABEL_LENGTH = 16;
const EDGE_WIDTHS = [1, 1.75, 2.75];

/** The frame. Call `drawSubgraph` once it is on the page and so has a size. */
export function subgraphFigure(view, { nodes, edges }, heading, marked) {
  const entry = (style, text) => el("li", {}, el("i", { class: `mark ${style}` }), text);
  const has = (side) => nodes.some((node) => node.side === side && !node.query);
  const key = [
    nodes.some((node) => node.query) && entry("query", marked),
    has("source") && entry("source", "Source"),
    has("target") && entry("target", "Target"),
  ];
  const description = `${counted(nodes.length, "node")} and ${counted(edges.length, "edge")}`;
  return el(
    "figure",
    { class: "drawing" },
    el("figcaption", {}, heading, el("ul", { class: "key" }, key)),
    el("div", { class: "chart", role: "img", "aria-label": description }),
    el(
      "details",
      {},
      el("summary", {}, description),
      el("p", { class: "note" }, nodeLinks(view.name, nodes)),
    ),
  );
}

export function drawSubgraph(figure, view, { nodes, edges, places }) {
  const directed = view.kind === "directed";
  const open = ({ node, side }) => (location.hash = addressOf({ graph: view.name, node, side }));
  const chart = figure.querySelector(".chart");
  const longest = Math.min(LABEL_LENGTH, Math.max(...nodes.map(({ node }) => node.length)));
  const room = Math.min(24 + 6.5 * longest, chart.clientWidth / 3.5); // for labels at the sides
  const half = [(chart.clientWidth - 2 * room) / 2.1, (chart.clientHeight - 52) / 2.1];
  const pixels = places.map(([x, y]) => [x * half[0], -y * half[1]]);
  const hidden = { visible: false, automargin: false };
  plot(
    chart,
    [
      ...edgeTraces(edges, places, directed),
      weightTrace(nodes, edges, places, directed),
      nodeTrace(nodes, edges, places, pixels),
    ],
    {
      margin: { l: room, r: room, t: 28, b: 24 },
      hovermode: "closest",
      xaxis: axis({ ...hidden, range: [-1.05, 1.05] }),
      yaxis: axis({ ...hidden, range: [-1.05, 1.05] }),
    },
    { plotly_click: ({ points: [point] }) => point.customdata && open(point.customdata) },
  );
}

/** A trace has one width, so edges are sorted into a few by weight. */
function edgeTraces(edges, places, directed) {
  const heaviest = Math.max(...edges.map((edge) => edge.weight));
  const even = edges.every((edge) => edge.weight === heaviest);
  const widthOf = ({ weight }) =>
    even ? EDGE_WIDTHS[0] : EDGE_WIDTHS[Math.min(2, Math.floor((3 * weight) / heaviest))];
  return EDGE_WIDTHS.map((width) => {
    const group = edges.filter((edge) => widthOf(edge) === width);
    const along = (dimension) =>
      group.flatMap(({ from, to }) => [places[from][dimension], places[to][dimension], null]);
    const arrows = {
      symbol: "arrow",
      angleref: "previous",
      standoff: 8,
      size: group.flatMap(() => [0, 9, 0]),
      opacity: 1,
      line: { width: 0 },
    };
    return {
      x: along(0),
      y: along(1),
      mode: directed ? "lines+markers" : "lines",
      line: { color: themed("faint"), width },
      marker: arrows,
      hoverinfo: "skip",
    };
  });
}

/** Unseen points in the middle of the edges, since a line has no tooltip. */
function weightTrace(nodes, edges, places, directed) {
  const middle = (dimension) =>
    edges.map(({ from, to }) => 0.45 * places[from][dimension] + 0.55 * places[to][dimension]);
  const nameOf = (i) => label(shorten(nodes[i].node, 40));
  const hovertext = edges.map(
    ({ from, to, weight }) =>
      `${nameOf(from)} ${directed ? "→" : "–"} ${nameOf(to)}<br>Weight ${number(weight)}`,
  );
  return {
    x: middle(0),
    y: middle(1),
    mode: "markers",
    marker: { size: 10, opacity: 0 },
    hovertext,
    hoverinfo: "text",
  };
}

function nodeTrace(nodes, edges, places, pixels) {
  const labelled = (node) => nodes.length <= MOST_LABELS || node.query;
  const names = nodes.map((node) => (labelled(node) ? shorten(node.node, LABEL_LENGTH) : ""));
  return {
    x: places.map(([x]) => x),
    y: places.map(([, y]) => y),
    customdata: nodes,
    mode: "markers+text",
    cliponaxis: false,
    text: names.map(label),
    textposition: labelPositions(names, pixels, edges),
    textfont: {
      size: 11,
      color: nodes.map((node) => themed(node.query ? "text" : "muted")),
      weight: nodes.map((node) => (node.query ? 600 : 400)),
      shadow: `0 0 3px ${themed("inset")}, 0 0 3px ${themed("inset")}, 0 0 3px ${themed("inset")}`,
    },
    hovertext: nodes.map(({ node, side, score }) =>
      [`${label(shorten(node, 80))}`, side, score != null && `score ${number(score)}`]
        .filter(Boolean)
        .join(" · "),
    ),
    hoverinfo: "text",
    marker: {
      symbol: nodes.map((node) => (node.side === "target" ? "square" : "circle")),
      color: nodes.map((node) =>
        themed(node.query ? "critical" : node.side === "target" ? "muted" : "accent"),
      ),
      size: nodes.map((node) => (node.query ? 16 : 12)),
      opacity: 1,
      line: { color: themed("inset"), width: 2 },
    },
  };
}
