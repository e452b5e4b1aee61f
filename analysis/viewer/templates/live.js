// Keeps a page up to date. It fetches its own address again, and replaces the parts that changed.
const CONTROLS = "a, button, input, select, textarea, summary, [tabindex]";
const versionOf = (part) => part.dataset.version ?? part.innerHTML;
const partsOf = (page) => [...page.querySelectorAll("[data-live]")];
const nameOf = (control) =>
  [control.tagName, control.getAttribute("href"), control.name, control.value].join(" ");

// Plotly changes what it draws in, so each part is compared with its text as the server sent it.
const versions = new Map();

function replace(part, fresh) {
  const controls = [...part.querySelectorAll(CONTROLS)];
  const focused = controls.find((each) => each === document.activeElement);
  const place = controls.filter((each) => focused && nameOf(each) === nameOf(focused)).indexOf(focused);
  const ticked = new Set(controls.filter((each) => each.checked).map(nameOf));
  const opened = [...part.querySelectorAll("details")].map((each) => each.open);
  const scrolled = [...part.querySelectorAll(".scroll")].map((each) => each.scrollLeft);
  const plots = new Map(
    [...part.querySelectorAll("figure[data-name]")].map((f) => [f.dataset.name, f.querySelector(".plot")]),
  );
  const { scrollX, scrollY } = window;
  // A figure keeps its plot, and with it the reader's zoom.
  for (const figure of fresh.querySelectorAll("figure[data-name]")) {
    const plot = plots.get(figure.dataset.name);
    if (plot) figure.querySelector(".plot").replaceWith(plot);
  }
  const above = part.getBoundingClientRect().bottom <= 0;
  const height = part.offsetHeight;
  part.replaceWith(fresh);
  fresh.querySelectorAll("details").forEach((each, i) => (each.open = opened[i] ?? each.open));
  fresh.querySelectorAll(".scroll").forEach((each, i) => (each.scrollLeft = scrolled[i] ?? 0));
  const now = [...fresh.querySelectorAll(CONTROLS)];
  now.filter((each) => ticked.has(nameOf(each))).forEach((each) => (each.checked = true));
  if (focused) now.filter((each) => nameOf(each) === nameOf(focused))[place]?.focus({ preventScroll: true });
  drawFigures(fresh);
  window.scrollTo(scrollX, scrollY + (above ? fresh.offsetHeight - height : 0));
}

function isBeingSelected(part) {
  const selection = getSelection();
  return !selection.isCollapsed && selection.containsNode(part, true);
}

async function update() {
  const response = await fetch(location.href);
  if (!response.ok) return;
  const page = new DOMParser().parseFromString(await response.text(), "text/html");
  for (const fresh of partsOf(page)) {
    const name = fresh.dataset.live;
    const part = partsOf(document).find((each) => each.dataset.live === name);
    const known = versions.get(name) ?? (part && versionOf(part));
    if (part && known !== versionOf(fresh) && !isBeingSelected(part)) {
      versions.set(name, versionOf(fresh));
      replace(part, document.adoptNode(fresh));
    }
  }
  document.body.dataset.poll = page.body.dataset.poll;
}

async function keepUpToDate() {
  let took = 0;
  while (Number(document.body.dataset.poll)) {
    // A page that is slow to make is asked for less often, which spares the run's machine.
    await new Promise((done) => setTimeout(done, Math.max(1000 * document.body.dataset.poll, 4 * took)));
    if (document.hidden) continue;
    const began = performance.now();
    const isOffline = await update().then(() => false, () => true);
    document.getElementById("offline").hidden = !isOffline;
    took = performance.now() - began;
  }
}

keepUpToDate();
