// A game's forms: sliders that follow their fields, pay slips that follow both, and drafts that
// outlive a reload.
const moveForm = () => document.querySelector("form.move");
const fieldsOf = (form) => [...form.querySelectorAll("[name=rate], textarea")];
const draftKey = (form) => `draft ${form.dataset.game}`;
let latestSlips;

async function showSlips(form) {
  const rates = [...form.querySelectorAll("[name=rate]")].map((each) => each.value);
  if (rates.includes("")) return;
  latestSlips?.abort();
  const { signal } = (latestSlips = new AbortController());
  await new Promise((done) => setTimeout(done, 60));
  const query = new URLSearchParams(rates.map((rate) => ["rate", rate]));
  try {
    const response = await fetch(`${form.dataset.slips}&${query}`, { signal });
    if (response.ok) document.getElementById("slips").innerHTML = await response.text();
  } catch {
    // A later change has taken over, or the viewer is away, which the page says.
  }
}

function moveSliders(form) {
  for (const row of form.querySelectorAll(".rate")) {
    row.querySelector("[type=range]").value = row.querySelector("[name=rate]").value;
  }
}

function restoreDraft() {
  const form = moveForm();
  const draft = form && JSON.parse(localStorage.getItem(draftKey(form)));
  if (!draft || draft.move !== form.elements.turn.value) return;
  fieldsOf(form).forEach((field, i) => (field.value = draft.values[i] ?? field.value));
  moveSliders(form);
  showSlips(form);
}

document.addEventListener("input", ({ target }) => {
  const form = target.closest("form.move");
  if (!form) return;
  if (target.type === "range") target.closest(".rate").querySelector("[name=rate]").value = target.value;
  const values = fieldsOf(form).map((field) => field.value);
  localStorage.setItem(draftKey(form), JSON.stringify({ move: form.elements.turn.value, values }));
  if (target.tagName === "TEXTAREA") return;
  moveSliders(form);
  showSlips(form);
});
// A move cannot be taken back, so only the button makes it, and not Enter in a field.
document.addEventListener("keydown", (event) => {
  if (event.key === "Enter" && event.target.matches("form.move input")) event.preventDefault();
});
// Once the move is made, there are no pay slips left to ask for.
document.addEventListener("submit", () => latestSlips?.abort());
document.addEventListener("replaced", restoreDraft);
window.addEventListener("pageshow", () => {
  const once = document.querySelector("[name=once]");
  if (once) once.value = crypto.randomUUID();
});
restoreDraft();
