"""The report of a study."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from ...graph.setup import Society
from ...tools.errors import counted
from ...tools.tax import Schedule
from .. import formatting
from ..claims.verdicts import ClaimResult
from ..execution.jobs import PENDING
from ..experiments.trials import in_one_year
from ..report.pages import page, paths_in
from ..report.style import BLUE, CATEGORIES, COLOURS, Figure, figure, go, label, shares
from ..responses import response_rows
from .design import StudyDesign
from .scorecard import reasons, scorecard_rows
from .tables import Study


def _means(study: Study, measure: str) -> Figure:
    means = study.table[study.table["measure"] == measure]
    runs = study.runs
    place = {name: i for i, name in enumerate(means["cell"])}
    seeds = go.Scatter(
        x=runs[measure].tolist(),
        y=runs["cell"].map(place).tolist(),
        name="One seed",
        mode="markers",
        marker={"color": "#999", "symbol": "circle-open"},
    )
    spread = {"array": (means["high"] - means["mean"]).tolist(), "color": BLUE}
    mean = go.Scatter(
        x=means["mean"].tolist(),
        y=list(place.values()),
        error_x=spread,
        name="Mean, 95% interval",
        mode="markers",
        marker={"color": BLUE, "size": 9},
    )
    ticks = {
        "tickvals": list(place.values()),
        "ticktext": [label(name, 30) for name in place],
        "range": [len(place) - 0.5, -0.5],
        "zeroline": False,
    }
    return figure(
        measure, "", measure, "", [seeds, mean], yaxis=ticks, height=max(300, 130 + 26 * len(place))
    )


def _scorecard(card: pd.DataFrame, people: Mapping[str, tuple[float, float]]) -> Figure:
    """A panel for each measure, since each has a scale of its own."""
    cells, names = list(card["cell"].unique()), list(card["measure"].unique())
    traces, axes, shapes = list[Any](), dict[str, Any](), list[Any]()
    for panel, name in enumerate(names):
        number, top = "" if panel == 0 else panel + 1, 1 - panel / len(names)
        x, y = f"x{number}", f"y{number}"
        rows = [row for row in card.to_dict("records") if row["measure"] == name]
        axes[f"xaxis{number}"] = {
            "anchor": y,
            "title": {"text": name, "standoff": 2},
            "showline": True,
        }
        axes[f"yaxis{number}"] = {
            "anchor": x,
            "domain": [top - 0.55 / len(names), top],
            "range": [len(cells) - 0.5, -0.5],
            "visible": False,
        }
        traces += [
            go.Scatter(
                x=[row["estimate"]],
                y=[place],
                error_x={
                    "array": [row["high"] - row["estimate"]],
                    "arrayminus": [row["estimate"] - row["low"]],
                },
                xaxis=x,
                yaxis=y,
                name=label(row["cell"]),
                legendgroup=str(place),
                showlegend=panel == 0,
                mode="markers",
                marker={"color": COLOURS[place % len(COLOURS)], "size": 9, "symbol": place},
            )
            for place, row in enumerate(rows)
        ]
        if name in people:
            band = {
                "type": "rect",
                "layer": "below",
                "xref": x,
                "yref": f"{y} domain",
                "y0": 0,
                "y1": 1,
            }
            grey = {"fillcolor": "#ddd", "line": {"color": "#ddd", "width": 6}}
            shapes.append(band | grey | {"x0": people[name][0], "x1": people[name][1]})
    caption = "Each estimate with its 95% interval. The grey band is what was published for people."
    layout = axes | {"shapes": shapes, "height": 80 + 110 * len(names)}
    return figure("Scorecard", caption, "", "", traces, **layout)


def _settings(design: StudyDesign, study: Study) -> list[list[str]]:
    """A row a cell: its size, its agents and model, and whatever else the cells differ in."""
    keys = [
        "population.size",
        "days",
        "year_length",
        "workers.kind",
        "planner.kind",
        *design.varied_keys(),
    ]
    keys = list(dict.fromkeys(keys))
    rows = [["cell", *keys, "schedule", "model"]]
    for name, cell in design.cells.items():
        scenario = cell.scenario if cell.schedule is None else in_one_year(cell.scenario)
        size = scenario.population.size or len(Society.draw(scenario).people)
        settings = scenario.spelt_out() | {"population.size": size}
        schedule = (
            formatting.rates(cell.schedule.rates)
            if isinstance(cell.schedule, Schedule)
            else cell.schedule
        )
        models = study.runs[study.runs["cell"] == name]["model"].dropna().unique()
        rows.append(
            [name, *(str(settings.get(key, "")) for key in keys), schedule or "", ", ".join(models)]
        )
    return rows


def study_page(
    design: StudyDesign,
    study: Study,
    personas: pd.DataFrame | None,
    claim_results: list[ClaimResult],
) -> str:
    """The HTML of a study's report."""
    drawn = {
        name: _means(study, name) for name in design.measures if study.runs[name].notna().any()
    }
    if personas is not None:
        table = personas.pivot_table("satisfied", "persona_kind", "cell", sort=False)
        drawn["personas"] = figure(
            "Satisfaction by persona",
            "Over all days and seeds.",
            "",
            "",
            [shares(table)],
            **CATEGORIES,
        )
    unfinished = [
        f"{row['cell']}, seed {row['seed']}: {row['status']}. {row['message']}"
        for row in study.unfinished.to_dict("records")
        if row["status"] != PENDING
    ]
    if left := len(study.unfinished) - len(unfinished):
        unfinished.insert(0, f"It is not finished: {counted(left, 'run')} to go.")
    values: dict[str, Any] = {
        "file": design.file,
        "study": study,
        "figures": drawn,
        "claim_results": claim_results,
        "responses": None if study.responses is None else response_rows(study.responses),
        "warnings": unfinished + study.warnings,
    }
    card, people = study.scorecard, design.file.scorecard or {}
    values["scorecard"] = None if card is None else scorecard_rows(card, people)
    if card is not None:
        values |= {"reasons": reasons(card), "figures": {"scorecard": _scorecard(card, people)}}
    paths = [study.path, *paths_in(*(cell.scenario for cell in design.cells.values()))]
    title = f"Study {design.name}"
    return page("study.html.j2", title, paths, settings=_settings(design, study), **values)
