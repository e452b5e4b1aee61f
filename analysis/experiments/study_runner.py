"""Running a study's cells over its seeds, and gathering the results."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from ...agents.models import ChatModel, stopping_on_full_disk
from ...agents.observations import Agents
from ...graph import Result, load_run
from ...graph.scenario import Overrides, Scenario
from ...graph.setup import UserObjects
from ...tools.io.files import write_atomically
from ...tools.io.schedules import current_law, starting_schedule
from ...tools.tax import Schedule
from ..caveats import baseline_warning, edges_warning, model_warning, run_warnings, what_varies
from ..controls import controls
from ..execution.batches import Batch, Plan
from ..execution.jobs import Job, JobResult
from ..exporting import as_csv
from ..measures import MEASURES, compared, measures, share_satisfied, verdicts
from ..responses import responses
from .study_file import Cell, StudyDesign
from .study_page import study_page
from .study_tables import Study, as_latex, as_markdown, headline
from .trials import in_one_year, seeds_from, slug, tax_years, trial

QUICK = (
    "This is the quick size, which shows only that the study runs. Its cells keep the names of "
    "their full size."
)


def _plan(design: StudyDesign, cell: Cell, scenario: Scenario, out: Path) -> Plan:
    def place(name: str) -> Path:
        return out / slug(name) / f"seed-{scenario.seed}"

    def plain_run(of: Cell) -> Job:
        own = of.scenario.changed({"seed": scenario.seed})
        return Job(own, place(of.name), keeps_kind_of=of.sets_kind_of)

    if cell.schedule is None:
        yield [plain_run(cell)]
        return
    start = None
    if cell.around:
        yield [plain_run(design.cells[cell.around])]
        summary = load_run(place(cell.around)).summary
        start = Schedule(tuple(summary.edges), tuple(summary.scored_rates or summary.rates))
    for jobs in trial(cell.schedule, scenario, place(cell.name), start, None):
        yield [replace(job, keeps_kind_of=job.keeps_kind_of | cell.sets_kind_of) for job in jobs]


def study_runs(design: StudyDesign) -> list[tuple[Scenario, int]]:
    """Each cell's scenario, and how many runs of it the study makes at most."""
    runs: list[tuple[Scenario, int]] = []
    for cell in design.cells.values():
        scenario = cell.scenario
        seeds = len(seeds_from(cell.scenario, design.seeds))
        start = starting_schedule(scenario.tax, current_law(scenario.tax))
        years = tax_years(cell.schedule, scenario, start if cell.around else None, None)
        runs.append((scenario if cell.schedule is None else in_one_year(scenario), years * seeds))
    return runs


def _row(
    design: StudyDesign, name: str, keys: list[str], job: JobResult, result: Result | None
) -> dict[str, Any]:
    settings = design.cells[name].scenario.flat()
    row: dict[str, Any] = {"status": job.status, "cause": job.cause, "message": job.message}
    row |= {key: settings.get(key) for key in keys}
    if result is None:
        return (
            row
            | dict.fromkeys(MEASURES, float("nan"))
            | {"rates": None, "model": None, "guided": None}
        )
    row |= measures(result) | {
        "rates": result.summary.scored_rates,
        "model": result.summary.provenance.get("model"),
        "guided": result.summary.guided,
    }
    for score, found in controls(result, design.file.measures).items():
        row |= {f"{score}: {control}": value for control, value in found.items()}
    return row


def _warnings(design: StudyDesign, by_cell: dict[str, list[Result]]) -> list[str]:
    results = [result for own in by_cell.values() for result in own]
    warnings = ([QUICK] if design.quick else []) + baseline_warning(results) + design.warnings
    if {"share_of_gain", "share_of_optimum"} & set(design.file.measures):
        warnings += edges_warning(results)
    for name, own in by_cell.items():
        warnings += run_warnings(name, own) + model_warning(own, f"The seeds of '{name}'")
    return list(dict.fromkeys(warnings))


def _personas(by_cell: dict[str, list[Result]]) -> pd.DataFrame | None:
    judged = [
        verdicts(result).assign(cell=name)
        for name, own in by_cell.items()
        for result in own
        if "judge" in result.scenario.kinds
    ]
    if not judged:
        return None
    return share_satisfied(pd.concat(judged), ["cell", "persona_kind"]).reset_index()


def _responses(design: StudyDesign, by_cell: dict[str, list[Result]]) -> pd.DataFrame | None:
    """A seed counts once it has finished at every point of the grid."""
    if not design.file.responses:
        return None
    complete: dict[str, list[list[Result]]] = {}
    for name in dict.fromkeys(cell.across_grid for cell in design.cells.values()):
        points = [
            {result.scenario.seed: result for result in by_cell[cell.name]}
            for cell in design.cells.values()
            if cell.across_grid == name
        ]
        seeds = [seed for seed in points[0] if all(seed in point for point in points)]
        complete[name or "workers"] = [[point[seed] for point in points] for seed in seeds]
    return responses(complete)


def _gather(design: StudyDesign, jobs: dict[tuple[str, int], JobResult], out: Path) -> Study:
    rows: list[dict[str, Any]] = []
    by_cell: dict[str, list[Result]] = {name: [] for name in design.cells}
    keys = design.varied_keys()
    for (name, seed), job in jobs.items():
        result = load_run(job.out) if job.status == "finished" else None
        by_cell[name] += [result] if result else []
        place = job.out.relative_to(out).as_posix()
        rows.append(
            {"cell": name, "seed": seed} | _row(design, name, keys, job, result) | {"run": place}
        )
    runs = pd.DataFrame(rows)
    table = compared(
        runs, "cell", {name: cell.reference for name, cell in design.cells.items()}, MEASURES
    )
    table["guided"] = table["cell"].isin(runs["cell"][runs["guided"].eq(True)])
    varied = what_varies(list(by_cell.values()), design.seeds)
    rows_shown, warnings = headline(design, table, runs), _warnings(design, by_cell)
    study = Study(out, runs, table, rows_shown, varied, warnings, _responses(design, by_cell))
    if study.responses is not None:
        write_atomically(out / "responses.csv", as_csv(study.responses))
    if (personas := _personas(by_cell)) is not None:
        write_atomically(out / "personas.csv", as_csv(personas))
    write_atomically(out / "runs.csv", as_csv(runs))
    write_atomically(out / "table.csv", as_csv(table))
    write_atomically(out / "table.md", as_markdown(study.headline))
    write_atomically(out / "table.tex", as_latex(study.headline))
    write_atomically(out / "report.html", study_page(design, study, personas))
    return study


@stopping_on_full_disk()
def run_study(
    study: str | Path,
    out: str | Path,
    overrides: Overrides | None = None,
    *,
    seeds: int | None = None,
    quick: bool = False,
    model: ChatModel | None = None,
    agents: Agents | None = None,
    parallel: int | None = None,
    executor: str = "local",
    address: str | None = None,
    on_end: Callable[[JobResult], None] | None = None,
) -> Study:
    """Run a bundled study or a study file.

    Call it again to continue; runs that did not finish are listed. Each of `agents` plays in
    the cells that do not set its role's kind.
    """
    design = StudyDesign.load(study, overrides, seeds, quick)
    folder = Path(out).expanduser().resolve()
    user_objects = UserObjects(model, agents=agents or {})
    design.require_part_for(user_objects.agents)
    if model is None:
        design.require_endpoint(user_objects.agents)
    # Seed by seed, so that a study that is cut short has whole pairs.
    plans = {
        (cell.name, scenario.seed): _plan(design, cell, scenario, folder)
        for group in zip(
            *(seeds_from(cell.scenario, design.seeds) for cell in design.cells.values()),
            strict=True,
        )
        for cell, scenario in zip(design.cells.values(), group, strict=True)
    }
    parallel = 1 if design.file.serial else parallel
    batch = Batch(
        folder, design.title, design.base, user_objects, parallel, executor, address, on_end
    )
    return _gather(design, batch.run(plans), folder)
