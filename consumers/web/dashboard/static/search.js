// Finds a graph's nodes by a part of their id.

import { byId, changed, el, fill } from "./dom.js";
import { compact, words } from "./format.js";
import { nodeLink } from "./links.js";
import { reasonOf, source } from "./source.js";

const TYPING_MILLISECONDS = 200;
const MOST_FOUND = 12;

const searching = { graph: null, turn: 0, timer: null };

export function showSearch(view) {
  byId("search").hidden = !view;
  searching.graph = view?.name;
  if (changed(byId("search"), view?.name)) clearSearch();
}

function clearSearch() {
  searching.turn++;
  byId("search-text").value = "";
  byId("found").hidden = true;
}

const foundLinks = () => [...byId("found").querySelectorAll("a")];

/** Whether its answer is the one that now shows. */
async function search() {
  clearTimeout(searching.timer);
  const text = byId("search-text").value.trim();
  const { graph } = searching;
  const turn = ++searching.turn;
  byId("found").hidden ||= !text;
  if (!text) return false;
  const answer = await source.query(graph, "search", { text, k: MOST_FOUND }).catch((error) => ({
    nodes: [],
    failure: `No answer: ${reasonOf(error)}`,
  }));
  if (turn !== searching.turn) return false;
  const row = (match) => {
    const link = nodeLink(graph, match);
    const notes = [match.side && words(match.side), !match.has_edges && "no edges now"];
    link.append(el("span", { class: "note" }, notes.filter(Boolean).join(", ")));
    return el("li", {}, link);
  };
  const { nodes, total, failure } = answer;
  const count = total ? `${nodes.length} of ${compact(total)}` : "No node has that in its id.";
  byId("found").hidden = false;
  fill(byId("found").querySelector("ul"), nodes.map(row));
  fill(byId("found").querySelector("p"), failure ?? count);
  return true;
}

byId("search-text").addEventListener("input", () => {
  clearTimeout(searching.timer);
  searching.timer = setTimeout(search, TYPING_MILLISECONDS);
});
byId("search").addEventListener("submit", async (event) => {
  event.preventDefault();
  if (await search()) foundLinks()[0]?.click();
});
byId("search").addEventListener("keydown", (event) => {
  const stops = [byId("search-text"), ...foundLinks()];
  const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
  if (event.key === "Escape") {
    clearSearch();
    stops[0].focus();
  } else if (step) {
    event.preventDefault();
    stops[stops.indexOf(document.activeElement) + step]?.focus();
  }
});
// Safari gives a clicked link no focus, so the list would close before the click ends.
byId("found").addEventListener("mousedown", (event) => event.preventDefault());
addEventListener("hashchange", clearSearch);
