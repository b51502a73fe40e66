// Python's part in the playground, repeated for the site, which has no kernel. Each function follows
// its namesake in internals/figures, for the planted table and the offered rules alone.
// A table is an array of rows, and a basis is an array of its two vectors.

const total = (values) => values.reduce((sum, value) => sum + value, 0);
const dot = (a, b) => a.reduce((sum, value, j) => sum + value * b[j], 0);
const length = (a) => Math.sqrt(dot(a, a));
const times = (a, factor) => a.map((value) => value * factor);
const plus = (a, b, factor = 1) => a.map((value, j) => value + factor * b[j]);
const unit = (a) => times(a, 1 / length(a));
const transposed = (rows) => rows[0].map((_, j) => rows.map((row) => row[j]));
const projected = (a, [u, v]) => plus(times(u, dot(a, u)), v, dot(a, v));
const residual = (A, X) => A.map((a) => plus(a, projected(a, X), -1));
const sizeL1 = (a) => total(a.map(Math.abs));

function median(values) {
  const sorted = Float64Array.from(values).sort();
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

// The eigenvectors of a symmetric matrix, from the largest eigenvalue down, by Jacobi's rotations.
// Unlike power iteration, it does not slow down when eigenvalues are close, as bad cells make them.
function eigenvectors(S) {
  const m = S.length;
  const V = S.map((_, i) => Float64Array.from(S, (_, j) => i === j));
  const negligible = 1e-15 * total(S.map((row, j) => row[j]));
  function turn(a, b, cos, sin) {
    for (let k = 0; k < m; k++) {
      const first = a[k];
      a[k] = cos * first - sin * b[k];
      b[k] = sin * first + cos * b[k];
    }
  }
  for (let turned = true; turned; ) {
    turned = false;
    for (let i = 0; i < m; i++) {
      for (let j = i + 1; j < m; j++) {
        if (!(Math.abs(S[i][j]) > negligible)) continue;
        turned = true;
        const tan = Math.tan(Math.atan((2 * S[i][j]) / (S[j][j] - S[i][i])) / 2);
        const cos = 1 / Math.hypot(1, tan);
        const diagonal = [S[i][i] - tan * S[i][j], S[j][j] + tan * S[i][j]];
        turn(S[i], S[j], cos, tan * cos);
        turn(V[i], V[j], cos, tan * cos);
        [S[i][i], S[j][j]] = diagonal;
        S[i][j] = S[j][i] = 0;
        for (let k = 0; k < m; k++) {
          S[k][i] = S[i][k];
          S[k][j] = S[j][k];
        }
      }
    }
  }
  return [...S.keys()].sort((i, j) => S[j][j] - S[i][i]).map((i) => Array.from(V[i]));
}

function weightedBasis(A, weights) {
  const m = A[0].length;
  const S = A[0].map(() => new Float64Array(m));
  for (const [i, a] of A.entries()) {
    for (let j = 0; j < m; j++) for (let k = 0; k < m; k++) S[j][k] += weights[i] * a[j] * a[k];
  }
  return eigenvectors(S).slice(0, 2);
}

const planeThrough = ([a, b]) => [unit(a), unit(plus(b, a, -dot(a, b) / dot(a, a)))];

// Lengths are kept above zero, so that a rule can divide by them.
function distances(E) {
  const lengths = E.map(length);
  const least = 1e-12 * Math.max(...lengths);
  return lengths.map((value) => Math.max(value, least));
}

// Each rule is given the residuals, their lengths and the median length.
const RULES = {
  paper(E, d) {
    const least = 1e-12 * Math.max(...d);
    const weights = E.map((e, i) => (d[i] > least ? sizeL1(e) / d[i] ** 2 : 0));
    const most = Math.max(...weights);
    return weights.map((weight) => weight || most);
  },
  R1: (_, d) => d.map((value) => 1 / value),
  Huber: (_, d, s, { huber }) => d.map((value) => Math.min(1, (huber * s) / value)),
  Tukey: (_, d, s, { tukey }) => d.map((value) => Math.max(0, 1 - (value / (tukey * s)) ** 2) ** 2),
};

const STARTS = {
  PCA: (A) => A.map(() => 1),
  spherical: (A) => distances(A).map((value) => value ** -2),
  "random search"(A, draws) {
    const medians = draws.map((rows) => median(distances(residual(A, planeThrough(rows.map((i) => A[i]))))));
    const best = draws[medians.indexOf(Math.min(...medians))];
    return A.map((_, i) => Number(best.includes(i)));
  },
};

function badCells({ turns }, { kind, share }) {
  const [n, m] = [turns.length, turns[0].length];
  const isBad = (turn, i) => (kind === "bad cells" ? turn < (share * n * m) / 100 : i < (share * n) / 100);
  return turns.map((row, i) => row.map((turn) => isBad(turn, i)));
}

function damaged({ clean, directions }, { kind, distance }, bad) {
  const wrong = {
    "scattered rows": (i, j) => distance * directions[i][j],
    cluster: (i, j) => distance * directions.at(-1)[j] + directions[i][j],
    "bad cells": (i, j) => clean[i][j] + (directions[i][j] < 0 ? -distance : distance),
  }[kind];
  return clean.map((row, i) => row.map((value, j) => (bad[i][j] ? wrong(i, j) : value)));
}

function scaled(table, scaling, { madToSd }) {
  const columns = transposed(table).map((column) => {
    if (scaling === "none") return { values: column, spread: 1 };
    const isRobust = scaling === "median and MAD";
    const centre = isRobust ? median(column) : total(column) / column.length;
    const centred = column.map((value) => value - centre);
    const spread = isRobust
      ? madToSd * median(centred.map(Math.abs))
      : length(centred) / Math.sqrt(column.length - 1);
    return { values: times(centred, 1 / spread), spread };
  });
  const spreads = columns.map(({ spread }) => spread);
  return {
    A: transposed(columns.map(({ values }) => values)),
    units: times(spreads, 1 / Math.max(...spreads)),
  };
}

function runRule(A, rule, weights, steps, constants) {
  const stages = [];
  while (stages.length < steps) {
    const basis = weightedBasis(A, weights);
    const E = residual(A, basis);
    const d = distances(E);
    stages.push({ basis, weights, d, error: total(E.map(sizeL1)) });
    weights = rule(E, d, median(d), constants);
  }
  return stages;
}

function sideView(X, truth) {
  const overlaps = truth.map((t) => X.map((x) => dot(t, x)));
  const [first, second] = eigenvectors(overlaps.map((a) => overlaps.map((b) => dot(a, b))))[1];
  const along = plus(times(truth[0], first), truth[1], second);
  const nearest = unit(projected(along, X));
  const away = plus(nearest, along, -dot(nearest, along));
  return { angle: (Math.atan2(length(away), dot(nearest, along)) * 180) / Math.PI, along, away: unit(away) };
}

function overMedian(values) {
  const middle = Math.exp(median(values.filter((value) => value > 0).map(Math.log)));
  return times(values, 1 / middle);
}

function answer({ kind, share, distance, scaling, rule, start, p }, { site, sliders }) {
  const damage = { kind, share, distance };
  const bad = badCells(site, damage);
  const { A, units } = scaled(damaged(site, damage, bad), scaling, site.constants);
  const inUnits = (a) => a.map((value, j) => value * units[j]);
  const [rows, truth] = [A.map(inUnits), transposed(site.truth)];
  const first = STARTS[start](A, site.draws);
  const runs = Object.entries(RULES).map(([name, weigh]) => {
    const stages = runRule(A, weigh, first, sliders.step.values.length, site.constants);
    return {
      name,
      stages: stages.map((stage) => ({
        ...stage,
        ...sideView(planeThrough(stage.basis.map(inUnits)), truth),
      })),
    };
  });
  function frame({ along, away, d, weights }) {
    const [x, y] = [along, away].map((axis) => rows.map((row) => dot(row, axis)));
    const sign = total(y.map((height) => height ** 3)) >= 0 ? 1 : -1;
    return { x: times(x, sign), y: times(y, sign), distances: overMedian(d), weights: overMedian(weights) };
  }
  return {
    rule,
    start,
    p,
    damage,
    curves: runs.map(({ name, stages }) => ({
      name,
      angles: stages.map(({ angle }) => angle),
      errors: stages.map(({ error }) => error),
      message: "",
    })),
    marks: site.marks[[kind, share, distance, scaling]],
    frames: runs.find(({ name }) => name === rule).stages.map(frame),
    labels: A.map((_, i) => String(i)),
    badCells: bad.map(total),
    scorecard: site.scorecards[[start, scaling]],
  };
}

// Stepping through the iterations asks for the same answer again.
let last = {};
export function answerOnSite(state, data) {
  const key = JSON.stringify({ ...state, step: null });
  if (last.key !== key) last = { key, result: answer(state, data) };
  return last.result;
}
