// The frame of every figure: panels, sliders, buttons, a legend and a readout.
//
// A figure's `draw(state, data, result)` returns its panels, a sentence and the values behind it.
// `result` is Python's answer, for figures whose maths is not done here. `grab(point, state, data)`
// may take hold of a place in the first panel, by returning a function from later places to changes.
// `extend(root, data, change)` may add parts of its own, and returns a function that is given each drawing.

import { SIDE } from "./chart.js";
import { keepListening } from "./listening.js";

export function add(parent, tag, properties = {}) {
  return parent.appendChild(Object.assign(document.createElement(tag), properties));
}

export function nearest(values, distance) {
  const distances = values.map(distance);
  return distances.indexOf(Math.min(...distances));
}

export const snap = (values, target) => values[nearest(values, (value) => Math.abs(value - target))];

function slider(parent, name, { label, values }, change) {
  const row = add(parent, "label");
  add(row, "span", { textContent: label });
  const input = add(row, "input", { type: "range", name, max: values.length - 1 });
  const shown = add(row, "span");
  input.oninput = () => change({ [name]: values[input.value] });
  return (state) => {
    input.value = nearest(values, (value) => Math.abs(value - state[name]));
    input.ariaValueText = shown.textContent = state[name];
  };
}

function menu(parent, name, { label, values }, change) {
  const row = add(parent, "label");
  add(row, "span", { textContent: label });
  const select = add(row, "select", { name, onchange: () => change({ [name]: select.value }) });
  for (const value of values) add(select, "option", { value, textContent: value });
  return (state) => {
    select.value = state[name];
  };
}

function draggable(svg, grab, change) {
  let move = null;
  const place = ({ clientX, clientY }) => {
    const { x, y } = new DOMPoint(clientX, clientY).matrixTransform(svg.getScreenCTM().inverse());
    return [x, y];
  };
  svg.classList.add("draggable");
  svg.onpointerdown = (event) => {
    move = grab(place(event));
    if (move) svg.setPointerCapture(event.pointerId);
    svg.onpointermove(event);
  };
  svg.onpointermove = (event) => move && change(move(place(event)));
  svg.onpointerup = svg.onpointercancel = () => {
    move = null;
  };
  // A finger on a handle drags it. Anywhere else, it scrolls the page.
  svg.addEventListener("touchstart", (event) => move && event.preventDefault(), { passive: false });
}

// Let a panel take the keyboard's focus. `press(key)` says whether it used the key.
export function takeKeys(svg, press) {
  Object.assign(svg, { tabIndex: 0, role: "application" });
  svg.onkeydown = (event) => {
    if (event.altKey || event.ctrlKey || event.metaKey || !press(event.key)) return;
    event.preventDefault();
    event.stopPropagation(); // or Jupyter would move to another cell
  };
}

export function figure({
  panels,
  legend = {},
  draw,
  grab,
  tap,
  key,
  buttons = {},
  plays,
  extend,
  height = SIDE,
}) {
  function render({ model, el }) {
    const [state, sliders] = [() => model.get("state"), model.get("sliders")];
    const data = { ...model.get("data"), sliders };
    const root = add(el, "div", { className: "l1pca-figure" });
    const [names, row, controls] = ["legend", "panels", "controls"].map((part) =>
      add(root, "div", { className: `l1pca-${part}` }),
    );
    const readout = add(root, "output");

    function change(changes) {
      model.set("state", { ...state(), ...changes });
      model.save_changes();
    }

    names.innerHTML = Object.entries(legend)
      .map(
        ([style, name]) =>
          `<span><svg viewBox="0 0 26 8"><polyline class="${style}" points="0,4 26,4"/></svg>${name}</span>`,
      )
      .join("");
    row.innerHTML = panels
      .map((name) => `<svg viewBox="0 0 ${SIDE} ${height}" role="img" aria-label="${name}"></svg>`)
      .join("");
    const svg = row.firstChild;
    if (grab) draggable(svg, (place) => grab(place, state(), data), change);
    if (tap)
      svg.ondblclick = (event) => {
        const box = svg.getBoundingClientRect();
        const place = [event.clientX - box.x, event.clientY - box.y].map(
          (pixels) => (pixels * SIDE) / box.width,
        );
        change(tap(place, state(), data));
      };
    if (key)
      takeKeys(svg, (pressed) => {
        const changes = key(pressed, state(), data);
        if (changes) change(changes);
        return Boolean(changes);
      });

    const shows = Object.entries(sliders).map(([name, spec]) => {
      const control = typeof spec.values[0] === "string" ? menu : slider;
      return control(controls, name, spec, change);
    });
    for (const [textContent, action] of Object.entries(buttons)) {
      add(controls, "button", { textContent, onclick: () => change(action(state(), data)) });
    }

    let timer = null;
    if (plays) {
      const [button, last] = [add(controls, "button", { textContent: "Play" }), sliders[plays].values.at(-1)];
      const tick = () => (state()[plays] < last ? change({ [plays]: state()[plays] + 1 }) : button.click());
      button.onclick = () => {
        if (!timer && state()[plays] === last) change({ [plays]: 1 });
        timer = timer ? clearInterval(timer) : setInterval(tick, 400);
        button.textContent = timer ? "Pause" : "Play";
      };
    }

    const showMore = extend?.(root, data, change);

    // JupyterLab takes the arrow keys as shortcuts, unless the focused element itself opts out.
    for (const control of root.querySelectorAll("input, select, button, [tabindex]")) {
      control.dataset.lmSuppressShortcuts = true;
    }

    function redraw() {
      const drawing = draw(state(), data, model.get("result"));
      const { marks, sentence, values } = drawing;
      for (const [i, panel] of marks.entries()) row.children[i].innerHTML = panel.flat(9).join("");
      for (const show of shows) show(state());
      showMore?.(drawing);
      readout.textContent = sentence;
      Object.assign(readout.dataset, { state: JSON.stringify(state()), values: JSON.stringify(values) });
    }

    model.on("change:state", redraw);
    model.on("change:result", redraw);
    redraw();
    return () => clearInterval(timer);
  }
  // Not awaited, since messages themselves wait for `initialize`.
  const initialize = ({ model }) => void keepListening(model);
  return { initialize, render };
}
