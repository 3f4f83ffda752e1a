// Where the data comes from: the service, or the report's own text.

const TIMEOUT = 10_000;
const QUERY_TIMEOUT = 120_000;

/** The server answered, and said no. */
export class Refusal extends Error {}

async function request(path, parameters = [], { timeout = TIMEOUT, ...options } = {}) {
  // A page opened as http://user:token@host/ may not fetch a URL that holds them.
  const url = new URL(path, location.origin + location.pathname);
  url.search = new URLSearchParams(parameters);
  const response = await fetch(url, { signal: AbortSignal.timeout(timeout), ...options });
  if (response.ok) return response.json();
  const { detail } = await response.json().catch(() => ({}));
  throw new Refusal(typeof detail === "string" ? detail : `the server answered ${response.status}`);
}

function served() {
  const post = (body) => ({
    method: "POST",
    headers: { "Content-Type": "application/json" },
    body: JSON.stringify(body),
  });
  return {
    live: true,
    overview: () => request("dashboard/overview"),
    graph: (name) => request("dashboard/graph", { name }),
    incident: (graph, id) => request("dashboard/incident", { graph, id }),
    drawing: (subgraph) => request("dashboard/drawing", [], post(subgraph)),
    query: (graph, name, parameters) =>
      request(`v1/graphs/${encodeURIComponent(graph)}/${name}`, parameters, {
        timeout: QUERY_TIMEOUT,
      }),
  };
}

function embedded(report) {
  const graph = (name) => report.graphs.find((view) => view.name === name);
  return {
    live: false,
    title: report.title,
    overview: async () => report.overview,
    graph: async (name) => graph(name),
    incident: async (name, id) => graph(name).incidents.find((incident) => incident.id === id),
  };
}

const reportElement = document.getElementById("report");
export const source = reportElement ? embedded(JSON.parse(reportElement.textContent)) : served();
