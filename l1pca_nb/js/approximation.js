// Equation (12) for G = diag(gap, 0) and a change with `size` off the diagonal.
import { chart, square } from "./chart.js";
import { figure, snap } from "./figure.js";
import { degrees } from "./plane.js";

const settings = chart({
  x: [0, 2],
  y: [0, 1],
  ticks: [
    [0, 1, 2],
    [0, 0.5, 1],
  ],
  labels: ["eigengap", "size of Δ"],
});
const plane = square(0.62);
const ray = (angle, style) =>
  plane.path(
    [
      [-0.5, -0.5],
      [Math.cos(angle) - 0.5, Math.sin(angle) - 0.5],
    ],
    style,
  );

function draw({ gap, size }) {
  const values = { exact: Math.atan2(2 * size, gap) / 2, approximate: Math.atan2(size, gap) };
  const miss = degrees(values.approximate - values.exact);
  return {
    marks: [
      [
        settings.path(
          [
            [0, 0],
            [2, 0.2],
            [2, 0],
          ],
          "region",
        ),
        settings.frame,
        settings.text([1.95, 0.05], "coefficient under 0.1", "end"),
        settings.diamond([gap, size], "stray"),
        settings.dot([gap, size], "handle", 10),
      ],
      [plane.frame, ray(0, "curve"), ray(values.exact, "best"), ray(values.approximate, "wpca")],
    ],
    sentence: `The coefficient is ${(size / gap).toFixed(2)}. The eigenvector turns by ${degrees(values.exact).toFixed(1)}°, and the update misses it by ${miss.toPrecision(2)}°.`,
    values,
  };
}

export default figure({
  panels: ["The eigengap and the size of the change", "The old, the true and the approximate eigenvector"],
  legend: { curve: "old eigenvector", best: "true", wpca: "first-order update" },
  draw,
  grab(place, { gap, size }, { sliders }) {
    const [x, y] = settings.toData(place);
    if (Math.hypot((x - gap) / 2, y - size) > 0.12) return null;
    return (to) => {
      const [a, b] = settings.toData(to);
      return { gap: snap(sliders.gap.values, a), size: snap(sliders.size.values, b) };
    };
  },
});
