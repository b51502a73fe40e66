// awPCA's γ: which steps of a run are exact, and what the error does. Python runs it.
import { chart } from "./chart.js";
import { figure } from "./figure.js";

function draw(_, { wpca }, result) {
  const { errors, exact } = result;
  const run = chart({
    x: [0, wpca.length + 1],
    y: [1400, 1850],
    ticks: [
      [1, 10, 20, 30],
      [1400, 1600, 1800],
    ],
    labels: ["iteration", "L1 error"],
  });
  const numbered = (values) => values.map((error, t) => [t + 1, error]);
  return {
    marks: [
      [
        run.frame,
        run.path(numbered(wpca), "curve"),
        numbered(errors).map((point, t) => run.dot(point, exact[t] ? "filled" : "hollow")),
      ],
    ],
    sentence: `${exact.filter(Boolean).length} of these ${errors.length} steps are exact (filled). The least error is ${Math.min(...errors).toFixed(1)}, against wPCA's ${Math.min(...wpca).toFixed(1)}.`,
    values: result,
  };
}

export default figure({ panels: ["The L1 error at each iteration"], legend: { curve: "wPCA" }, draw });
