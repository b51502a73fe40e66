// Bring the figures to life on the static site, where a grid of saved results stands in for Python.

const ADDRESS_DELAY = 200; // ms; browsers refuse to rewrite the address as fast as a slider moves

function savedModel({ grid, axes, ...traits }) {
  const listeners = [];
  const key = () => axes.map((name) => traits.sliders[name].values.indexOf(traits.state[name]));
  return {
    get: (name) => (name === "result" ? grid[key()] : traits[name]),
    set(name, value) {
      traits[name] = value;
      for (const listener of listeners) listener();
    },
    on: (event, listener) => event === "change:state" && listeners.push(listener),
    save_changes() {},
  };
}

// The settings in text such as "?kind=cluster&share=20", less any that the controls do not offer.
function settingsIn(text, sliders) {
  const given = new URLSearchParams(text.slice(1));
  const settings = {};
  for (const [name, { values }] of Object.entries(sliders)) {
    const value = values.find((offered) => String(offered) === given.get(name));
    if (value !== undefined) settings[name] = value;
  }
  return settings;
}

// The address's query holds the settings, so they outlast a reload or a jump to a heading. A link gives
// them as a fragment, "#kind=cluster&share=20", which reloads nothing and is harmless in a notebook.
function keepInAddress(model, marker) {
  const [opening, sliders] = [model.get("state"), model.get("sliders")];
  function write(hash) {
    const address = Object.assign(new URL(location), { hash });
    for (const [name, value] of Object.entries(model.get("state"))) {
      if (value === opening[name]) address.searchParams.delete(name);
      else address.searchParams.set(name, value);
    }
    history.replaceState(history.state, "", address);
  }
  function read() {
    const isLink = Object.keys(settingsIn(location.hash, sliders)).length > 0;
    model.set("state", { ...opening, ...settingsIn(isLink ? location.hash : location.search, sliders) });
    if (!isLink) return;
    write("");
    marker.tabIndex = -1;
    marker.focus({ preventScroll: true });
    // Later, since the browser has yet to note the place that Back should return to.
    setTimeout(() => marker.scrollIntoView());
  }
  let timer = null;
  model.on("change:state", () => {
    clearTimeout(timer);
    timer = setTimeout(() => write(location.hash), ADDRESS_DELAY);
  });
  window.addEventListener("popstate", read);
  // Quarto fixes the opening query into each link, so one to a heading would reload those settings.
  document.addEventListener("click", ({ target }) => {
    const link = target.closest("a");
    if (link?.hash && link.host === location.host && link.pathname === location.pathname) {
      link.search = location.search;
    }
  });
  read();
}

async function savedTraits(name) {
  const reply = await fetch(new URL(`${name}.json`, import.meta.url));
  if (!reply.ok) throw new Error(`${name}.json: status ${reply.status}`);
  return reply.json();
}

async function mount(marker) {
  const name = marker.dataset.figure;
  const still = marker.closest(".cell").querySelector("figure p");
  still.before(marker);
  const [module, traits] = await Promise.all([import(`./${name}.js`), savedTraits(name)]);
  const model = savedModel(traits);
  module.default.render({ model, el: marker });
  still.remove();
  if (module.keepsAddress) keepInAddress(model, marker);
}

function showFailure(marker, error) {
  const textContent =
    "The interactive figure could not be loaded, so this is only a picture of it. " +
    `Reload the page to try again. (${error.message})`;
  const notice = { className: "l1pca-problem", role: "alert", textContent };
  marker.replaceChildren(Object.assign(document.createElement("div"), notice));
}

for (const marker of document.querySelectorAll("[data-figure]")) {
  await mount(marker).catch((error) => showFailure(marker, error));
}
