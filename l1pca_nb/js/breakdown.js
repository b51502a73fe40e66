// Breakdown: a cluster that moves outward and grows, and three fits. Python makes the fits.
import { chart } from "./chart.js";
import { figure, snap } from "./figure.js";
import { degrees } from "./plane.js";

const plane = chart({ x: [-20, 20], y: [-7, 33] });
const NAMES = { pca: "PCA", wpca: "L1PCA", trimmed: "trimmed" };
const outward = ({ direction }, distance) => direction.map((value) => value * distance);

function draw({ distance, size }, data, result) {
  const [x, y] = outward(data, distance);
  const turned = (angle) => degrees(Math.asin(Math.abs(Math.sin(angle - data.truth)))).toFixed(0);
  const fits = Object.keys(NAMES);
  return {
    marks: [
      [
        plane.frame,
        plane.path([[0, 0], outward(data, data.sliders.distance.values.at(-1))], "axis"),
        data.points.map((point) => plane.dot(point, "point", 2.5)),
        fits.toReversed().map((name) => plane.line(result[name].angle, name, result[name].centre)),
        data.cluster.slice(0, size).map(([a, b]) => plane.diamond([x + a, y + b], "stray", 3)),
        plane.dot([x, y], "handle", 20),
      ],
    ],
    sentence: `The cluster holds ${((100 * size) / (size + data.points.length)).toFixed(0)}% of the rows. From the true line: ${fits.map((name) => `${NAMES[name]} ${turned(result[name].angle)}°`).join(", ")}.`,
    values: result,
  };
}

export default figure({
  panels: ["A cloud, a cluster of outliers and three fitted lines"],
  legend: NAMES,
  draw,
  grab(place, { distance }, data) {
    const [[x, y], [a, b]] = [plane.toData(place), outward(data, distance)];
    if (Math.hypot(x - a, y - b) > 4) return null;
    return (to) => {
      const [u, v] = plane.toData(to);
      return { distance: snap(data.sliders.distance.values, u * data.direction[0] + v * data.direction[1]) };
    };
  },
});
