// Proposition 1: a weight stretches its row by the square root, and the line turns.
import { square } from "./chart.js";
import { figure, snap } from "./figure.js";
import { degrees, weightedLine } from "./plane.js";

const plane = square(12);
const stretched = (weight, points) => points.at(-1).map((value) => value * Math.sqrt(weight));

function draw({ weight }, { points }) {
  const angle = weightedLine(points, points.map(() => 1).with(-1, weight));
  const tip = stretched(weight, points);
  return {
    marks: [
      [
        plane.frame,
        plane.line(weightedLine(points), "pca"),
        plane.line(angle, "wpca"),
        points.slice(0, -1).map((point) => plane.dot(point, "point")),
        plane.path([[0, 0], tip], "curve"),
        plane.diamond(points.at(-1), "point"),
        plane.diamond(tip, "stray"),
        plane.dot(tip, "handle", 10),
      ],
    ],
    sentence: `The row is stretched by √w = ${Math.sqrt(weight).toFixed(2)}, and the line is at ${degrees(angle).toFixed(1)}°.`,
    values: { angle },
  };
}

export default figure({
  panels: ["Points, one of them stretched by the square root of its weight"],
  legend: { pca: "PCA of the rows", wpca: "PCA of the stretched rows" },
  draw,
  grab(place, { weight }, { points, sliders }) {
    const [[x, y], [a, b], tip] = [plane.toData(place), points.at(-1), stretched(weight, points)];
    if (Math.hypot(x - tip[0], y - tip[1]) > 2) return null;
    return (to) => {
      const [u, v] = plane.toData(to);
      return { weight: snap(sliders.weight.values, Math.max(0, (u * a + v * b) / (a * a + b * b)) ** 2) };
    };
  },
});
