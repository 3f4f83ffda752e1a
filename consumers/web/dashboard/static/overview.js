// The first view: all that is firing, and every graph's health.

import { linkedAlert } from "./alert-rows.js";
import { byId, choices, el, fill, redraw } from "./dom.js";
import { compact, counted, words } from "./format.js";
import { HEALTHS, healthLabel } from "./health.js";
import { graphLink } from "./links.js";
import { WHOLE_GRAPH } from "./mutes.js";
import { source } from "./source.js";

const ROWS_AT_A_TIME = 50;

const listing = { now: null, health: "All", firing: ROWS_AT_A_TIME, graphs: ROWS_AT_A_TIME };

export function showOverview(now) {
  listing.now = now;
  const { overview, lost } = now;
  byId("overview").classList.toggle("brief", now.name != null);
  showFiring(overview.graphs, source.live && Boolean(lost || overview.incomplete.length));
  showGraphs(overview.graphs.map((graph) => (lost ? { ...graph, health: "unknown" } : graph)));
}

function relist(changes) {
  Object.assign(listing, changes);
  showOverview(listing.now);
}

function offerMore(list, total) {
  const button = byId(`more-${list}`);
  button.hidden = total <= listing[list];
  fill(button, `Show more (${compact(total - listing[list])} left)`);
  button.onclick = () => relist({ [list]: listing[list] + 4 * ROWS_AT_A_TIME });
}

/** Those that nobody has taken come first, then the critical, then the new. */
function byUrgency(a, b) {
  const rank = ({ acknowledged, severity }) => (acknowledged ? 2 : 0) + (severity !== "critical");
  return rank(a) - rank(b) || b.start - a.start;
}

function showFiring(graphs, isPartial) {
  const firing = graphs
    .flatMap(({ firing, health }) => firing.map((row) => ({ ...row, stale: health === "unknown" })))
    .sort(byUrgency);
  const taken = firing.filter(({ acknowledged }) => acknowledged).length;
  const count = `${compact(firing.length)} ${isPartial ? "as far as is known" : "in all"}`;
  fill(byId("firing-heading"), source.live ? "Firing" : "Firing when the input ended");
  fill(byId("firing-note"), firing.length > 0 && `${count} · ${compact(taken)} acknowledged`);
  const shown = firing.slice(0, listing.firing);
  redraw(byId("firing"), shown, () => shown.map((row) => linkedAlert(row, row.graph)));
  offerMore("firing", firing.length);
  byId("firing-empty").hidden = firing.length > 0;
  fill(
    byId("firing-empty"),
    isPartial ? "What is firing is not known just now." : "Nothing is firing.",
  );
}

function showGraphs(graphs) {
  const order = Object.keys(HEALTHS);
  const counts = new Map(order.map((health) => [words(health), 0]));
  for (const { health } of graphs) counts.set(words(health), counts.get(words(health)) + 1);
  const present = [...counts.keys()].filter((health) => counts.get(health));
  if (!present.includes(listing.health)) listing.health = "All";
  const filter = byId("health-filter");
  choices(filter, ["All", ...present], listing.health, (health) => relist({ health }));
  for (const button of filter.children)
    fill(button, `${button.value} ${compact(counts.get(button.value) ?? graphs.length)}`);

  const text = byId("graph-filter").value.toLowerCase();
  const matching = graphs
    .filter(({ health }) => ["All", words(health)].includes(listing.health))
    .filter(({ name }) => name.toLowerCase().includes(text))
    .sort(
      (a, b) =>
        Boolean(b.firing.length) - Boolean(a.firing.length) ||
        order.indexOf(a.health) - order.indexOf(b.health),
    );
  const shown = matching.slice(0, listing.graphs).map(({ version, ...graph }) => graph);
  redraw(byId("graphs"), shown, () => shown.map(graphRow));
  offerMore("graphs", matching.length);
  byId("graphs-empty").hidden = matching.length > 0 || !text;
}

function graphRow({ name, health, nodes, edges, firing, mutes }) {
  const tone = firing.some(({ severity }) => severity === "critical") ? "critical" : "warning";
  const isMuted = mutes.some(({ pattern }) => pattern === WHOLE_GRAPH);
  return el(
    "li",
    {},
    el(
      "div",
      {},
      graphLink(name),
      firing.length > 0 && el("span", { class: `badge ${tone}` }, `${firing.length} firing`),
      mutes.length > 0 &&
        el("span", { class: "badge" }, isMuted ? "Muted" : counted(mutes.length, "mute")),
      el("p", { class: "note" }, `${counted(nodes, "node")} · ${counted(edges, "edge")}`),
    ),
    healthLabel(health),
  );
}

byId("graph-filter").addEventListener("input", () => relist({ graphs: ROWS_AT_A_TIME }));
