const darkMode = matchMedia("screen and (prefers-color-scheme: dark)");
// A figure is made for a light page. These are its colours that a dark page would hide.
const IN_THE_DARK = { "#222222": "#e6e6e6", "#e8e8e8": "#343a40", "#555": "#9aa0a6", "#aaa": "#666", "#0072B2": "#4aa8e0" };

function drawFigure(figure) {
  const text = figure.querySelector("script").textContent;
  const recoloured = (key, value) =>
    darkMode.matches && /colou?r|^\d+$/.test(key) && Object.hasOwn(IN_THE_DARK, value) ? IN_THE_DARK[value] : value;
  const { data, layout } = JSON.parse(text, recoloured);
  const plot = figure.querySelector(".plot");
  const isNew = !plot.data;
  const clear = "rgba(0,0,0,0)";
  // The page shows the title, where it can wrap.
  const shown = { ...layout, title: { text: "" }, margin: { l: 50, r: 14, t: 14, b: 44 } };
  Object.assign(shown, { paper_bgcolor: clear, plot_bgcolor: clear, uirevision: "kept" });
  // A finger that is dragged over a figure scrolls the page, and does not zoom.
  if (matchMedia("(pointer: coarse)").matches) shown.dragmode = false;
  plot.style.height = `${layout.height ?? 340}px`;
  Plotly.react(plot, data, shown, { responsive: true, displayModeBar: false });
  if (isNew) {
    // In the viewer, a point may carry the address of its own page.
    plot.on("plotly_click", ({ points }) => {
      const link = points.map((point) => point.customdata).find((each) => /^\/\w/.test(each));
      if (link) location.assign(link);
    });
  }
  figure.querySelector("button").onclick = () => {
    const size = { width: 720, height: layout.height ?? 420 };
    Plotly.downloadImage(JSON.parse(text), { format: "svg", filename: figure.dataset.name, ...size });
  };
}

function drawFigures(within) {
  within.querySelectorAll("figure[data-name]").forEach(drawFigure);
}

drawFigures(document);
darkMode.addEventListener("change", () => drawFigures(document));
