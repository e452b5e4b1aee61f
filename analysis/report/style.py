"""The look of every figure."""

import html
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from ...tools.errors import escaped

go: Any = import_module("plotly.graph_objects")  # which is untyped
Figure = Any

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
BLUE, RED, GREEN, ORANGE, PURPLE, SKY, BLACK = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#E69F00",
    "#CC79A7",
    "#56B4E9",
    "#222222",
)
COLOURS = (BLUE, RED, GREEN, ORANGE, PURPLE, SKY, BLACK)
DASHES = ("solid", "dash", "dot", "dashdot")
MAX_POINTS = 3_000


def label(text: object, length: int = 48) -> str:
    """Plotly reads a little HTML in labels, and others' text must stay text.

    An absolute path is shown by its name, as it is in the rest of a page.
    """
    words = escaped(" ".join(str(text).split()))
    words = Path(words).name if Path(words).is_absolute() else words
    return html.escape(
        words if len(words) <= length else f"{words[: length // 2]}…{words[-length // 2 :]}",
        quote=False,
    )


def figure(title: str, caption: str, x: str, y: str, traces: list[Any], **layout: Any) -> Figure:
    """A figure in the report's style. The page reads its title and caption from `meta`."""

    def axis(name: str) -> dict[str, Any]:
        lines = {
            "gridcolor": "#e8e8e8",
            "linecolor": "#555",
            "zerolinecolor": "#aaa",
            "ticks": "outside",
        }
        return lines | {
            "title": {"text": label(name, 80), "standoff": 8},
            "automargin": True,
            "showline": True,
        }

    made = go.Figure(
        traces,
        {
            "template": "none",
            "title": {"text": label(title, 200)},
            "meta": {"title": title, "caption": caption},
            "font": {"family": "Helvetica, Arial, sans-serif", "size": 13, "color": BLACK},
            "colorway": COLOURS,
            "xaxis": axis(x),
            "yaxis": axis(y),
            "showlegend": len(traces) > 1,
            "legend": {"orientation": "h", "x": 0, "y": 1.01, "yanchor": "bottom"},
        },
    )
    return made.update_layout(**layout)


def spaced(count: int, most: int) -> list[int]:
    """At most `most` evenly spaced positions out of `count`, with the first and the last."""
    return np.unique(np.linspace(0, count - 1, min(count, most)).round().astype(int)).tolist()


def line(
    x: Any,
    y: Any,
    name: object,
    colour: str | None = None,
    dash: str = "solid",
    shape: str = "linear",
    **more: Any,
) -> Any:
    """A long series is thinned to evenly spaced points, with the last one kept."""
    x, y = np.asarray(x), np.asarray(y)
    if y.dtype.kind == "f" and len(y) and np.allclose(y, y[0], rtol=1e-12, atol=0):
        y = np.full_like(y, y[0])  # or the axis would magnify rounding errors into a trend
    kept = spaced(len(x), MAX_POINTS)
    style = {"color": colour, "dash": dash, "shape": shape, "width": 2}
    more.setdefault("mode", "lines" if len(x) > 1 else "markers")
    return go.Scatter(x=x[kept].tolist(), y=y[kept].tolist(), name=label(name), line=style, **more)


def bars(x: Any, y: Any, name: object, colour: Any = None, **more: Any) -> Any:
    """One series of bars."""
    return go.Bar(
        x=np.asarray(x).tolist(),
        y=np.asarray(y).tolist(),
        name=label(name),
        marker_color=colour,
        **more,
    )


def shares(table: Any) -> Any:
    """A heat map of a table of shares."""
    return go.Heatmap(
        z=(100 * table).astype(object).where(table.notna(), None).to_numpy().tolist(),
        x=[label(column, 24) for column in table.columns],
        y=[label(row, 24) for row in table.index],
        zmin=0,
        zmax=100,
        colorscale="Cividis",
        xgap=2,
        ygap=2,
        colorbar={"title": {"text": "Satisfied, %", "side": "right"}, "thickness": 12},
    )


CATEGORIES = {
    "xaxis_type": "category",
    "yaxis_type": "category",
    "xaxis_showgrid": False,
    "yaxis_showgrid": False,
}


def whole_ticks(count: int) -> dict[str, Any]:
    """Days and years have no halves."""
    return {"xaxis_dtick": 1} if count <= 10 else {}


def short(amount: float) -> str:
    """An amount such as 90k or 1.2M."""
    return (
        f"{amount / 1e6:.3g}M"
        if amount >= 999_500
        else f"{amount / 1e3:.3g}k"
        if amount >= 1e3
        else f"{amount:g}"
    )
