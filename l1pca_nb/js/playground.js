// The playground: each rule's angle and error, the chosen rule's rows, and a scorecard. It is given
// whole runs, so stepping through one needs no kernel. The reader's own words, such as the names of
// rules and rows, only ever become `textContent`.
import { chart, clamp, SIDE } from "./chart.js";
import { add, figure, nearest, takeKeys } from "./figure.js";
import { answerOnSite } from "./playground_site.js";

const HEIGHT = 220;
const LOST = 45; // degrees: nearer to a wrong direction than to the true one, so no fit beats another
const POINTING_RANGE = 24; // pixels; about a fingertip
// How many rows each key moves on by.
const ROW_KEYS = {
  ArrowRight: 1,
  ArrowDown: 1,
  ArrowLeft: -1,
  ArrowUp: -1,
  PageDown: 10,
  PageUp: -10,
  End: Infinity,
  Home: -Infinity,
};

// A run that has ended stays at its last iteration.
const stepOf = (run, step) => run[Math.min(step, run.length) - 1];
const inDegrees = (angle) => `${angle.toFixed(angle < 9.95 ? 1 : 0)}°`;
// A rule that failed has no score: the fit that it stopped at may be the start's work alone.
const scoreOf = ({ angles, message }, step) => (message ? null : stepOf(angles, step));
const inWords = (score) => (score === null ? "failed" : inDegrees(score));
const twoDigits = (value) => Number(value.toPrecision(2));
const tinted = (colour, marks) => [`<g color="${colour}">`, marks, "</g>"];

// A range that holds these values, with about five round ticks.
function roundAxis(values) {
  const [least, most] = [Math.min(...values), Math.max(...values)];
  const unit = [0.5, 1, 2, 5, 10, 20, 50].find((size) => most - least <= 5 * size) ?? 100;
  const [low, high] = [Math.max(0, Math.floor(least / unit - 0.1)), Math.ceil(most / unit + 0.1)];
  const levels = Array.from({ length: high - low + 1 }, (_, i) => (low + i) * unit);
  return { y: [low * unit, high * unit], levels };
}

// One measure at each iteration: a line for each rule, and a dashed level for each mark.
function historyPanel({ label, ofCurve, ofMark, axis, goal }, result, data, step) {
  const last = data.sliders.step.values.at(-1);
  const { y, levels, logY } =
    axis ?? roundAxis([...result.curves.flatMap(ofCurve), ...result.marks.map(ofMark)]);
  const ticks = [[1, last / 2, last], levels];
  const plot = chart({ x: [0, last + 1], y, logY, ticks, labels: ["iteration", label], height: HEIGHT });
  const level = (value) => [0, last + 1].map((t) => [t, value]);
  function line(curve) {
    const points = ofCurve(curve).map((value, t) => [t + 1, value]);
    const isChosen = curve.name === result.rule;
    return tinted(data.colours[curve.name], [
      plot.path(points, isChosen ? "run chosen" : "run"),
      plot.dot(stepOf(points, step), "now", isChosen ? 5.5 : 3.5),
    ]);
  }
  return [
    goal ? plot.path([...level(goal), ...level(y[0]).reverse()], "goal") : [],
    goal ? plot.text([last + 0.5, 1.15 * y[0]], `survives: under ${goal}°`, "end") : [],
    plot.frame,
    // The thick line goes underneath, so that a rule that agrees with it can still be seen.
    result.curves.filter(({ name }) => name === result.rule).map(line),
    result.curves.filter(({ name }) => name !== result.rule).map(line),
    result.marks.map((mark) => tinted(data.colours[mark.name], plot.path(level(ofMark(mark)), "to-beat"))),
  ];
}

function anglePanel(result, data, step) {
  const measure = {
    label: `angle from ${data.target}, °`,
    ofCurve: ({ angles }) => angles,
    ofMark: ({ angle }) => angle,
    axis: data.hasTruth ? { y: data.angleRange, levels: [1, 3, 10, 30, 90], logY: true } : null,
    goal: result.damage ? data.survives : null,
  };
  return historyPanel(measure, result, data, step);
}

function errorPanel(result, data, step) {
  const pca = result.marks[0].error;
  const share = (error) => (pca ? (100 * error) / pca : 100);
  const measure = {
    label: "L1 error, % of PCA's",
    ofCurve: ({ errors }) => errors.map(share),
    ofMark: ({ error }) => share(error),
  };
  return historyPanel(measure, result, data, step);
}

// Both panels of rows draw them in the same order, which is how a row is found in the other. It is
// last to first, so that the planted rows, which come first, lie on top.
function rowDots(plot, { badCells }, { weights }, place) {
  const style = (i) => `row-dot ${badCells[i] ? "bad" : "good"} ${weights[i] ? "" : "ignored"}`;
  return weights.map((_, i) => plot.dot(place(i), style(i), 3)).reverse();
}

// Ranges with one scale on both axes, which hold the rows at every iteration and leave room for words.
function steadyRanges(frames) {
  const [across, up] = ["x", "y"].map((axis) => {
    const values = frames.flatMap((frame) => frame[axis]);
    const [low, high] = [Math.min(0, ...values), Math.max(0, ...values)];
    return { middle: (low + high) / 2, size: high - low };
  });
  const perPixel = Math.max(across.size / (SIDE - 20), up.size / (HEIGHT - 48)) || 1;
  const range = ({ middle }, pixels) => [-0.5, 0.5].map((side) => middle + side * pixels * perPixel);
  return { x: range(across, SIDE), y: range(up, HEIGHT), far: 2 * SIDE * perPixel };
}

function picturePanel(result, data, frame, angle) {
  const { x, y, far } = steadyRanges(result.frames);
  const plot = chart({ x, y, height: HEIGHT });
  const dots = rowDots(plot, result, frame, (i) => [frame.x[i], frame.y[i]]);
  const heading = (words) => plot.text(plot.toData([SIDE / 2, 15]), words, "middle heading");
  if (!data.hasTruth) {
    const words = result.p === 1 ? "score (across) and distance from the fit (up)" : "two scores of each row";
    return [plot.frame, dots, heading(words)];
  }
  const through = (turn) => [-far, far].map((along) => [along * Math.cos(turn), along * Math.sin(turn)]);
  return [
    plot.frame,
    tinted(data.colours[result.rule], plot.path(through((angle * Math.PI) / 180), "run chosen")),
    plot.path(through(0), "truth"),
    dots,
    heading("side view: truth in grey, fit in colour"),
  ];
}

function weightPanel(result, { weightRange }, frame) {
  const x = [0.05, weightRange];
  const plot = chart({
    x,
    y: [1 / weightRange, weightRange],
    logX: true,
    logY: true,
    ticks: [
      [0.1, 1, 10, 100],
      [0.01, 0.1, 1, 10, 100],
    ],
    labels: ["distance from the fit ÷ the median", "weight ÷ the median"],
    height: HEIGHT,
  });
  return [
    plot.frame,
    rowDots(plot, result, frame, (i) => [clamp(frame.distances[i], ...x), frame.weights[i]]),
  ];
}

function verdict({ rule, marks, damage }, { hasTruth, survives }, angle) {
  if (angle === null) return `${rule} failed, so it has no score.`;
  if (!hasTruth) {
    return (
      `${rule} is ${inDegrees(angle)} from PCA. No truth was given, so the angle shows how far a rule ` +
      "moves the fit, and not whether it moves it the right way."
    );
  }
  // Judged on the angles as they are shown, so that the words agree with the legend.
  const isBeaten = (mark) => angle < mark.angle && inDegrees(angle) !== inDegrees(mark.angle);
  const beaten = angle < LOST ? marks.filter(isBeaten).map(({ name }) => name) : [];
  const against = beaten.length ? `, which beats ${new Intl.ListFormat("en-GB").format(beaten)}` : "";
  const failure = angle < LOST ? ` To survive, it must get under ${survives}°.` : " It has lost the plane.";
  const prize = angle < survives ? " It survives." : failure;
  return `${rule} is ${inDegrees(angle)} from the truth${against}.${damage ? prize : ""}`;
}

function draw(state, data, fromPython) {
  const result = fromPython ?? answerOnSite(state, data);
  const { step } = state;
  const curve = result.curves.find(({ name }) => name === result.rule);
  const { angles } = curve;
  const [frame, angle] = [stepOf(result.frames, step), stepOf(angles, step)];
  const stopped = angles.length < step ? ` It stopped at iteration ${angles.length}.` : "";
  const exact = result.marks[0].error ? "" : " PCA already fits exactly.";
  const { frames, labels, ...summary } = result;
  return {
    marks: [
      anglePanel(result, data, step),
      errorPanel(result, data, step),
      picturePanel(result, data, frame, angle),
      weightPanel(result, data, frame),
    ],
    sentence: `Iteration ${step}: ${verdict(result, data, scoreOf(curve, step))}${exact}${stopped}`,
    values: { ...summary, frame },
    result,
    frame,
    step,
  };
}

// Rebuilding a part would drop the keyboard's focus, so give it to the button that takes the same place.
function rebuild(part, build) {
  const buttons = () => [...part.querySelectorAll("button")];
  const place = buttons().indexOf(part.getRootNode().activeElement);
  part.replaceChildren();
  build();
  for (const button of buttons()) button.dataset.lmSuppressShortcuts = true;
  buttons()[place]?.focus({ preventScroll: true });
}

function showLegend(legend, { result, step }, { colours }, change) {
  function entry(tag, name, angle, properties) {
    const item = add(legend, tag, properties);
    add(item, "i").style.color = colours[name];
    item.append(`${name} ${inWords(angle)}`);
  }
  for (const curve of result.curves) {
    const { name } = curve;
    const properties = { ariaPressed: name === result.rule, onclick: () => change({ rule: name }) };
    entry("button", name, scoreOf(curve, step), properties);
  }
  for (const { name, angle } of result.marks) entry("span", name, angle);
}

function showScorecard(
  part,
  { scorecard, marks, rule, start, damage },
  { cases, survives, sliders },
  change,
) {
  const step = sliders.step.values.at(-1);
  add(part, "strong", { textContent: "Scorecard. " });
  part.append(
    `The final angle from the truth, with the rules from the ${start} start and the damage at a distance of ` +
      `${cases[0].damage.distance}. Green is under ${survives}°. Choose a rule's cell to see its run.`,
  );
  const table = add(part, "table");
  const heads = add(add(table, "thead"), "tr");
  add(heads, "td");
  for (const { name } of cases) add(heads, "th", { scope: "col", textContent: name });
  const body = add(table, "tbody");
  for (const [name, angles] of scorecard) {
    const isMark = marks.some((mark) => mark.name === name);
    const row = add(body, "tr", { className: name === marks[0].name ? "first-mark" : "" });
    add(row, "th", { scope: "row", textContent: name });
    for (const [i, angle] of angles.entries()) {
      const isShown = Object.keys(damage).every((key) => damage[key] === cases[i].damage[key]);
      const hasSurvived = angle !== null && angle < survives;
      const cell = add(row, "td", { className: hasSurvived ? "survives" : "" });
      if (isMark) {
        cell.textContent = inWords(angle); // a mark has no run to show
        continue;
      }
      add(cell, "button", {
        textContent: inWords(angle),
        ariaLabel: `${name}, ${cases[i].name}: ${inWords(angle)}${hasSurvived ? ", survives" : ""}`,
        ariaPressed: isShown && name === rule,
        onclick: () => change({ ...cases[i].damage, step, rule: name }),
      });
    }
  }
}

function describeRow({ result, frame }, i) {
  const { labels, badCells, damage } = result;
  if (i === null) {
    const colours = damage ? "Red rows are damaged. " : "";
    return `${colours}A ring is a weight of zero. To find a row in both plots, point at it, or tab to a plot and use the arrow keys.`;
  }
  const faults = {
    "scattered rows": "scattered",
    cluster: "in the cluster",
    "bad cells": `${badCells[i]} bad cell${badCells[i] === 1 ? "" : "s"}`,
  };
  const fault = damage ? ` (${badCells[i] ? faults[damage.kind] : "clean"})` : "";
  const weight = frame.weights[i] ? `${twoDigits(frame.weights[i])} × the median weight` : "no weight";
  return `Row ${labels[i]}${fault} is at ${twoDigits(frame.distances[i])} × the median distance, and has ${weight}.`;
}

// The row that was last picked stays so, and can be followed through the iterations.
function linkRows(panels, caption) {
  let [drawing, label] = [null, null];
  const dotsOf = (panel) => [...panel.querySelectorAll(".row-dot:not(.picked)")].reverse();
  let picked = null;
  function show() {
    if (drawing.result.labels[picked] !== label) picked = null; // other rows are drawn now
    for (const panel of panels) {
      panel.querySelector(".picked")?.remove();
      if (picked === null) continue;
      const copy = panel.appendChild(dotsOf(panel)[picked].cloneNode());
      copy.classList.add("picked");
      copy.setAttribute("r", 5);
    }
    caption.textContent = describeRow(drawing, picked);
  }
  function pick(i) {
    [picked, label] = [i, drawing.result.labels[i]];
    show();
  }
  for (const panel of panels) {
    takeKeys(panel, (key) => {
      if (!(key in ROW_KEYS)) return false;
      pick(clamp((picked ?? -1) + ROW_KEYS[key], 0, drawing.result.labels.length - 1));
      return true;
    });
    // A screen reader should speak of rows picked by key, but not of each that a pointer passes.
    panel.onfocus = () => caption.setAttribute("aria-live", "polite");
    panel.onblur = () => caption.removeAttribute("aria-live");
    panel.onpointermove = panel.onpointerdown = ({ clientX, clientY }) => {
      const gaps = dotsOf(panel).map((dot) => {
        const { x, y, width, height } = dot.getBoundingClientRect();
        return Math.hypot(x + width / 2 - clientX, y + height / 2 - clientY);
      });
      const i = nearest(gaps, (gap) => gap);
      if (gaps[i] <= POINTING_RANGE) pick(i);
    };
  }
  return (latest) => {
    drawing = latest;
    show();
  };
}

function extend(root, data, change) {
  root.classList.add("l1pca-playground");
  const part = (name) => root.querySelector(`.l1pca-${name}`);
  const problem = add(root, "div", { className: "l1pca-problem", role: "alert" });
  root.prepend(part("controls"), problem, root.querySelector("output"));
  for (const name of ["pointed", "scorecard"]) add(root, "div", { className: `l1pca-${name}` });
  add(root, "div", { className: "l1pca-notes", textContent: data.notes.join(" ") });
  const showPicked = linkRows([...part("panels").children].slice(2), part("pointed"));
  let scored = null;
  return (drawing) => {
    const { result } = drawing;
    rebuild(part("legend"), () => showLegend(part("legend"), drawing, data, change));
    showPicked(drawing);
    if (result === scored) return; // only the iteration has changed
    scored = result;
    const failed = result.curves.filter(({ message }) => message);
    problem.textContent = failed.map(({ name, message }) => `${name}: ${message}`).join("\n");
    problem.hidden = !failed.length;
    if (result.scorecard)
      rebuild(part("scorecard"), () => showScorecard(part("scorecard"), result, data, change));
  };
}

export const keepsAddress = true; // see mount.js

export default figure({
  panels: [
    "The angle of each rule at each iteration",
    "The L1 error of each rule at each iteration",
    "The rows under the chosen rule. The arrow keys pick a row.",
    "Each row's weight against its distance from the fit. The arrow keys pick a row.",
  ],
  height: HEIGHT,
  draw,
  plays: "step",
  extend,
});
