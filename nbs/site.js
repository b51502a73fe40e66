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

// Quarto can put the contents in the body too, but then its search takes them for the page's text.
const entries = document.querySelector("#TOC > ul")?.cloneNode(true);
if (entries) {
  for (const node of [entries, ...entries.querySelectorAll("*")]) {
    for (const name of node.getAttributeNames()) if (name !== "href") node.removeAttribute(name);
  }
  const contents = Object.assign(document.createElement("details"), { className: "contents" });
  contents.append(Object.assign(document.createElement("summary"), { textContent: "Contents" }), entries);
  document.querySelector("#title-block-header").after(contents);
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
