// What the page knows. What cannot be fetched just now is kept as last seen, and marked so.

import { reasonOf, source } from "./source.js";

export const NOTHING_KNOWN = {
  overview: null,
  wasComplete: false, // some overview has listed every graph
  heard: null, // when the last overview came
  lost: null, // why no overview came
  view: null,
  version: null,
  seen: null, // when the view was last known to be current
  vitals: null,
  trouble: null, // why the graph in the link could not be fetched
};

/** A newcomer with one graph, or with a report, sees charts without choosing. */
export function graphToShow({ overview, wasComplete }, place) {
  const graphs = overview?.graphs ?? [];
  if (place.graph != null) return place.graph;
  if (source.live) return graphs.length === 1 && wasComplete ? graphs[0].name : null;
  const [foremost] = [...graphs].sort(
    (a, b) => b.firing.length - a.firing.length || b.edges - a.edges,
  );
  return foremost?.name ?? null;
}

export async function updated(before, place) {
  let fresh;
  try {
    fresh = await source.overview();
  } catch (error) {
    return { ...before, lost: reasonOf(error), vitals: null };
  }
  const known = {
    ...before,
    overview: withMissingGraphs(fresh, before.overview),
    wasComplete: before.wasComplete || !fresh.incomplete.length,
    heard: Date.now(),
    lost: null,
    vitals: null,
    trouble: null,
  };
  const name = graphToShow(known, place);
  if (name == null) return { ...known, view: null };
  const listed = fresh.graphs.find((graph) => graph.name === name);
  const isCurrent = listed && before.view?.name === name && listed.version === before.version;
  try {
    const [view, vitals] = await Promise.all([
      isCurrent ? before.view : source.graph(name),
      source.vitals(name),
    ]);
    return { ...known, view, vitals, version: listed?.version, seen: Date.now() };
  } catch (error) {
    const isUnknown = error.status === 404;
    const trouble = { name, isUnknown, reason: reasonOf(error), near: error.suggestions ?? [] };
    return { ...known, trouble, view: isUnknown ? null : before.view };
  }
}

function withMissingGraphs(overview, earlier) {
  if (!overview.incomplete.length || !earlier) return overview;
  const listed = new Set(overview.graphs.map(({ name }) => name));
  const missing = earlier.graphs
    .filter(({ name }) => !listed.has(name))
    .map((graph) => ({ ...graph, health: "unknown" }));
  return { ...overview, graphs: [...overview.graphs, ...missing] };
}
