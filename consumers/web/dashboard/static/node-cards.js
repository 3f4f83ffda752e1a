// A node's partners, its activity against its usual levels, and its standing.

import { button, el } from "./dom.js";
import { counted, moment, number } from "./format.js";
import { table, tables } from "./tables.js";

const DIRECTIONS = { out: "Sends to", in: "Receives from" };

export function partnerParts(view, { totals, partners }, foldings) {
  const part = ({ direction, partners: count, weight }) => {
    const rows = partners
      .filter((partner) => partner.direction === direction)
      .map(({ node, side, weight, first_seen }) => ({ node: { node, side }, weight, first_seen }));
    const title = `${DIRECTIONS[direction] ?? "Meets"} ${counted(count, "node")}, with a weight of ${number(weight)}`;
    const rest = count > rows.length && `Only the ${rows.length} heaviest are listed.`;
    return [
      table(view, title, rows, 10, (foldings[direction] ??= {})),
      rest && el("p", { class: "note" }, rest),
    ];
  };
  return [el("h2", {}, "Partners"), totals.filter((total) => total.partners).map(part)];
}

export function activityParts({ activity, muted }) {
  const key = el(
    "ul",
    { class: "key" },
    el("li", {}, el("i", { class: "mark source" }), "Observed"),
    el("li", {}, el("i", { class: "mark" }), "Usual high"),
  );
  const level = (each, i) => [
    each.time !== activity[i - 1]?.time &&
      el("h3", {}, `Up to its step at ${moment(Date.parse(each.time))} UTC`),
    levelBars(each),
  ];
  return [
    el("h2", {}, "Activity against its usual levels"),
    muted && el("p", { class: "notice" }, "What it does while it is muted is not counted here."),
    activity.length
      ? [activity.map(level), key]
      : el("p", { class: "note" }, "The detectors remember no activity of this node."),
  ];
}

function levelBars({ text, observed, usual }) {
  const bar = (value, tone) => {
    const element = el("i", { class: `level-bar ${tone}` });
    element.style.width = `${(100 * value) / (Math.max(observed, usual) || 1)}%`;
    return element;
  };
  return el(
    "div",
    { class: "level" },
    el("p", {}, text),
    bar(observed, "observed"),
    usual != null && bar(usual, "usual"),
  );
}

export function standingParts(view, ranking, askAgain) {
  const heading = el("h2", {}, "Centrality and nearest nodes");
  if (!ranking || ranking.isPending) return [heading, el("p", { class: "note" }, "Asking…")];
  const again = el("div", { class: "buttons" }, button("Ask again", askAgain));
  if (!ranking.standing) {
    const reason = ranking.failure ?? "it has no edge now";
    return [heading, el("p", { class: "notice" }, `No answer: ${reason}`), again];
  }
  const { centrality, rank, nearest } = ranking.standing;
  const among = ranking.side ? ` among ${ranking.side}s` : "";
  return [
    heading,
    el(
      "p",
      {},
      el("strong", {}, `Rank ${number(rank)}${among}`),
      `, with a PageRank of ${number(centrality)}`,
      el("span", { class: "note" }, ` · ${moment(Date.parse(ranking.time))}`),
    ),
    el("p", { class: "note" }, "Where a random walk from this node spends most of its time:"),
    el("div", { class: "nearest" }, tables(view, { nearest })),
    again,
  ];
}
