"""The report of a study."""

import pandas as pd

from ...graph.setup import Society
from ...tools.errors import counted
from ...tools.tax import Schedule
from .. import formatting
from ..claims.verdicts import ClaimResult
from ..execution.jobs import PENDING
from ..experiments.trials import in_one_year
from ..report.pages import page, paths_in
from ..report.style import BLUE, CATEGORIES, Figure, figure, go, label, shares
from ..responses import response_rows
from .design import StudyDesign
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
    values = {
        "file": design.file,
        "study": study,
        "figures": drawn,
        "claim_results": claim_results,
        "responses": None if study.responses is None else response_rows(study.responses),
        "warnings": unfinished + study.warnings,
    }
    paths = [study.path, *paths_in(*(cell.scenario for cell in design.cells.values()))]
    title = f"Study {design.name}"
    return page("study.html.j2", title, paths, settings=_settings(design, study), **values)
