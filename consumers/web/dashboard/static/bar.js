// The bar at the top: where the user is, and whether what the page shows is current.

import { byId, el, fill, redraw } from "./dom.js";
import { compact, moment, visible, words } from "./format.js";
import { graphLink } from "./links.js";
import { source } from "./source.js";

function stateOf({ lost, trouble, name, overview, summary }) {
  if (!source.live) return "report";
  if (lost) return "reconnecting";
  if (trouble && !trouble.isUnknown) return "unknown";
  if (name != null && summary) return summary.health;
  return overview?.incomplete.length ? "incomplete" : "live";
}

export function showBar(now) {
  const { overview, view, name, place } = now;
  const state = stateOf(now);
  document.body.dataset.state = state;
  redraw(byId("connection"), state, () => words(state)).className = `connection health ${state}`;

  const others = (overview?.graphs ?? []).filter((graph) => graph.name !== name);
  const hasOthers = others.length > 0 || overview?.incomplete.length > 0;
  const elsewhere = others.reduce((sum, { firing }) => sum + firing.length, 0);
  const badge = elsewhere > 0 && source.live && `${compact(elsewhere)} more firing`;
  const isNamed = view && (hasOthers || name !== "default" || place.node != null);
  redraw(byId("trail"), [name, hasOthers, badge, isNamed], () => [
    source.title && el("span", {}, source.title),
    name != null &&
      hasOthers &&
      el("a", { href: "#" }, "All graphs", badge && el("span", { class: "badge warning" }, badge)),
    isNamed && graphLink(name),
  ]);
  const latest = view?.steps.time.at(-1);
  fill(byId("clock"), latest == null ? null : `Last step ${moment(latest)} UTC`);
  const title = [place.node, isNamed && name, source.title, "graphtide"];
  document.title = visible(title.filter(Boolean).join(" · "));
}
