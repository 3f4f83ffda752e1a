// What each button asks, given the nodes in view, and the command that asks the same.

import { visible } from "./format.js";

/**
 * `about` is the node of the alert, `others` are those involved, and `hub` is a central one.
 * `drawn` names a list in the answer that is better seen in its picture than in a table.
 */
export const QUESTIONS = {
  Proximity: ({ about }) =>
    about && {
      name: "proximity",
      text: `The nodes closest to ${about.node}`,
      ask: [["source", about]],
    },
  "Center-piece": ({ about, others, hub }) => {
    const nodes = about ? [about, ...(others.length ? others.slice(0, 2) : hub ? [hub] : [])] : [];
    const text = `What connects ${nodes.map(({ node }) => node).join(", ")}`;
    return (
      about && {
        name: "centerpiece",
        drawn: "edges",
        text,
        ask: [...nodes.map((node) => ["node", node]), ["k", 6], ["damping", 0.5]],
      }
    );
  },
  Gateways: ({ about, hub, receives }) => {
    if (!about || !hub) return null;
    const [from, to] = receives ? [hub, about] : [about, hub];
    const ask = Object.entries({ source: from, target: to, k: 5 });
    return {
      name: "gateways",
      text: `The nodes through which ${from.node} reaches ${to.node}`,
      ask,
    };
  },
  Audit: ({ about, receives }) => {
    if (!about) return null;
    const text = `The edges that most decide ${receives ? "the centrality of" : "what is close to"} ${about.node}`;
    const ask = Object.entries({ [receives ? "target" : "source"]: about, k: 8 });
    return { name: "audit", drawn: "nodes", text, ask };
  },
  Anomalies: ({ about }) => ({
    name: "anomalies",
    text: `The anomaly scores of ${about?.node ?? "the graph"}`,
    ask: about ? [["node", about]] : [],
  }),
  Centrality: () => ({ name: "centrality", text: "The most central nodes", ask: [] }),
  Shield: () => ({
    name: "shield",
    text: "The nodes whose removal makes the graph least vulnerable",
    ask: [["k", 5]],
  }),
  Communities: () => ({
    name: "communities",
    text: "The groups of nodes that keep together",
    ask: [],
  }),
  Timeline: () => ({
    name: "timeline",
    drawn: "steps",
    text: "Which times resemble each other, and which stand alone",
    ask: [],
  }),
};

/** Without an alert that names a node, the questions are about the most central one. */
export function nodesInView(incident, central) {
  const involved = [
    ...(incident?.node == null ? [] : [incident]),
    ...(incident?.evidence?.nodes ?? []),
  ];
  const [about, ...others] = involved.length ? involved : central.slice(0, 1);
  // Whether it is the edges into the node that matter, and not those out of it.
  const receives =
    !involved.length ||
    about.side === "target" ||
    ["fan_in", "centrality_shift"].includes(incident.kind);
  return { about, others, receives, hub: central.find(({ node }) => node !== about?.node) };
}

/** An id can be on both sides of a bipartite graph, so a node is named with its side. */
export const queryName = ({ node, side }) => (side ? `${side}:${node}` : node);

export function parametersOf({ ask }) {
  return ask.map(([key, value]) => [
    key,
    typeof value === "number" ? String(value) : queryName(value),
  ]);
}

export function commandFor(graph, question) {
  const parameters = [
    ...(graph === "default" ? [] : [["graph", graph]]),
    ...parametersOf(question),
  ];
  return [
    "graphtide query",
    question.name,
    ...parameters.map(([key, value]) => `--${key} ${shellQuoted(value)}`),
  ].join(" ");
}

function shellQuoted(text) {
  if (/^[\w.,:@/+-]+$/.test(text)) return text;
  if (visible(text) === text) return `'${text.replaceAll("'", "'\\''")}'`;
  // Control characters must not reach a terminal. Bash and zsh read these escapes, byte by byte.
  const escaped = (character) =>
    [...new TextEncoder().encode(character)]
      .map((byte) => `\\x${byte.toString(16).padStart(2, "0")}`)
      .join("");
  return `$'${[...text].map((character) => (visible(character) !== character || "\\'!".includes(character) ? escaped(character) : character)).join("")}'`;
}
