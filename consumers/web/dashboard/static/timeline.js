// The answer to the timeline query: a bar for each period, in the colour of its cluster.

import { counted, iso, moment, number } from "./format.js";
import { axis, plot, themed, timeAxis } from "./plot.js";

export function drawTimeline(element, periods) {
  const palette = themed("series").split(" ");
  const trace = {
    type: "bar",
    x: periods.map(({ time }) => iso(time)),
    y: periods.map(({ isolation }) => isolation),
    marker: {
      color: periods.map(({ odd, cluster }) =>
        odd ? themed("critical") : palette[(cluster - 1) % palette.length],
      ),
      line: { width: 0 },
    },
    hovertext: periods.map(
      ({ time, cluster, odd, events, isolation }) =>
        `${moment(Date.parse(time))}<br>Cluster ${cluster}${odd ? ", odd" : ""} · ${counted(events, "event")} · isolation ${number(isolation)}`,
    ),
    hoverinfo: "text",
  };
  plot(element, [trace], {
    hovermode: "closest",
    xaxis: timeAxis(),
    yaxis: axis({ title: { text: "Isolation", font: { size: 11.5 } }, nticks: 4 }),
  });
}
