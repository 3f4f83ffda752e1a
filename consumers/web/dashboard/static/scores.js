// The anomaly score over time with its incidents, above the edges of each step.

import { byId, fill } from "./dom.js";
import { WARM_UP_EXCUSE, excuseText, showExcuses } from "./excuses.js";
import { compact, counted, iso, moment, number, shorten, words } from "./format.js";
import { areaTraces, axis, label, plot, relayout, themed, timeAxis } from "./plot.js";

const CRITICAL_SCORE = 10;
const EXCUSE_LABEL_PIXELS = 80;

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
  showExcuses(view);
  if (chart.hidden) return;

  const showUnzoom = () => (byId("unzoom").hidden = Boolean(chart.layout.xaxis.autorange));
  byId("unzoom").onclick = () => relayout(chart, { "xaxis.autorange": true });
  plot(
    chart,
    [
      ...stepTraces(view),
      ...excuseTraces(steps, chart.clientWidth),
      incidentTrace(view.incidents, chosen),
    ],
    scoreLayout(view, chosen),
    {
      plotly_click: ({ points }) => points[0].customdata && choose(points[0].customdata),
      plotly_relayout: showUnzoom,
    },
  );
  showUnzoom();
}

/** In lines that fit a phone, since Plotly wraps no tooltip. */
const wrapped = (text) =>
  text
    .match(/\S.{0,39}(?=\s|$)|\S{1,40}/gsu)
    .map(label)
    .join("<br>");

const tooltipOf = ({ kind, summary }) => wrapped(`${words(kind)}: ${shorten(summary, 90)}`);

function stepTraces({ steps, incidents }) {
  const points = withGaps(steps);
  // Where a mark lies on the line, Plotly points at the line, so that stands for the incident too.
  const during = points.map(
    ({ time }) =>
      incidents.find((incident) => incident.time === time) ??
      incidents.find(({ start, end }) => start <= time && time <= (end ?? Infinity)),
  );
  const text = points.map(({ time, score, events }, i) =>
    [
      `Score ${number(score)} · ${counted(events, "edge")}`,
      during[i] && tooltipOf(during[i]),
      steps.learnt != null && time <= steps.learnt && wrapped(WARM_UP_EXCUSE),
      ...steps.excused
        .filter(({ first, last }) => first <= time && time <= last)
        .slice(0, 3)
        .map((span) => wrapped(excuseText(span))),
    ]
      .filter(Boolean)
      .join("<br>"),
  );
  const shared = {
    x: points.map((point) => iso(point.time)),
    text,
    customdata: during.map((incident) => incident?.id),
    hovertemplate: "%{x}<br>%{text}<extra></extra>",
  };
  const traffic = points.map(({ events }) => (events == null ? null : Math.sqrt(events)));
  return [
    ...areaTraces({ ...shared, y: points.map(({ score }) => score) }, "accent", "accent-wash"),
    ...areaTraces({ ...shared, y: traffic, yaxis: "y2" }, "faint", "grid"),
  ];
}

/** Nothing is known of a time with no steps, so the line breaks there. */
function withGaps({ time, score, events, older, run, spacing }) {
  const followsGap = (i) => time[i] - time[i - 1] > 3 * (i <= older ? 2 * run : 1) * spacing;
  const unknown = (at) => ({ time: at, score: null, events: null });
  return time.flatMap((now, i) => {
    // The tracker closes an empty step at either end of a gap, and those are part of it.
    const isGapsEnd = !events[i] && !score[i] && (followsGap(i) || followsGap(i + 1));
    const point = isGapsEnd ? unknown(now) : { time: now, score: score[i], events: events[i] };
    return followsGap(i) ? [unknown(time[i - 1] + spacing), point] : [point];
  });
}

/** A ring on the peak of each excused period. Muted edges get no score, so theirs is on the traffic. */
function excuseTraces({ time, excused }, width) {
  const room = (EXCUSE_LABEL_PIXELS / width) * (time.at(-1) - time[0]);
  const rings = (spans, heightOf, yaxis) => ({
    x: spans.map(({ peak }) => iso(peak)),
    y: spans.map(({ size }) => heightOf(size)),
    yaxis,
    mode: "markers+text",
    text: spans.map(({ reason, peak }, i) =>
      Math.abs(peak - spans[i - 1]?.peak) < room ? "" : words(reason),
    ),
    textposition: "top center",
    hovertext: spans.map((span) => `${moment(span.first)}<br>${wrapped(excuseText(span))}`),
    hoverinfo: "text",
    cliponaxis: false,
    marker: { size: 9, color: themed("card"), line: { color: themed("muted"), width: 1.5 } },
  });
  const isMuted = ({ reason }) => reason === "muted";
  const scored = excused.filter((span) => !isMuted(span));
  return [rings(scored, Number, "y"), rings(excused.filter(isMuted), Math.sqrt, "y2")];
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
