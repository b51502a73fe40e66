// The problem: points to drag, three lines, and the L1 error against the angle.
import { chart, clamp, square } from "./chart.js";
import { figure, nearest } from "./figure.js";
import { bestLine, degrees, l1Error, weightedLine, wpcaLine } from "./plane.js";

const REACH = 16;
const plane = square(REACH);
const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] };

const inView = (point) => point.map((value) => clamp(value, 0.5 - REACH, REACH - 0.5));
const moved = ({ points }, chosen, to) => ({ chosen, points: points.with(chosen, inView(to)) });
const added = ({ points }, at) => ({ points: [...points, inView(at)], chosen: points.length });
const removed = ({ points }, index) =>
  points.length > 2 ? { points: points.toSpliced(index, 1), chosen: points.length - 2 } : {};

function under(place, { points }) {
  const [x, y] = plane.toData(place);
  const distance = ([a, b]) => Math.hypot(a - x, b - y);
  const index = nearest(points, distance);
  return distance(points[index]) < 2 ? index : null;
}

function draw({ points, chosen }) {
  const lines = { best: bestLine(points), wpca: wpcaLine(points), pca: weightedLine(points) };
  const curve = Array.from({ length: 181 }, (_, d) => [d, l1Error(points, (d * Math.PI) / 180)]);
  const step = 50 * Math.ceil(Math.max(1, ...curve.map(([, error]) => error)) / 100);
  const errors = chart({
    x: [0, 180],
    y: [0, 2 * step],
    ticks: [
      [0, 45, 90, 135, 180],
      [0, step, 2 * step],
    ],
    labels: ["angle of the line (degrees)", "L1 error"],
  });
  const named = Object.entries(lines);
  const values = Object.fromEntries(named.map(([name, angle]) => [name, l1Error(points, angle)]));
  return {
    marks: [
      [
        plane.frame,
        named.map(([name, angle]) => plane.line(angle, name)),
        points.map((point) => plane.dot(point, "point")),
        plane.dot(points[chosen], "handle", 9),
      ],
      [
        errors.frame,
        errors.path(curve, "curve"),
        named.map(([name, angle]) =>
          errors.path(
            [
              [degrees(angle), 0],
              [degrees(angle), values[name]],
            ],
            name,
          ),
        ),
      ],
    ],
    sentence: `L1 error: PCA ${values.pca.toFixed(1)}, wPCA ${values.wpca.toFixed(1)}, best ${values.best.toFixed(1)}.`,
    values,
  };
}

export default figure({
  panels: ["Points and their lines. Arrow keys move the ringed point.", "The L1 error against the angle"],
  legend: { pca: "PCA", wpca: "wPCA", best: "best L1 line" },
  draw,
  grab(place, state) {
    const index = under(place, state);
    if (index === null) return null;
    const [from, held] = [plane.toData(place), state.points[index]];
    return (to) =>
      moved(
        state,
        index,
        plane.toData(to).map((value, axis) => held[axis] + value - from[axis]),
      );
  },
  tap(place, state) {
    const index = under(place, state);
    return index === null ? added(state, plane.toData(place)) : removed(state, index);
  },
  key: (name, state) =>
    ARROWS[name] &&
    moved(
      state,
      state.chosen,
      state.points[state.chosen].map((value, axis) => value + ARROWS[name][axis] / 2),
    ),
  buttons: {
    "Add a point": (state) =>
      added(
        state,
        state.points[state.chosen].map((value) => value * 0.93),
      ),
    "Remove it": (state) => removed(state, state.chosen),
    "Choose another": ({ points, chosen }) => ({ chosen: (chosen || points.length) - 1 }),
    Reset: (_, { start }) => start,
  },
});
