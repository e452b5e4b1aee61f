for (const figure of document.querySelectorAll("figure[data-name]")) {
  const { data, layout } = JSON.parse(figure.querySelector("script").textContent);
  const plot = figure.querySelector(".plot");
  // The page shows the title, where it can wrap.
  const shown = { ...layout, title: { text: "" }, margin: { l: 50, r: 14, t: 14, b: 44 } };
  plot.style.height = `${layout.height ?? 340}px`;
  Plotly.newPlot(plot, data, shown, { responsive: true, displayModeBar: false });
  figure.querySelector("button").addEventListener("click", () => {
    const size = { width: 720, height: layout.height ?? 420 };
    Plotly.downloadImage(plot, { format: "svg", filename: figure.dataset.name, ...size });
  });
}
