// Polls, and shows the place that the address names.

import { showAlertList } from "./alert-list.js";
import { showBar } from "./bar.js";
import { byId, changed } from "./dom.js";
import { showIncident } from "./incident.js";
import { NOTHING_KNOWN, graphToShow, updated } from "./knowledge.js";
import { addressOf, currentPlace } from "./links.js";
import { showMutes } from "./mutes.js";
import { showNode } from "./node.js";
import { showNotices } from "./notices.js";
import { showOverview } from "./overview.js";
import { themed } from "./plot.js";
import { showQueries } from "./queries.js";
import { showScores } from "./scores.js";
import { showSearch } from "./search.js";
import { source } from "./source.js";
import { showStandings } from "./standings.js";
import { showTiles } from "./tiles.js";

const POLL_MILLISECONDS = 2000;
const AFTER_ACTION_MILLISECONDS = [150, 900];

// The layout follows `arrival`, the link that was followed, so that choosing an alert moves nothing.
const page = { known: NOTHING_KNOWN, arrival: null, asked: 0, answered: 0, drawn: null };

function chooseIncident(id) {
  history.replaceState(null, "", addressOf({ graph: page.known.view.name, alert: id }));
  show();
}

/** Until the user chooses, the page follows the newest critical incident, firing ones first. */
function chosenIncident({ incidents }, { alert }) {
  if (alert != null) return incidents.find(({ id }) => id === alert);
  const firing = incidents.filter(({ status }) => status === "firing");
  const critical = ({ severity }) => severity === "critical";
  return firing.find(critical) ?? incidents.find(critical) ?? incidents[0];
}

async function refresh() {
  const turn = ++page.asked;
  const known = await updated(page.known, currentPlace());
  if (turn < page.answered) return; // a later request overtook this one
  Object.assign(page, { known, answered: turn });
  show();
}

/** What is known, less what was fetched for another graph than the one to show. */
function situation() {
  const { known } = page;
  const place = currentPlace();
  const name = graphToShow(known, place);
  const view = known.view?.name === name ? known.view : null;
  const trouble = known.trouble?.name === name ? known.trouble : null;
  const summary = known.overview?.graphs.find((graph) => graph.name === name);
  return { ...known, place, name, view, trouble, summary, stale: Boolean(known.lost || trouble) };
}

function show() {
  const now = situation();
  const { overview, view, name, place } = now;
  const isEmpty = overview && !overview.graphs.length && !overview.incomplete.length && !now.lost;
  const isReportOfSeveral = !source.live && overview?.graphs.length > 1;
  const listsGraphs = name == null || (isReportOfSeveral && page.arrival.graph == null);
  byId("welcome").hidden = !(isEmpty && source.live && name == null);
  byId("overview").hidden = !overview || isEmpty || !listsGraphs;
  byId("node").hidden = !view || place.node == null;
  byId("board").hidden = !view || place.node != null;
  showBar(now);
  showSearch(source.live ? view : null);
  showNotices(now);
  if (!byId("overview").hidden) showOverview(now);
  if (!byId("node").hidden) showNode(now);
  if (!byId("board").hidden) showBoard(now);
}

function showBoard(now) {
  const { view, place, stale } = now;
  const incident = chosenIncident(view, place);
  showTiles(now);
  showMutes(view, now.summary?.mutes ?? []);
  showIncident(now, incident);
  showAlertList(view, incident, stale, chooseIncident);
  // Asking about an incident keeps it, so that a new one does not sweep the answer away.
  showQueries(view, incident, () => incident && chooseIncident(incident.id));
  if (!changed(byId("board"), [incident?.id, themed("card")]) && view === page.drawn) return;
  page.drawn = view;
  showScores(view, incident, chooseIncident);
  showStandings(view);
}

/** A link to an alert puts it above all else. */
function arrange() {
  page.arrival = currentPlace();
  const leads = page.arrival.alert != null;
  byId("board").classList.toggle("alert-first", leads);
  if (leads) byId("board").prepend(byId("alerts"));
  else byId("scores-card").after(byId("alerts"));
}

function arrive() {
  arrange();
  show();
  scrollTo(0, 0);
  byId("main").focus({ preventScroll: true }); // the link that had the focus may be gone
  refresh();
}

async function poll() {
  try {
    if (!document.hidden || !page.known.overview) await refresh();
  } finally {
    if (source.live) setTimeout(poll, POLL_MILLISECONDS);
  }
}

addEventListener("hashchange", arrive);
// A link to the present address changes no hash, though it may ask for another layout.
addEventListener("click", ({ target }) => target.closest("a")?.href === location.href && arrive());
addEventListener("acted", () => AFTER_ACTION_MILLISECONDS.map((wait) => setTimeout(refresh, wait)));
document.addEventListener("visibilitychange", () => document.hidden || refresh());
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", show);
history.scrollRestoration = "manual";
arrange();
poll();
