// The gap test, on a group that the reader drags away from a cloud. Python runs the test.
import { chart } from "./chart.js";
import { figure, snap } from "./figure.js";

const percent = (share) => `${Math.floor(100 * Math.max(share, 0) + 1e-9)}%`;

function verdict({ cuts, removed, gap, passes }, size, wide) {
  const [found, others] = removed;
  if (cuts.length) {
    const extra = others ? ` and ${others} of the cloud's` : "";
    return `The group is cut off: the fit leaves out ${found === size ? "all" : found} of its ${size} points${extra}.`;
  }
  if (passes) return "The group is not cut off: it is separated and far enough, but the search misses it.";
  if (gap >= wide) return "The group is not cut off: it is separated, but not far enough away.";
  return `The group is not cut off: it is not separated yet, as the empty band is ${percent(gap)} of the distance between the means and must be ${percent(wide)}.`;
}

// The cloud's and the group's positions along one direction, with the space between them.
function strips(cloud, group, { direction: [u, v], space: [from, to], cuts }, span) {
  const strip = chart({
    x: span,
    y: [0, 3],
    ticks: [[-5, 0, 5, 10], []],
    labels: ["position, from the cloud towards the group", ""],
  });
  // Heights only keep the points apart.
  const place = ([x, y], i, level) => [x * u + y * v, level + 0.6 * ((i * 0.618) % 1)];
  const upright = (position) => [0, 3].map((height) => [position, height]);
  const band = [...upright(from), ...upright(to).toReversed()];
  return [
    strip.frame,
    to > from ? strip.path(band, "region") : "",
    cloud.map((point, i) => strip.dot(place(point, i, 0.6), "point", 2.5)),
    group.map((point, i) => strip.diamond(place(point, i, 1.8), "stray", 3)),
    cuts.slice(0, 1).map(([, offset]) => strip.path(upright(offset), "wpca")),
  ];
}

const planeOf = ({ view }) => chart({ x: view[0], y: view[1] });

function draw({ along, across, share }, data, result) {
  const plane = planeOf(data);
  const size = (data.cloud.length * share) / 100;
  const cloud = data.cloud.slice(size);
  const group = data.group.slice(0, size).map(([x, y]) => [x + along, y + across]);
  const cut = ([angle, offset]) =>
    plane.line(angle + Math.PI / 2, "wpca", [offset * Math.cos(angle), offset * Math.sin(angle)]);
  return {
    marks: [
      [
        plane.frame,
        cloud.map((point) => plane.dot(point, "point", 2.5)),
        ["trimmed", "pca"].map((name) => plane.line(result[name].angle, name, result[name].centre)),
        result.cuts.map(cut),
        group.map((point) => plane.diamond(point, "stray", 3)),
        plane.dot([along, across], "handle", 20),
      ],
      strips(cloud, group, result, data.span),
    ],
    sentence: verdict(result, size, data.wide),
    values: result,
  };
}

export default figure({
  panels: [
    "A cloud, a group to drag, two fitted lines and the cut",
    "The points' positions from the cloud towards the group, and the space between them",
  ],
  legend: { pca: "PCA of all points", trimmed: "fit to the kept points", wpca: "cut", band: "space" },
  draw,
  grab(place, { along, across }, data) {
    const plane = planeOf(data);
    const [x, y] = plane.toData(place);
    if (Math.hypot(x - along, y - across) > 2.5) return null;
    return (to) => {
      const [u, v] = plane.toData(to);
      return {
        along: snap(data.sliders.along.values, along + u - x),
        across: snap(data.sliders.across.values, across + v - y),
      };
    };
  },
});
