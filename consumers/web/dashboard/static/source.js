// Where the data comes from: the service, or the report's own text.

const TIMEOUT = 10_000;
const QUERY_TIMEOUT = 120_000;

/** The server answered, and said no. */
export class Refusal extends Error {
  constructor(message, status, suggestions) {
    super(message);
    Object.assign(this, { status, suggestions });
  }
}

export const reasonOf = (error) =>
  error instanceof Refusal ? error.message : "the server does not answer";

async function request(path, parameters = [], { timeout = TIMEOUT, ...options } = {}) {
  // A page opened as http://user:token@host/ may not fetch a URL that holds them.
  const url = new URL(path, location.origin + location.pathname);
  url.search = new URLSearchParams(parameters);
  const response = await fetch(url, { signal: AbortSignal.timeout(timeout), ...options });
  if (response.ok) return response.status === 202 ? null : response.json();
  const { detail, suggestions } = await response.json().catch(() => ({}));
  const message = typeof detail === "string" ? detail : `the server answered ${response.status}`;
  throw new Refusal(message, response.status, suggestions);
}

function served() {
  const post = (body) => ({
    method: "POST",
    headers: { "Content-Type": "application/json" },
    body: JSON.stringify(body),
  });
  const ofGraph = (graph, route) => `v1/graphs/${encodeURIComponent(graph)}/${route}`;
  const ofAlert = (id, route) => `v1/alerts/${encodeURIComponent(id)}/${route}`;
  return {
    live: true,
    overview: () => request("dashboard/overview"),
    graph: (name) => request("dashboard/graph", { name }),
    vitals: (graph) => request("dashboard/vitals", { graph }),
    incident: (id) => request("dashboard/incident", { id }),
    drawing: (subgraph) => request("dashboard/drawing", [], post(subgraph)),
    query: (graph, name, parameters) =>
      request(ofGraph(graph, name), parameters, { timeout: QUERY_TIMEOUT }),
    mark: (id, route, remark) => request(ofAlert(id, route), [], post(remark)),
    unmark: (id, route) => request(ofAlert(id, route), [], { method: "DELETE" }),
    mute: (graph, mute) => request(ofGraph(graph, "mutes"), [], post(mute)),
    unmute: (graph, pattern) => request(ofGraph(graph, "mutes"), { pattern }, { method: "DELETE" }),
    watch: (graph, node, watched) =>
      request(ofGraph(graph, watched ? "watch" : "unwatch"), [], post({ nodes: [node] })),
  };
}

function embedded(report) {
  const graph = async (name) => {
    const view = report.graphs.find((view) => view.name === name);
    if (!view) throw new Refusal("it is not in this report", 404);
    return view;
  };
  return {
    live: false,
    title: report.title,
    overview: async () => report.overview,
    graph,
    vitals: async (name) => (await graph(name)).vitals,
    incident: async (id) =>
      report.graphs.flatMap((view) => view.incidents).find((incident) => incident.id === id),
  };
}

const reportElement = document.getElementById("report");
export const source = reportElement ? embedded(JSON.parse(reportElement.textContent)) : served();
