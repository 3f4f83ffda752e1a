// Shows any JSON answer as facts and tables, so that a new field needs no new code.

import { el, fill } from "./dom.js";
import { moment, number, words } from "./format.js";
import { nodeLink, nodeLinks } from "./links.js";

const TIME_FIELDS = ["time", "first", "last", "first_seen"];
const LONGEST_WORD = 16; // a column of shorter texts is not squeezed until they break

const isObject = (value) => value !== null && typeof value === "object" && !Array.isArray(value);
const isNode = (value) => "node" in value && Object.keys(value).length <= 2; // an id and a side
const isRows = (value) => Array.isArray(value) && isObject(value[0]);
const isBlank = (value) => value == null || (Array.isArray(value) && !value.length);

function cellText(value, field) {
  if (value == null) return "";
  if (typeof value === "number") return number(value);
  if (typeof value === "boolean") return value ? "yes" : "";
  if (Array.isArray(value)) return value.map(cellText).join(", ");
  if (isObject(value))
    return (
      value.node ??
      Object.entries(value)
        .map(([key, inner]) => `${key} ${cellText(inner)}`)
        .join(", ")
    );
  return TIME_FIELDS.includes(field) && !Number.isNaN(Date.parse(value))
    ? moment(Date.parse(value))
    : value;
}

/** Every id leads to its node. An edge's ends, in a bipartite graph, are on the sides so named. */
function cellContent(view, row, field) {
  const value = row[field];
  if (typeof value === "string" && field === "node") return nodeLink(view.name, row);
  if (typeof value === "string" && ["source", "target"].includes(field))
    return nodeLink(view.name, { node: value, side: view.kind === "bipartite" ? field : null });
  const nodes = [value].flat();
  const areNodes = nodes.every((each) => isObject(each) && "node" in each);
  return areNodes ? nodeLinks(view.name, nodes) : cellText(value, field);
}

/** `folding` remembers whether all rows show, for a table that is drawn again and again. */
export function table(view, title, rows, shown = 10, folding = { whole: false }) {
  const fields = [...new Set(rows.flatMap(Object.keys))].filter((field) =>
    rows.some((row) => cellText(row[field])),
  );
  const style = (field) =>
    rows.some((row) => typeof row[field] === "number")
      ? field === "rank"
        ? "number rank"
        : "number"
      : rows.some((row) => String(cellText(row[field])).length > LONGEST_WORD)
        ? "long"
        : null;
  const head = el(
    "tr",
    {},
    fields.map((field) => el("th", { class: style(field), scope: "col" }, words(field))),
  );
  const body = rows.map((row) =>
    el(
      "tr",
      {},
      fields.map((field) => el("td", { class: style(field) }, cellContent(view, row, field))),
    ),
  );
  const grid = el("table", { "aria-label": title }, el("thead", {}, head), el("tbody", {}, body));
  const toggle = el("button", { class: "link", onclick: () => unfold(body.at(-1).hidden) });
  const unfold = (whole) => {
    folding.whole = whole;
    body.forEach((row, i) => (row.hidden = !whole && i >= shown));
    fill(toggle, whole ? "Show fewer" : `Show all ${rows.length}`);
  };
  unfold(folding.whole);
  return el(
    "section",
    {},
    el("h3", {}, title, rows.length > shown && toggle),
    el("div", { class: "scroll" }, grid),
  );
}

function flattened(object) {
  return Object.entries(object).flatMap(([field, value]) =>
    isObject(value) && !isNode(value) ? flattened(value) : [[field, value]],
  );
}

export function facts(view, object) {
  const plain = flattened(object).filter(
    ([, value]) => !isRows(value) && !isBlank(value) && value !== false,
  );
  const fact = ([field, value]) =>
    el(
      "div",
      {},
      el("dt", {}, words(field)),
      el("dd", {}, cellContent(view, { [field]: value }, field)),
    );
  return plain.length ? el("dl", { class: "facts" }, plain.map(fact)) : null;
}

export function tables(view, object) {
  return flattened(object)
    .filter(([, value]) => isRows(value))
    .flatMap(([field, rows]) => {
      // Each side of a bipartite graph has its own ranking.
      if (!rows.every(({ side, rank }) => side && rank)) return [table(view, words(field), rows)];
      const onSide = (wanted) =>
        rows
          .filter(({ side }) => side === wanted)
          .map(({ node, side, rank, ...rest }) => ({ rank, node: { node, side }, ...rest }));
      return ["source", "target"]
        .filter((side) => onSide(side).length)
        .map((side) => table(view, `${words(side)}s`, onSide(side)));
    });
}
