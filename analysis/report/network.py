"""The network that a mechanism's array `neighbours` gives, and true against reported income."""

from typing import Any

import numpy as np
import pandas as pd

from ...graph import Result
from ...graph.results import tables
from ...tools.arrays import Ints
from .style import BLACK, BLUE, Figure, figure, go, label, line, spaced

MAX_NODES, MAX_DOTS = 200, 1_000
_NOT_COLOURS = (
    "day",
    "worker",
    "asked",
    "fallback",
    "weight",
    "welfare_weight",
    "isoelastic_utility",
)


def neighbours_of(result: Result) -> Ints | None:
    """A row of workers' numbers for each worker, padded with -1, if the run has a network."""
    table, people = result.arrays.get("neighbours"), len(result.society.people)
    if table is None or table.dtype.kind not in "iu" or len(table) != people:
        return None
    return table if table.size and table.max() < people else None


def _latest_day(result: Result) -> pd.DataFrame:
    with result.reading() as record:
        return tables.workers(record, result.society, [result.summary.days_done - 1])


def _connected_sample(neighbours: Ints, workers: list[int]) -> list[int]:
    """Up to `MAX_NODES` of these workers, found by following links from the first."""
    found: dict[int, None] = {}
    allowed = set(workers)
    for start in workers:
        queue = [start]
        for worker in queue:
            if len(found) == MAX_NODES:
                return list(found)
            if worker in allowed and worker not in found:
                found[worker] = None
                queue += neighbours[worker].tolist()
    return list(found)


def _colourings(rows: pd.DataFrame) -> dict[str, tuple[list[float], dict[str, Any]]]:
    """For each column that tells workers apart, its values and the ticks of its colour bar."""
    colourings: dict[str, tuple[list[float], dict[str, Any]]] = {}
    for name in rows.columns.drop(list(_NOT_COLOURS)):
        column = rows[name]
        if pd.api.types.is_float_dtype(column):
            colourings[name] = column.tolist(), {"tickmode": "auto", "tickvals": [], "ticktext": []}
        elif 1 < column.nunique() <= 8:
            codes, texts = pd.factorize(column.astype(str), sort=True)
            ticks = {
                "tickvals": list(range(len(texts))),
                "ticktext": [label(text, 12) for text in texts],
            }
            colourings[name] = list(map(float, codes)), {"tickmode": "array", **ticks}
    return colourings


def network(result: Result) -> Figure | None:
    """Workers on a circle in the order of their incomes, coloured by a column of the latest day."""
    if (neighbours := neighbours_of(result)) is None:
        return None
    everyone, people = _latest_day(result), result.society.people
    everyone = everyone.assign(
        **{"arm": people["arm"].to_numpy()[everyone["worker"]]} if "arm" in people else {}
    )
    shown = np.array(_connected_sample(neighbours, everyone["worker"].tolist()))
    workers: list[int] = shown[
        np.argsort(people["income"].to_numpy()[shown], kind="stable")
    ].tolist()
    angle = np.linspace(0, 2 * np.pi, len(workers), endpoint=False)
    place = dict(
        zip(workers, zip(np.sin(angle).tolist(), np.cos(angle).tolist(), strict=True), strict=True)
    )
    ends = [
        end
        for worker in workers
        for other in neighbours[worker].tolist()
        if other in place and (other > worker or worker not in neighbours[other])
        for end in (place[worker], place[other], (None, None))
    ]
    colourings = _colourings(everyone.set_index("worker", drop=False).loc[workers])
    buttons = [
        {
            "label": label(name),
            "method": "restyle",
            "args": [
                {"marker.color": [values]}
                | {f"marker.colorbar.{key}": [tick] for key, tick in ticks.items()},
                [1],
            ],
        }
        for name, (values, ticks) in colourings.items()
    ]
    links = go.Scatter(
        x=[x for x, _ in ends],
        y=[y for _, y in ends],
        mode="lines",
        line={"color": "#aaa", "width": 1},
        hoverinfo="skip",
    )
    marker = {
        "color": colourings["hours"][0],
        "colorscale": "Cividis",
        "size": 14 if len(workers) < 60 else 8,
    }
    nodes = go.Scatter(
        x=np.sin(angle).tolist(),
        y=np.cos(angle).tolist(),
        text=[f"Worker {worker}" for worker in workers],
        hovertemplate="%{text}<extra></extra>",
        mode="markers",
        marker=marker | {"colorbar": {"thickness": 12}, "line": {"color": "#555", "width": 1}},
    )
    caption = "Incomes rise clockwise from the top. The menu picks a column of the latest day."
    if len(workers) < len(everyone):
        caption += f" These are {len(workers)} of the {len(everyone):,}, found by following links."
    menu = {
        "buttons": buttons,
        "x": 0,
        "xanchor": "left",
        "y": 1.02,
        "yanchor": "bottom",
        "bgcolor": "#e8e8e8",
    }
    return figure(
        "The network",
        caption,
        "",
        "",
        [links, nodes],
        updatemenus=[menu],
        showlegend=False,
        height=420,
        xaxis_visible=False,
        yaxis={"visible": False, "scaleanchor": "x"},
    )


def reported_against_true(result: Result) -> Figure | None:
    """A point for each worker on the latest day, if a mechanism gives reported incomes."""
    with result.reading() as record:
        if "reported_income" not in record.changed():
            return None
    rows, sign = _latest_day(result), result.society.baseline.currency
    rows = rows.iloc[spaced(len(rows), MAX_DOTS)]
    points = go.Scatter(
        x=rows["income"].tolist(),
        y=rows["reported_income"].tolist(),
        text=[f"Worker {worker}" for worker in rows["worker"]],
        mode="markers",
        marker={"color": BLUE, "size": 8, "opacity": 0.7},
        hovertemplate="%{text}: %{y:,.0f} of %{x:,.0f}<extra></extra>",
    )
    ends = [0, float(rows["income"].max())]
    return figure(
        "True and reported income",
        "On the latest day. A worker on the line reported all of its income.",
        f"True income, {sign}",
        f"Reported income, {sign}",
        [points, line(ends, ends, "Honest", BLACK, "dot", hoverinfo="skip")],
        showlegend=False,
        xaxis_tickformat="~s",
        yaxis_tickformat="~s",
    )
