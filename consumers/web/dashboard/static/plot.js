// What every chart shares. Only this file calls Plotly.

import { visible } from "./format.js";

export const themed = (name) =>
  getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();

/**
 * Plotly reads tags and entities in labels, so all users' text goes through here.
 * Of its tags we use only <br>: the others set inline styles, which our policy forbids.
 */
export function label(text) {
  return visible(text).replace(/[&<>]/g, (character) => `&#${character.charCodeAt(0)};`);
}

export function axis(options = {}) {
  return {
    gridcolor: themed("grid"),
    zeroline: false,
    fixedrange: true,
    automargin: true,
    ticklabelstandoff: 6,
    ...options,
  };
}

export function timeAxis(options = {}) {
  const tickformatstops = [
    { dtickrange: [null, 59_999], value: "%H:%M:%S\n%-d %b %Y" },
    { dtickrange: [60_000, 86_399_999], value: "%H:%M\n%-d %b %Y" },
    { dtickrange: [86_400_000, "M1"], value: "%-d %b\n%Y" },
    { dtickrange: ["M1", null], value: "%b %Y" },
  ];
  const hoverformat = "%-d %b %Y, %H:%M:%S";
  return axis({
    type: "date",
    showgrid: false,
    ticklabelstandoff: 3,
    tickangle: 0,
    tickformatstops,
    hoverformat,
    ...options,
  });
}

/**
 * A shaded line that breaks at each null. The shade is a trace of its own, since Plotly's fill to
 * zero would bridge the gaps.
 */
export function areaTraces({ x, y, yaxis = "y", ...rest }, colour, shade) {
  const outline = y.flatMap((value, i) => {
    if (value == null) return [[x[i], null]];
    const foot = (neighbour) => (y[neighbour] == null ? [[x[i], 0]] : []);
    return [...foot(i - 1), [x[i], value], ...foot(i + 1)];
  });
  // A point with no neighbour has no line to show it.
  const size = y.map((_, i) => (y[i - 1] == null && y[i + 1] == null ? 4 : 0));
  const line = {
    x,
    y,
    yaxis,
    mode: size.some((each, i) => each && y[i] != null) ? "lines+markers" : "lines",
    line: { color: themed(colour), width: 1.25 },
    marker: { size, opacity: 1, line: { width: 0 } },
    ...rest,
  };
  const area = {
    x: outline.map(([at]) => at),
    y: outline.map(([, value]) => value),
    yaxis,
    mode: "none",
    fill: "toself",
    fillcolor: themed(shade),
    hoverinfo: "skip",
  };
  return [line, area];
}

const resizer = new ResizeObserver((entries) => {
  for (const { target, contentRect } of entries) {
    if (contentRect.width && target.data) Plotly.relayout(target, { autosize: true });
  }
});

/** Draws or redraws. `listeners` maps Plotly's events to functions, and replaces earlier ones. */
export function plot(element, traces, layout, listeners = {}) {
  const font = { family: themed("sans"), size: 11.5, color: themed("muted") };
  const shared = {
    font,
    paper_bgcolor: "transparent",
    plot_bgcolor: "transparent",
    margin: { l: 48, r: 12, t: 8, b: 38 },
    showlegend: false,
    dragmode: false,
    hoverlabel: {
      bgcolor: themed("card"),
      bordercolor: themed("faint"),
      align: "left",
      font: { ...font, color: themed("text") },
    },
  };
  if (!element.data) resizer.observe(element);
  const config = {
    displayModeBar: false,
    showTips: false,
    doubleClick: "autosize",
    typesetMath: false,
  };
  Plotly.react(element, traces, { ...shared, ...layout }, config);
  for (const [event, listener] of Object.entries(listeners)) {
    element.removeAllListeners(event);
    element.on(event, listener);
  }
}

export const relayout = (element, changes) => Plotly.relayout(element, changes);

/** Frees the charts inside an element that is about to be emptied. */
export function discardCharts(container) {
  for (const chart of container.querySelectorAll(".js-plotly-plot")) {
    resizer.unobserve(chart);
    Plotly.purge(chart);
  }
}
