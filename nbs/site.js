// What Quarto's pages lack for a keyboard and for a phone.

// A section of the sidebar opens by links that have no address, so Tab would pass them by.
for (const link of document.querySelectorAll("#quarto-sidebar a.sidebar-item-text[data-bs-toggle]")) {
  Object.assign(link, { tabIndex: 0, role: "button" });
  link.addEventListener("keydown", (event) => {
    if (event.key !== "Enter" && event.key !== " ") return;
    event.preventDefault();
    link.click();
  });
}

// A phone shrinks a picture until its text cannot be read. At full size it scrolls sideways.
for (const picture of document.querySelectorAll("main figure img")) {
  const frame = picture.parentElement;
  const button = document.createElement("button");
  Object.assign(button, { className: "enlarge", textContent: "Enlarge", ariaPressed: "false" });
  button.addEventListener("click", () => {
    button.ariaPressed = String(frame.classList.toggle("enlarged"));
  });
  frame.after(button);
}

// styles.css keeps a link's target clear of the header, so Quarto must not scroll it again.
window.addEventListener("hashchange", (event) => event.stopImmediatePropagation());
