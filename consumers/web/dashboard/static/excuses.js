// Why a spike raised no alert.

import { byId, el, redraw } from "./dom.js";
import { counted, moment, shorten, words } from "./format.js";
import { nodeLink } from "./links.js";

export const WARM_UP_EXCUSE = "Warm-up: no alert while the graph learns what is usual";

const EXCUSES = {
  routine: "has done this at this time before",
  habit: "did what others have begun to do, in an open change of habit",
  expected: "did what was marked as expected",
  muted: "was muted",
  holiday: "may be quiet on a declared holiday",
};

export function excuseText({ reason, subject }) {
  return `${words(reason)}: no alert, as ${shorten(subject, 40) || "the graph"} ${EXCUSES[reason]}`;
}

/** The same as the chart's marks say, for a finger, a keyboard or a screen reader. */
export function showExcuses({ name, steps: { excused } }) {
  const folder = byId("excuses");
  folder.hidden = !excused.length;
  const title = `Why no alert: ${counted(excused.length, "period")}`;
  redraw(folder.querySelector("summary"), title, () => title);
  const row = ({ reason, subject, first, last }) =>
    el(
      "li",
      {},
      el("span", { class: "badge" }, words(reason)),
      ` ${moment(first)}${last > first ? ` to ${moment(last)}` : ""}: `,
      subject ? nodeLink(name, { node: subject }) : "the graph",
      ` ${EXCUSES[reason]}`,
    );
  redraw(folder.querySelector("ul"), [name, excused], () => excused.map(row).reverse());
}
