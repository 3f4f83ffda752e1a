// The most central nodes, and the watched nodes and pairs, over time.

import { byId, changed, choices, el, redraw } from "./dom.js";
import { iso, number, shorten } from "./format.js";
import { nodeLink } from "./links.js";
import { axis, label, plot, themed, timeAxis } from "./plot.js";

const LEADERS = 8;
const SIDES = { Sources: "source", Targets: "target" };
let shownSide = "Targets";
let rankedView;

export function showStandings(view) {
  rankedView = view;
  const { time, central, firsts, watched } = view.standings;
  const sided = central.some((line) => line.side);
  choices(byId("sides"), sided ? Object.keys(SIDES) : [], shownSide, (side) => {
    shownSide = side;
    showStandings(rankedView);
  });
  const leaders = central
    .filter((line) => !sided || line.side === SIDES[shownSide])
    .slice(0, LEADERS);
  const backdrop = firstPlaceTrace(time, firsts[sided ? SIDES[shownSide] : ""] ?? []);
  showLines(byId("central"), time, leaders, "score", scoreAxis(backdrop.y, leaders), [backdrop]);
  showLines(byId("watched"), time, watched, "rank", rankAxis(watched));
}

function firstPlaceTrace(times, firsts) {
  return {
    x: times.map(iso),
    y: firsts.map((first) => first?.score),
    mode: "lines",
    fill: "tozeroy",
    fillcolor: themed("wash"),
    line: { width: 0 },
    text: firsts.map(
      (first) =>
        first && `${label(shorten(first.node, 60))}<br>Rank 1 · score ${number(first.score)}`,
    ),
    hovertemplate: "%{text}<br>%{x}<extra></extra>",
  };
}

function scoreAxis(highest, lines) {
  const scores = [...highest, ...lines.flatMap((line) => line.score)].filter((score) => score > 0);
  const [low, high] = [
    Math.log10(Math.min(...scores)) - 0.1,
    Math.log10(Math.max(...scores)) + 0.1,
  ];
  const digits = high - low > 3 ? [1] : high - low > 0.8 ? [1, 2, 5] : [1, 1.5, 2, 3, 4, 6, 8];
  const tickvals = Array.from({ length: 13 }, (_, power) =>
    digits.map((digit) => digit / 10 ** power),
  ).flat();
  return { type: "log", range: [low, high], tickvals, ticktext: tickvals.map(number) };
}

function rankAxis(lines) {
  const worst = Math.max(3, ...lines.flatMap((line) => line.rank));
  const digits =
    worst > 2000 ? [1] : worst > 100 ? [1, 3] : worst > 6 ? [1, 2, 5] : [1, 2, 3, 4, 5, 6];
  const tickvals = [0, 1, 2, 3, 4, 5, 6, 7].flatMap((power) =>
    digits.map((digit) => digit * 10 ** power),
  );
  return { type: "log", range: [Math.log10(worst) * 1.08, Math.log10(worst) * -0.06], tickvals };
}

const slotsByCard = new Map();

/** A line keeps its colour when the order changes. */
function coloursOf(card, lines) {
  const palette = themed("series").split(" ");
  const keys = lines.map(({ node, side, to }) => JSON.stringify([node, side, to]));
  const slots = new Map([...(slotsByCard.get(card) ?? [])].filter(([key]) => keys.includes(key)));
  for (const key of keys.filter((key) => !slots.has(key))) {
    slots.set(
      key,
      keys.findIndex((_, slot) => ![...slots.values()].includes(slot)),
    );
  }
  slotsByCard.set(card, slots);
  return keys.map((key) => palette[slots.get(key) % palette.length]);
}

function showLines(card, times, lines, measure, yaxis, backdrop = []) {
  card.querySelector(".lines").hidden = !lines.length;
  card.querySelector(".empty").hidden = lines.length > 0;
  if (!lines.length || !changed(card, [rankedView.name, times, lines, themed("series")])) return;
  const colours = coloursOf(card, lines);
  const nameOf = (line) => (line.to == null ? line.node : `${line.node} → ${line.to}`);
  const x = times.map(iso);
  const traces = lines.map((line, i) => ({
    x,
    y: line[measure],
    mode: "lines+markers",
    line: { color: colours[i], width: 1.75, dash: line.to == null ? "solid" : "dot" },
    // A point with no neighbour has no line to show it.
    marker: {
      size: line[measure].map((_, at, all) => (all[at - 1] == null && all[at + 1] == null ? 6 : 0)),
      opacity: 1,
      line: { width: 0 },
    },
    text: line.rank.map(
      (rank, at) =>
        `${label(shorten(nameOf(line), 60))}<br>Rank ${number(rank)} · score ${number(line.score[at])}`,
    ),
    hovertemplate: "%{text}<br>%{x}<extra></extra>",
  }));
  plot(card.querySelector(".chart"), [...backdrop, ...traces], {
    hovermode: "closest",
    xaxis: timeAxis({ nticks: 5 }),
    yaxis: axis(yaxis),
  });

  const entry = (line, i) => {
    const swatch = el("i", { class: "mark" });
    swatch.style.background = colours[i];
    const title = nameOf(line) + (line.side && line.to == null ? ` (${line.side})` : "");
    return el(
      "li",
      { title },
      swatch,
      el(
        "span",
        { class: "name" },
        nodeLink(rankedView.name, line),
        line.to != null && [
          " → ",
          nodeLink(rankedView.name, { node: line.to, side: line.to_side }),
        ],
      ),
      el("span", { class: "number" }, number(line[measure].at(-1))),
    );
  };
  redraw(card.querySelector(".legend"), [rankedView.name, lines, colours], () => lines.map(entry));
}
