// Keeps a page up to date. It fetches its own address again, and replaces the parts that changed.
const PATIENCE = 30_000;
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
  const scrolled = [...part.querySelectorAll(".scroll, .tall")].map((each) => [each.scrollLeft, each.scrollTop]);
  const { scrollX, scrollY } = window;
  // A figure keeps its plot, and with it the reader's zoom. Those that share a name go by order.
  const figures = [...part.querySelectorAll("figure[data-name]")];
  for (const figure of fresh.querySelectorAll("figure[data-name]")) {
    const same = figures.findIndex((old) => old.dataset.name === figure.dataset.name);
    if (same >= 0) figure.querySelector(".plot").replaceWith(figures.splice(same, 1)[0].querySelector(".plot"));
  }
  const above = part.getBoundingClientRect().bottom <= 0;
  const height = part.offsetHeight;
  part.replaceWith(fresh);
  fresh.querySelectorAll("details").forEach((each, i) => (each.open = opened[i] ?? each.open));
  fresh.querySelectorAll(".scroll, .tall").forEach((each, i) => each.scrollTo(...(scrolled[i] ?? [0, 0])));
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

// A page that gets no answer knows nothing of its runs, so it does not say that they are running.
function showTrouble(message) {
  const notice = document.getElementById("offline");
  notice.textContent = message ?? "";
  notice.hidden = !message;
  if (!message) return;
  for (const each of document.querySelectorAll(".status.running, [data-while-running]")) {
    const part = each.closest("[data-live]");
    if (part) versions.set(part.dataset.live, null);
    if (each.matches(".status")) Object.assign(each, { className: "status", textContent: "unknown" });
    else each.remove();
  }
}

async function update() {
  const response = await fetch(location.href, { signal: AbortSignal.timeout(PATIENCE) });
  const page = new DOMParser().parseFromString(await response.text(), "text/html");
  if (!response.ok) {
    const cause = response.status === 403 ? page.body : page.querySelector("main .warnings");
    return showTrouble(`This page is out of date. ${cause?.textContent ?? ""}`);
  }
  showTrouble(null);
  for (const fresh of partsOf(page)) {
    const name = fresh.dataset.live;
    const part = partsOf(document).find((each) => each.dataset.live === name);
    const known = versions.has(name) ? versions.get(name) : part && versionOf(part);
    if (part && known !== versionOf(fresh) && !isBeingSelected(part)) {
      versions.set(name, versionOf(fresh));
      replace(part, document.adoptNode(fresh));
      document.dispatchEvent(new Event("replaced"));
    }
  }
  document.body.dataset.poll = page.body.dataset.poll;
}

async function keepUpToDate() {
  let took = 0;
  while (Number(document.body.dataset.poll)) {
    // A page that is slow to make or out of sight is asked for less often, which spares the machine.
    const pause = Math.max(1000 * document.body.dataset.poll, 4 * took, document.hidden ? 5000 : 0);
    await new Promise((done) => setTimeout(done, Math.min(pause, PATIENCE)));
    const began = performance.now();
    await update().catch(() => showTrouble("The viewer does not answer, so this page is no longer kept up to date."));
    took = performance.now() - began;
  }
}

keepUpToDate();
