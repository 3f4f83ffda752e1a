// The anomaly score over time with its incidents, above the edges of each step.

import { byId, fill } from "./dom.js";
import { compact, counted, iso, moment, number, shorten, words } from "./format.js";
import { axis, label, plot, relayout, themed, timeAxis } from "./plot.js";

const CRITICAL_SCORE = 10;

export function showScores(view, chosen, choose) {
  const { steps } = view;
  const chart = byId("scores");
  chart.hidden = !steps.time.length && !view.incidents.length;
  byId("scores-empty").hidden = !chart.hidden;
  fill(
    byId("scores-empty"),
    `Waiting for the first step to close, with ${counted(view.open_edges, "edge")} so far.`,
  );
  const each =
    steps.run > 1
      ? `Older points show the peak of ${number(steps.run)} steps`
      : "The highest of each step";
  fill(byId("scores-note"), chart.hidden ? null : `${each}. Drag to zoom.`);
  if (chart.hidden) return;

  const showUnzoom = () => (byId("unzoom").hidden = Boolean(chart.layout.xaxis.autorange));
  byId("unzoom").onclick = () => relayout(chart, { "xaxis.autorange": true });
  plot(
    chart,
    [...stepTraces(view), incidentTrace(view.incidents, chosen)],
    scoreLayout(view, chosen),
    {
      plotly_click: ({ points }) => points[0].customdata && choose(points[0].customdata),
      plotly_relayout: showUnzoom,
    },
  );
  showUnzoom();
}

const tooltipOf = ({ kind, summary }) => `${label(words(kind))}: ${label(shorten(summary, 90))}`;

function stepTraces({ steps, incidents }) {
  const points = withSilences(steps);
  const shared = {
    x: points.map((point) => iso(point.time)),
    mode: points.length > 1 ? "lines" : "markers",
    fill: "tozeroy",
  };
  // Where a mark lies on the line, Plotly points at the line, so that stands for the incident too.
  const during = points.map(
    ({ time }) =>
      incidents.find((incident) => incident.time === time) ??
      incidents.find(({ start, end }) => start <= time && time <= (end ?? Infinity)),
  );
  const text = points.map(
    ({ score, events }, i) =>
      `Score ${number(score)} · ${counted(events, "edge")}${during[i] ? `<br>${tooltipOf(during[i])}` : ""}`,
  );
  const hover = {
    text,
    customdata: during.map((incident) => incident?.id),
    hovertemplate: "%{x}<br>%{text}<extra></extra>",
  };
  return [
    {
      ...shared,
      ...hover,
      y: points.map((point) => point.score),
      line: { color: themed("accent"), width: 1.25 },
      fillcolor: themed("accent-wash"),
    },
    {
      ...shared,
      ...hover,
      y: points.map((point) => Math.sqrt(point.events)),
      yaxis: "y2",
      line: { color: themed("faint"), width: 1 },
      fillcolor: themed("grid"),
    },
  ];
}

/** Empty steps are not reported. Without zeros in their place, a line would bridge the silence. */
function withSilences({ time, score, events, older, run, spacing }) {
  return time.flatMap((now, i) => {
    const point = { time: now, score: score[i], events: events[i] };
    const reach = (i <= older ? 2 * run : 1) * spacing;
    if (!i || now - time[i - 1] <= 3 * reach) return [point];
    return [
      { time: time[i - 1] + spacing, score: 0, events: 0 },
      { time: now - spacing, score: 0, events: 0 },
      point,
    ];
  });
}

function incidentTrace(incidents, chosen) {
  const each = (ifCritical, otherwise) =>
    incidents.map(({ severity }) => (severity === "critical" ? ifCritical : otherwise));
  const size = incidents.length > 60 ? 7 : 10;
  return {
    x: incidents.map((incident) => iso(incident.time)),
    y: incidents.map((incident) => incident.score),
    customdata: incidents.map((incident) => incident.id),
    hovertext: incidents.map((incident) => `${moment(incident.time)}<br>${tooltipOf(incident)}`),
    hoverinfo: "text",
    mode: "markers",
    cliponaxis: false,
    marker: {
      symbol: each("diamond", "circle"),
      color: each(themed("critical"), themed("warning-mark")),
      size: incidents.map(({ id }) => (id === chosen?.id ? 14 : size)),
      opacity: 1,
      line: { color: themed("card"), width: 1.5 },
    },
  };
}

/** On a square root, the daily rhythm still shows beside a flood. */
function trafficAxis(events) {
  const most = Math.max(1, ...events);
  const power = 10 ** Math.floor(Math.log10(most));
  const ticks = [0, Math.floor(most / power) * power];
  return axis({
    domain: [0, 0.23],
    range: [0, Math.sqrt(most) * 1.05],
    tickvals: ticks.map(Math.sqrt),
    ticktext: ticks.map(compact),
  });
}

function warmUp({ first, learnt, time }) {
  const fits = learnt - first > (time.at(-1) - first) / 25;
  return {
    type: "rect",
    yref: "y domain",
    y0: 0,
    y1: 1,
    x0: iso(first),
    x1: iso(learnt),
    layer: "below",
    fillcolor: themed("wash"),
    line: { width: 0 },
    label: { text: fits ? "Warm-up" : "", textposition: "top left", padding: 6 },
  };
}

function scoreLayout({ name, steps, incidents }, chosen) {
  const scores = [...steps.score, ...incidents.map((incident) => incident.score)];
  const band = chosen && {
    type: "rect",
    yref: "paper",
    y0: 0,
    y1: 1,
    x0: iso(chosen.start),
    x1: iso(chosen.end ?? Math.max(chosen.time, steps.time.at(-1) ?? 0)),
    layer: "below",
    fillcolor: themed(`${chosen.severity}-wash`),
    line: { color: themed(`${chosen.severity}-wash`), width: 2 },
  };
  const line = { color: themed("critical"), width: 1, dash: "3px,4px" };
  const threshold = {
    type: "line",
    xref: "paper",
    x0: 0,
    x1: 1,
    y0: CRITICAL_SCORE,
    y1: CRITICAL_SCORE,
    line,
    opacity: 0.5,
    layer: "below",
  };
  const caption = {
    text: "Edges per step",
    xref: "paper",
    yref: "paper",
    x: 0,
    y: 0.22,
    xanchor: "left",
    yanchor: "bottom",
    showarrow: false,
  };
  return {
    uirevision: name, // keeps the zoom as points arrive
    dragmode: "zoom",
    hovermode: "closest",
    xaxis: timeAxis({ anchor: "y2", fixedrange: false }),
    yaxis: axis({
      domain: [0.36, 1],
      range: [0, Math.max(1.4 * CRITICAL_SCORE, ...scores) * 1.1],
      nticks: 5,
    }),
    yaxis2: trafficAxis(steps.events),
    shapes: [threshold, band, steps.learnt != null && warmUp(steps)].filter(Boolean),
    annotations: [caption],
  };
}
