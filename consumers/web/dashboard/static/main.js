// Fetches, and redraws what changed. The chosen graph and incident live in the URL's fragment.

import { showAlertList } from "./alert-list.js";
import { byId, changed, el, fill } from "./dom.js";
import { counted, moment } from "./format.js";
import { showIncident } from "./incident.js";
import { showQueries } from "./queries.js";
import { showScores } from "./scores.js";
import { Refusal, source } from "./source.js";
import { showStandings } from "./standings.js";
import { showTiles } from "./tiles.js";

const POLL_MILLISECONDS = 2000;

const LEARNING =
  "Warming up: graphtide is learning what is usual for this graph, and raises no alert until it has.";
const ENDED_LEARNING =
  "The input ended during the warm-up, so it could raise no alert. Try a shorter graph.step or alerts.warm_up.";
const SILENT =
  "This graph has had no edges for far longer than its past makes likely. Look at its producers.";
const STATES = { lost: "Reconnecting", silent: "Silent", live: "Live", report: "Report" };
const OTHER_NOTICES = 3;

const page = { overview: null, view: null, version: null, lost: null, heard: null, turn: 0 };

const fragment = () => new URLSearchParams(location.hash.slice(1));

function chooseIncident(id) {
  history.replaceState(null, "", `#${new URLSearchParams({ graph: page.view.name, alert: id })}`);
  showBoard();
}

function chosenGraph({ graphs }) {
  const named = (name) => graphs.find((graph) => graph.name === name);
  return named(fragment().get("graph")) ?? named(page.view?.name) ?? named("default") ?? graphs[0];
}

/** Until the user chooses, the page follows the newest critical incident. */
function chosenIncident({ incidents }) {
  const asked = incidents.find((incident) => incident.id === fragment().get("alert"));
  return asked ?? incidents.find((incident) => incident.severity === "critical") ?? incidents[0];
}

async function refresh() {
  const turn = ++page.turn;
  let fetched;
  try {
    const overview = await source.overview();
    const graph = chosenGraph(overview);
    const version = JSON.stringify([overview.started, graph?.name, graph?.version]);
    const view = version === page.version ? page.view : graph && (await source.graph(graph.name));
    fetched = { overview, view, version, lost: null, heard: Date.now() };
  } catch (error) {
    fetched = { lost: error instanceof Refusal ? error.message : "the server does not answer" };
  }
  if (turn !== page.turn) return; // a later request overtook this one
  const before = page.view;
  Object.assign(page, fetched);
  showFrame();
  if (page.view && page.view !== before) showBoard();
  else if (page.view) showIncident(page.view, chosenIncident(page.view));
}

function showFrame() {
  const { overview, view, lost } = page;
  const state = lost ? "lost" : !source.live ? "report" : view?.silent ? "silent" : "live";
  document.body.dataset.state = state;
  if (changed(byId("connection"), state)) fill(byId("connection"), STATES[state]);
  showNotices();
  if (!overview) return;
  showPicker(overview.graphs, view?.name);
  showTiles(overview, view, source.live);
  const latest = view?.steps.time.at(-1);
  fill(byId("clock"), latest == null ? null : `Last step ${moment(latest)} UTC`);
  byId("board").hidden = !view;
  byId("welcome").hidden = Boolean(view) || !source.live;
}

function showPicker(graphs, name) {
  const picker = byId("graphs");
  byId("picker").hidden = graphs.length < 2;
  fill(byId("title"), source.title ?? (graphs.length === 1 && name !== "default" ? name : null));
  const labels = graphs.map(({ name, firing, silent }) =>
    silent ? `${name} (silent)` : firing ? `${name} (${firing} firing)` : name,
  );
  if (changed(picker, labels))
    fill(
      picker,
      labels.map((text) => el("option", {}, text)),
    );
  picker.selectedIndex = graphs.findIndex((graph) => graph.name === name);
  picker.onchange = () =>
    (location.hash = new URLSearchParams({ graph: graphs[picker.selectedIndex].name }));
}

/** Those about the whole input and the chosen graph, and then a few about other graphs. */
function workerNotices(notices, name) {
  const others = notices.filter(({ graph }) => graph && graph !== name);
  const shown = [...notices.filter((n) => !others.includes(n)), ...others.slice(0, OTHER_NOTICES)];
  const more = others.length - OTHER_NOTICES;
  const rest = more > 0 ? [`And ${counted(more, "more notice")} about other graphs.`] : [];
  return [...shown.map(({ text }) => text), ...rest];
}

function showNotices() {
  const { overview, view, lost, heard } = page;
  const since = heard ? ` This is how things stood at ${moment(heard)} UTC.` : "";
  const notices = [
    lost && ["critical", `No connection: ${lost}.${since} Trying again.`],
    view?.failure && [
      "critical",
      `This graph has stopped, and its edges are rejected until it is reset: ${view.failure}`,
    ],
    source.live && view?.silent && ["critical", SILENT],
    ...workerNotices(overview?.notices ?? [], view?.name).map((text) => ["warning", text]),
    view?.released && [
      "warning",
      "This worker no longer tracks this graph. Below is what it saw while it did.",
    ],
    overview?.crowded && [
      "warning",
      `There are more graphs than the ${overview.graphs.length} that this page keeps. All are still tracked.`,
    ],
    view?.learning && ["calm", source.live ? LEARNING : ENDED_LEARNING],
    !source.live && !view && ["warning", "The input held no edge that could be used."],
  ].filter(Boolean);
  // One by one, so that a count that rises in one does not drop the selection in another.
  const list = byId("notices");
  while (list.children.length > notices.length) list.lastChild.remove();
  notices.forEach(([tone, text], place) => {
    const line = list.children[place] ?? list.appendChild(el("p"));
    if (changed(line, [tone, text])) fill(line, text).className = `notice ${tone}`;
  });
}

function showBoard() {
  const { view } = page;
  const incident = chosenIncident(view);
  showScores(view, incident, chooseIncident);
  showAlertList(view, incident, chooseIncident);
  showStandings(view.standings);
  // Asking about an incident keeps it, so that a new one does not sweep the answer away.
  showQueries(view, incident, () => incident && chooseIncident(incident.id));
  showIncident(view, incident);
}

async function poll() {
  try {
    if (!document.hidden || !page.overview) await refresh();
  } finally {
    if (source.live) setTimeout(poll, POLL_MILLISECONDS);
  }
}

function redraw() {
  showFrame();
  if (page.view) showBoard();
}

addEventListener("hashchange", () => refresh().then(redraw));
document.addEventListener("visibilitychange", () => document.hidden || refresh());
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", redraw);
poll();
