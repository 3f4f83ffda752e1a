// Where each node's label goes, so that it covers no other label or node, and few edges.

const CHARACTER_PIXELS = 7;
const LINE_PIXELS = 14;
const NODE_RADIUS = 8;
const POSITIONS = {
  "middle right": [1, 0],
  "middle left": [-1, 0],
  "top center": [0, -1],
  "bottom center": [0, 1],
  "top right": [1, -1],
  "top left": [-1, -1],
  "bottom right": [1, 1],
  "bottom left": [-1, 1],
};

/** A box is its centre, and half of its width and height. */
function boxOfLabel(name, [x, y], [right, down]) {
  const [wide, high] = [(name.length * CHARACTER_PIXELS) / 2, LINE_PIXELS / 2];
  const gap = right && down ? 0.7 * NODE_RADIUS : NODE_RADIUS;
  return [x + right * (gap + wide), y + down * (gap + high), wide, high];
}

function sharedArea([x, y, wide, high], [otherX, otherY, otherWide, otherHigh]) {
  const across = Math.min(x + wide, otherX + otherWide) - Math.max(x - wide, otherX - otherWide);
  const along = Math.min(y + high, otherY + otherHigh) - Math.max(y - high, otherY - otherHigh);
  return Math.max(across, 0) * Math.max(along, 0);
}

/** Plotly's `textposition` for each name. `pixels` has each node's place, with y going down. */
export function labelPositions(names, pixels, edges) {
  const marks = pixels.map(([x, y]) => [x, y, NODE_RADIUS, NODE_RADIUS]);
  const dots = edges.flatMap(({ from, to }) =>
    Array.from({ length: 15 }, (_, i) => {
      const at = (axis) => (pixels[from][axis] * (15 - i) + pixels[to][axis] * (i + 1)) / 16;
      return [at(0), at(1), 1, 1];
    }),
  );
  const chosen = names.map(() => "top center");
  const boxes = names.map(() => [0, 0, 0, 0]);
  // In the second round, each label makes way for those that were placed after it.
  for (const node of [...names.keys(), ...names.keys()].filter((node) => names[node])) {
    const taken = [...boxes, ...marks].filter((_, i) => i % names.length !== node).concat(dots);
    const [[, position, box]] = Object.entries(POSITIONS)
      .map(([position, way]) => {
        const box = boxOfLabel(names[node], pixels[node], way);
        const outward = (way[0] * pixels[node][0] + way[1] * pixels[node][1]) / Math.hypot(...way);
        const covered = taken.reduce((sum, other) => sum + sharedArea(box, other), 0);
        return [covered - outward / 1000, position, box];
      })
      .sort((a, b) => a[0] - b[0]);
    [chosen[node], boxes[node]] = [position, box];
  }
  return chosen;
}
