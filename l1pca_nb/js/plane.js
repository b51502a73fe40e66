// PCA, wPCA and the best L1 line for two columns. A line is its angle in radians, from 0 to π.

const NEGLIGIBLE = 1e-12;
const sum = (values) => values.reduce((total, value) => total + value, 0);
const halfTurn = (angle) => (angle + Math.PI) % Math.PI;
const offLine = ([x, y], angle) => Math.abs(y * Math.cos(angle) - x * Math.sin(angle));
const cellsPerUnit = (angle) => Math.abs(Math.cos(angle)) + Math.abs(Math.sin(angle));

export const degrees = (angle) => (angle * 180) / Math.PI;

export const l1Error = (points, angle) =>
  cellsPerUnit(angle) * sum(points.map((point) => offLine(point, angle)));

// The leading eigenvector of the 2 by 2 weighted Gram matrix.
export function weightedLine(points, weights = points.map(() => 1)) {
  const across = sum(points.map(([x, y], i) => weights[i] * 2 * x * y));
  const along = sum(points.map(([x, y], i) => weights[i] * (x * x - y * y)));
  return halfTurn(Math.atan2(across, along) / 2);
}

// The optimum is an axis, or a line through a point.
export function bestLine(points) {
  const angles = [0, Math.PI / 2, ...points.map(([x, y]) => halfTurn(Math.atan2(y, x)))];
  const errors = angles.map((angle) => l1Error(points, angle));
  return angles[errors.indexOf(Math.min(...errors))];
}

// Equation (9). A row on the line takes the largest of the other weights.
function idealWeights(points, angle) {
  const weights = points.map((point) => {
    const off = offLine(point, angle);
    return off > NEGLIGIBLE * Math.hypot(...point) ? cellsPerUnit(angle) / off : 0;
  });
  const largest = Math.max(...weights) || 1;
  return weights.map((weight) => weight || largest);
}

// Algorithm 1.
export function wpcaIterates(points, beta = 0.99, maxIter = 200, tol = 1e-3) {
  const [iterates, size] = [[], sum(points.flat().map(Math.abs))];
  let weights = points.map(() => 1);
  for (let t = 1; t <= maxIter; t++) {
    const angle = weightedLine(points, weights);
    const [error, ideal, band] = [l1Error(points, angle), idealWeights(points, angle), beta ** t];
    iterates.push({ angle, error, weights, ideal, band });
    const next = weights.map((w, i) => Math.min(Math.max(ideal[i], w * (1 - band)), w * (1 + band)));
    if (sum(next.map((w, i) => Math.abs(w - weights[i]))) <= tol || error <= NEGLIGIBLE * size) break;
    weights = next;
  }
  return iterates;
}

export const wpcaLine = (points) =>
  wpcaIterates(points).reduce((best, next) => (next.error < best.error ? next : best)).angle;
