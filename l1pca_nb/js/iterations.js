// Clipping: one iteration of wPCA, with each weight, its band and its ideal.
import { chart, clamp, square } from "./chart.js";
import { figure } from "./figure.js";
import { wpcaIterates } from "./plane.js";

const plane = square(11);

function draw({ step, beta }, { points, regular }) {
  const path = wpcaIterates(points, beta, step);
  const { angle, error, weights, ideal, band } = path.at(-1);
  const rows = chart({
    x: [-1, points.length],
    y: [0.01, 1000],
    logY: true,
    ticks: [[], [0.01, 0.1, 1, 10, 100]],
    labels: ["rows; the outliers are last", "weight"],
  });
  const mark = (panel, i, at, r) =>
    i < regular ? panel.dot(at, "point", r) : panel.diamond(at, "stray", 1.4 * r);
  return {
    marks: [
      [
        plane.frame,
        plane.line(path[0].angle, "pca"),
        plane.line(angle, "wpca"),
        points.map((point, i) => mark(plane, i, point, clamp(3.5 * Math.sqrt(weights[i]), 1.5, 9))),
      ],
      [
        weights.map((w, i) =>
          rows.path(
            [
              [i, w * (1 - band)],
              [i, w * (1 + band)],
            ],
            "band",
          ),
        ),
        rows.frame,
        ideal.map((u, i) =>
          rows.path(
            [
              [i - 0.45, u],
              [i + 0.45, u],
            ],
            "ideal",
          ),
        ),
        weights.map((w, i) => mark(rows, i, [i, w], 2.6)),
      ],
    ],
    sentence:
      `L1 error ${error.toFixed(1)}, against PCA's ${path[0].error.toFixed(1)}. The band is ±${(100 * band).toFixed(0)}%.` +
      (path.length < step ? ` The weights stopped at iteration ${path.length}.` : ""),
    values: { angle, error, weights },
  };
}

export default figure({
  panels: ["Points sized by weight, and the present line", "Each row's weight, band and ideal weight"],
  legend: { pca: "PCA", wpca: "wPCA", band: "band", ideal: "ideal weight" },
  draw,
  plays: "step",
});
