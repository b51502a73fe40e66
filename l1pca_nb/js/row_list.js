// The explorer's table of cells, which tells Python of a click on a row.

import { keepListening } from "./listening.js";

export default {
  async render({ model, el }) {
    await keepListening(model);
    el.classList.add("jupyter-widgets");
    el.style.fontSize = "var(--jp-widgets-font-size)";
    const show = () => {
      const hadFocus = el.contains(document.activeElement);
      el.innerHTML = model.get("value"); // Python has escaped the user's text
      if (hadFocus) el.querySelector("button")?.focus();
    };
    el.onclick = ({ target }) => {
      const row = target.closest("[data-row]");
      const isCopying = target.tagName !== "BUTTON" && !getSelection().isCollapsed;
      if (row && !isCopying) model.send({ row: Number(row.dataset.row) });
    };
    model.on("change:value", show);
    show();
  },
};
