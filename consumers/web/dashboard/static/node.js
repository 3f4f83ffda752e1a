// One node's view. Its centrality and nearest nodes are slow to find, so they come after the rest.

import { linkedAlert } from "./alert-rows.js";
import { sendNow } from "./dialog.js";
import { button, byId, changed, el, redraw } from "./dom.js";
import { compact, shorten, words } from "./format.js";
import { nodeLinks } from "./links.js";
import { askToMute, muteRow } from "./mutes.js";
import { activityParts, partnerParts, standingParts } from "./node-cards.js";
import { commandFor, queryName } from "./questions.js";
import { reasonOf, source } from "./source.js";

const MOST_LISTED = 50;
const NEAREST = 8;
const LEFT_THE_WINDOW =
  "This node has no edge in the graph's window now. What is remembered of it is below.";

let visit;

export function showNode(now) {
  const { view, place } = now;
  const hasSide = view.kind === "bipartite" && ["source", "target"].includes(place.side);
  const node = { node: place.node, side: hasSide ? place.side : null };
  if (changed(byId("node"), [view.name, node])) visit = { node, foldings: {} };
  visit.now = now;
  drawNode(visit);
  if (source.live && !now.stale) loadNode(visit);
}

async function loadNode(own) {
  if (own.isLoading) return;
  const ask = (parameters) =>
    source.query(own.now.name, "node", { node: queryName(own.node), ...parameters });
  own.isLoading = true;
  try {
    Object.assign(own, { profile: await ask({ k: MOST_LISTED, standing: false }), error: null });
  } catch (error) {
    Object.assign(own, { profile: error.status === 404 ? null : own.profile, error });
  }
  own.isLoading = false;
  if (own !== visit) return;
  drawNode(own);
  if (own.ranking || !own.profile?.has_edges) return;
  own.ranking = { isPending: true };
  own.ranking = await ask({ k: NEAREST, standing: true }).catch((error) => ({
    failure: reasonOf(error),
  }));
  if (own === visit) drawNode(own);
}

function drawNode({ node, now, profile, error, ranking, foldings }) {
  const { view, summary } = now;
  const card = (id, value, make) => redraw(byId(id), [view.name, node, value], make);
  const { side = node.side, watched, has_edges: hasEdges, mutes = [] } = profile ?? {};
  const timed = (summary?.mutes ?? []).filter((a) => mutes.some((b) => a.pattern === b.pattern));
  card("node-head", [side, watched, hasEdges, mutes, timed, error?.message], () => [
    el(
      "h2",
      {},
      el("bdi", {}, profile?.node ?? node.node),
      [side && words(side), watched && "Watched", mutes.length > 0 && "Muted"].map(
        (text) => text && el("span", { class: "badge" }, text),
      ),
    ),
    nodeStatus(view, node, profile, error),
    profile && nodeActions(profile),
    timed.length > 0 &&
      el(
        "ul",
        { class: "rows" },
        timed.map((mute) => muteRow(view.name, mute)),
      ),
  ]);
  const incidents = profile
    ? profile.incidents.map((each) => asRow(view, each))
    : about(view, node);
  const count = profile?.incident_count ?? incidents.length;
  card("node-incidents", [incidents, count, Boolean(profile)], () =>
    profile || count ? incidentParts(incidents, count) : null,
  );
  card("node-partners", [profile?.totals, profile?.partners], () =>
    hasEdges ? partnerParts(view, profile, foldings) : null,
  );
  card("node-activity", [profile?.activity, profile?.muted], () => profile && activityParts(profile));
  const askAgain = () => {
    visit.ranking = null;
    loadNode(visit);
  };
  card(
    "node-nearest",
    [hasEdges, ranking],
    () => hasEdges && standingParts(view, ranking, askAgain),
  );
}

function nodeStatus(view, node, profile, error) {
  const notice = (...content) => el("p", { class: "notice" }, content);
  if (!source.live)
    return [
      el(
        "p",
        { class: "note" },
        "A report holds no graph. Beside replay --serve, this tells more:",
      ),
      el(
        "pre",
        { class: "command" },
        commandFor(view.name, { name: "node", ask: [["node", node]] }),
      ),
    ];
  if (error?.status === 404) {
    const near = (error.suggestions ?? []).map((name) => ({ node: name }));
    return notice(
      `This graph has no ${node.side ?? "node"} “${shorten(node.node, 80)}”. If it ever had, its edges have left the window.`,
      near.length > 0 && [" Did you mean: ", nodeLinks(view.name, near)],
    );
  }
  if (error) return notice(`This node cannot be asked about just now: ${reasonOf(error)}.`);
  if (!profile) return el("p", { class: "note" }, "Asking…");
  return !profile.has_edges && notice(LEFT_THE_WINDOW);
}

function nodeActions({ graph, node, side, watched }) {
  const done = watched ? "No longer watched." : "Watched, from the next snapshot.";
  const toggle = () => sendNow(() => source.watch(graph, { node, side }, !watched), done);
  return el(
    "div",
    { id: "node-actions", class: "buttons", role: "group", "aria-label": "Actions" },
    button(watched ? "Unwatch" : "Watch", toggle),
    button("Mute…", () => askToMute(graph, node)),
  );
}

/** With no answer from the graph, the page still knows the incidents that name the node. */
function about({ incidents }, { node, side }) {
  return incidents.filter((each) => each.node === node && (!side || each.side === side));
}

function asRow(view, { start, acknowledged, expected, ...rest }) {
  const dated = (mark) => mark && { ...mark, at: Date.parse(mark.at) };
  const marks = { acknowledged: dated(acknowledged), expected: dated(expected) };
  return { ...rest, ...marks, graph: view.name, start: Date.parse(start) };
}

function incidentParts(incidents, count) {
  const note =
    count > incidents.length ? `The first ${incidents.length} of ${compact(count)}` : null;
  return [
    el("header", {}, el("h2", {}, "Incidents"), el("p", { class: "note" }, count ? note : "None")),
    el(
      "ul",
      {},
      incidents.map((incident) => linkedAlert(incident)),
    ),
  ];
}
