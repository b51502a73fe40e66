// Plotly's FigureWidget, parsed when it is first shown and once for the whole page.

// Pointer events share one attribute, and only its last value reaches a busy kernel. A hover,
// or the echo of an erased outline, would overwrite a selection, and Python needs neither.
function isNoise(event) {
  const type = event?.event_type ?? "";
  return type.endsWith("hover") || (type === "plotly_selected" && !event.selector);
}

function quiet(model) {
  const set = (name, value) => {
    if (name !== "_js2py_pointsCallback" || !isNoise(value)) model.set(name, value);
  };
  return Object.create(model, { set: { value: set } });
}

export default {
  async render(context) {
    const script = new Blob([context.model.get("_bundle")], { type: "text/javascript" });
    globalThis.l1pcaPlotly ??= import(URL.createObjectURL(script));
    const widget = await (await globalThis.l1pcaPlotly).default();
    const quieted = { ...context, model: quiet(context.model) };
    await widget.initialize(quieted);
    return widget.render(quieted);
  },
};
