// The explorer's upload button. Jupyter drops the connection on a message that is too large,
// so of a large file only the name and size are sent, and Python explains.

import { keepListening } from "./listening.js";

export default {
  async render({ model, el }) {
    await keepListening(model);
    const input = Object.assign(document.createElement("input"), { type: "file", hidden: true });
    const button = Object.assign(document.createElement("button"), {
      className: "jupyter-widgets jupyter-button widget-button",
      textContent: "Upload a table",
      onclick: () => input.click(),
    });
    input.onchange = async () => {
      const [file] = input.files;
      if (!file) return;
      const buffers = file.size <= model.get("largest") ? [await file.arrayBuffer()] : [];
      model.send({ name: file.name, size: file.size }, undefined, buffers);
      input.value = ""; // or the same file could not be chosen again
    };
    el.append(button, input);
  },
};
