// What the reader must know before trusting the rest of the page.

import { byId, el, redraw } from "./dom.js";
import { counted, moment } from "./format.js";
import { graphLink } from "./links.js";
import { WHOLE_GRAPH } from "./mutes.js";
import { source } from "./source.js";

const LEARNING =
  "Warming up: graphtide is learning what is usual for this graph, and raises no alert until it has.";
const ENDED_LEARNING =
  "The input ended during the warm-up, so it could raise no alert. Try a shorter graph.step or alerts.warm_up.";
const SILENT =
  "This graph has had no edges for far longer than its past makes likely. Look at its producers.";
const OTHER_NOTICES = 3;

export function showNotices(now) {
  const ofWorkers = workerNotices(now.overview?.notices ?? [], now.name);
  // Under a graph they go into its board, where they cannot push a linked alert off the screen.
  listNotices(byId("notices"), [...pageNotices(now), ...(now.view ? [] : ofWorkers)]);
  listNotices(byId("graph-notices"), now.view ? [...graphNotices(now), ...ofWorkers] : []);
}

function pageNotices({ overview, view, name, place, lost, trouble, heard, seen }) {
  const since = (time) => (time ? ` This is how things stood at ${moment(time)} UTC.` : "");
  const incomplete = overview?.incomplete.join("; ");
  if (lost) return [["critical", `No connection: ${lost}.${since(heard)} Trying again.`]];
  if (trouble?.isUnknown) {
    const hint = trouble.near.length ? " Did you mean:" : "";
    const where = source.live ? "" : " in this report";
    return [["warning", `There is no graph “${name}”${where}.${hint}`, trouble.near]];
  }
  if (trouble) {
    const text = `This graph cannot be asked just now: ${trouble.reason}.`;
    return [["critical", `${text}${since(view && seen)} Trying again.`]];
  }
  if (!source.live)
    return [
      incomplete && ["warning", `Not every graph is here: ${incomplete}.`],
      overview?.graphs.length === 0 && ["warning", "The input held no edge that could be used."],
    ];
  if (name != null) return [];
  return [
    incomplete && [
      "critical",
      `Some graphs cannot be asked just now, so more may be firing: ${incomplete}.`,
    ],
    (place.alert ?? place.node) != null && ["warning", "This link does not name its graph."],
  ];
}

function graphNotices({ view, summary }) {
  const mute = summary?.mutes.find(({ pattern }) => pattern === WHOLE_GRAPH);
  return [
    view.failure && [
      "critical",
      `This graph has stopped, and its edges are rejected until it is reset: ${view.failure}`,
    ],
    source.live && view.silent && ["critical", SILENT],
    mute && [
      "warning",
      `This graph is muted, and raises no alert until ${moment(mute.until)} UTC.`,
    ],
    view.learning && ["calm", source.live ? LEARNING : ENDED_LEARNING],
    view.warming.length > 0 && [
      "calm",
      `New to this graph, and raising no alert until warmed up: ${view.warming.join(", ")}.`,
    ],
  ];
}

/** Those about the whole input and the chosen graph, and then a few about other graphs. */
function workerNotices(notices, name) {
  const isOther = ({ graph }) => graph && graph !== name;
  const others = notices.filter(isOther);
  const shown = [...notices.filter((n) => !isOther(n)), ...others.slice(0, OTHER_NOTICES)];
  const more = others.length - OTHER_NOTICES;
  const rest = more > 0 ? [`And ${counted(more, "more notice")} about other graphs.`] : [];
  return [...shown.map(({ text }) => text), ...rest].map((text) => ["warning", text]);
}

/** One by one, so that a count that rises in one does not drop the selection in another. */
function listNotices(list, candidates) {
  const notices = candidates.filter(Boolean);
  while (list.children.length > notices.length) list.lastChild.remove();
  notices.forEach(([tone, text, graphs = []], place) => {
    const line = list.children[place] ?? list.appendChild(el("p"));
    redraw(line, [text, graphs], () => [text, ...graphs.flatMap((name) => [" ", graphLink(name)])]);
    line.className = `notice ${tone}`;
  });
}
