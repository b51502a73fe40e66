// Marks on an SVG panel, written as text in the data's own coordinates.

export const SIDE = 320;
export const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

// A function from the data's range to the panel's.
function axisScale([low, high], [from, to], isLog) {
  const lift = isLog ? (value) => Math.log(Math.max(value, 1e-300)) : (value) => value;
  return (value) => from + ((to - from) * (lift(value) - lift(low))) / (lift(high) - lift(low));
}

// `x` and `y` are ranges. With `ticks`, a margin holds the axes and their labels.
export function chart({ x, y, ticks, labels, logX = false, logY = false, height = SIDE }) {
  const [left, right, top, bottom] = ticks ? [50, SIDE - 12, 10, height - 42] : [0, SIDE, 0, height];
  const [px, py] = [axisScale(x, [left, right], logX), axisScale(y, [bottom, top], logY)];
  const at = ([a, b]) => `${px(a).toFixed(1)},${py(ticks ? clamp(b, ...y) : b).toFixed(1)}`;
  const label = (a, b, words, style) => `<text x="${a}" y="${b}" class="${style}">${words}</text>`;
  const path = (points, style) => `<polyline class="${style}" points="${points.map(at).join(" ")}"/>`;
  const axes = () => [
    path(
      [
        [x[0], y[1]],
        [x[0], y[0]],
        [x[1], y[0]],
      ],
      "axis",
    ),
    ticks[0].map((value) => label(px(value), bottom + 16, value, "middle")),
    ticks[1].map((value) => label(left - 5, py(value) + 4, value, "end")),
    label((left + right) / 2, height - 6, labels[0], "middle"),
    `<g transform="rotate(-90)">${label(-(top + bottom) / 2, 12, labels[1], "middle")}</g>`,
  ];
  return {
    path,
    frame: ticks ? axes() : `<rect class="axis" width="${SIDE}" height="${height}"/>`,
    toData: ([a, b]) => [
      x[0] + ((a - left) / (right - left)) * (x[1] - x[0]),
      y[0] + ((b - bottom) / (top - bottom)) * (y[1] - y[0]),
    ],
    text: ([a, b], words, style = "") => label(px(a), py(b), words, style),
    dot: (point, style, r = 3.5) => `<circle class="${style}" r="${r}" transform="translate(${at(point)})"/>`,
    diamond: (point, style, r = 5) =>
      `<path class="${style}" d="M0,${r}L${r},0 0,${-r} ${-r},0Z" transform="translate(${at(point)})"/>`,
    line: (angle, style, [a, b] = [0, 0]) =>
      path(
        [-200, 200].map((far) => [a + far * Math.cos(angle), b + far * Math.sin(angle)]),
        style,
      ),
  };
}

export const square = (reach) => chart({ x: [-reach, reach], y: [-reach, reach] });
