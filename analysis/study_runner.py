"""Running a study's cells over its seeds, and gathering the results."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
from langchain_core.language_models import BaseChatModel

from ..graph.cast import Passed
from ..graph.result import Result, load_run
from ..graph.scenario import Overrides, Scenario
from ..graph.summary import UNSETTLED
from ..tools.files import write_atomically
from ..tools.schedules import load_statute, starting_schedule
from ..tools.tax import Schedule
from .batches import Batch, Plan
from .costs import Estimate, estimate
from .exporting import as_csv
from .jobs import Ending, Job
from .measures import MEASURES, baseline_warning, compared, measures, model_warning, verdicts
from .report.study_page import study_page
from .study_file import Cell, Design
from .study_tables import as_latex, as_markdown, headline
from .trials import one_year, seeds_from, slug, tax_years, trial, what_varies


@dataclass(frozen=True)
class Study:
    path: Path
    runs: pd.DataFrame
    """A row for each cell and seed, stopped and failed ones too."""
    table: pd.DataFrame
    """Means, and paired differences from the reference cell, with 95% intervals."""
    headline: list[list[str]]
    varied: str
    warnings: list[str]

    @property
    def unfinished(self) -> pd.DataFrame:
        return self.runs[self.runs["status"] != "finished"]

    def to_json(self) -> str:
        parts = {name: json.loads(getattr(self, name).to_json(orient="records")) for name in ("runs", "table")}
        return json.dumps(parts | {"varied": self.varied, "warnings": self.warnings}, indent=2)


def _plan(design: Design, cell: Cell, scenario: Scenario, out: Path) -> Plan:
    def place(name: str) -> Path:
        return out / slug(name) / f"seed-{scenario.seed}"

    if cell.schedule is None:
        yield [Job(scenario, place(cell.name))]
        return
    start = None
    if cell.around:
        yield [Job(design.cells[cell.around].scenario.changed({"seed": scenario.seed}), place(cell.around))]
        summary = load_run(place(cell.around)).summary
        start = Schedule(tuple(summary.edges), tuple(summary.scored_rates or summary.rates))
    yield from trial(cell.schedule, scenario, place(cell.name), start, None)


def study_runs(design: Design) -> list[tuple[Scenario, int]]:
    """Each cell's scenario, and how many runs of it the study makes at most."""
    runs: list[tuple[Scenario, int]] = []
    for cell in design.cells.values():
        scenario = cell.scenario
        seeds = len(seeds_from(cell.scenario, design.seeds))
        start = starting_schedule(scenario.tax, load_statute(scenario.tax.baseline))
        years = tax_years(cell.schedule, scenario, start if cell.around else None, None)
        runs.append((scenario if cell.schedule is None else one_year(scenario, start, Path()).scenario, years * seeds))
    return runs


def estimate_study(design: Design) -> Estimate:
    return sum((each for scenario, count in study_runs(design) for each in [estimate(scenario)] * count), Estimate())


def _varied_keys(design: Design) -> list[str]:
    flats = [cell.scenario.flat() for cell in design.cells.values()]
    return [
        key
        for key in {k: None for flat in flats for k in flat}
        if any(flat.get(key) != flats[0].get(key) for flat in flats)
    ]


def _gather(design: Design, endings: dict[tuple[str, int], Ending], out: Path) -> Study:
    rows: list[dict[str, Any]] = []
    results: list[Result] = []
    judged: list[pd.DataFrame] = []
    by_cell: dict[str, list[Result]] = {}
    keys, warnings = _varied_keys(design), list(design.warnings)
    for (name, seed), ending in endings.items():
        settings = design.cells[name].scenario.flat()
        row = {"cell": name, "seed": seed, "status": ending.status, "cause": ending.cause, "message": ending.message}
        row |= {key: settings.get(key) for key in keys} | dict.fromkeys(MEASURES, float("nan"))
        if ending.status == "finished":
            results.append(result := load_run(ending.out))
            row |= measures(result) | {"rates": result.summary.scored_rates}
            unsettled = f"In some runs of '{name}', workers had not settled by the year's last quarter."
            warnings += [unsettled if text.startswith(UNSETTLED) else text for text in result.summary.warnings]
            by_cell.setdefault(name, []).append(result)
            judged += [verdicts(result).assign(cell=name, seed=seed)] if "judge" in result.scenario.kinds else []
        rows.append(row | {"run": ending.out.relative_to(out).as_posix()})
    runs = pd.DataFrame(rows)
    table = compared(runs, "cell", {name: cell.reference for name, cell in design.cells.items()}, MEASURES)
    warnings += [text for name, own in by_cell.items() for text in model_warning(own, f"The seeds of '{name}'")]
    warnings = list(dict.fromkeys(baseline_warning(results) + warnings))
    study = Study(out, runs, table, headline(design, table), what_varies(results, design.seeds), warnings)
    personas = None
    if judged:
        personas = pd.concat(judged).groupby(["cell", "persona_kind"], sort=False)["satisfied"].mean().reset_index()
        write_atomically(out / "personas.csv", as_csv(personas))
    write_atomically(out / "runs.csv", as_csv(runs))
    write_atomically(out / "table.csv", as_csv(table))
    write_atomically(out / "table.md", as_markdown(study.headline))
    write_atomically(out / "table.tex", as_latex(study.headline))
    write_atomically(out / "report.html", study_page(design, study, personas))
    return study


def run_study(
    study: str | Path,
    out: str | Path,
    overrides: Overrides | None = None,
    *,
    seeds: int | None = None,
    quick: bool = False,
    model: BaseChatModel | None = None,
    parallel: int | None = None,
    executor: str = "local",
    address: str | None = None,
    on_end: Callable[[Ending], None] | None = None,
) -> Study:
    """Run a bundled study or a study file. Call it again to continue; runs that did not finish are listed."""
    design = Design.load(study, overrides, seeds, quick)
    folder = Path(out).expanduser().resolve()
    if model is None:
        design.require_endpoint()
    # Seed by seed, so that a study that is cut short has whole pairs.
    plans = {
        (cell.name, scenario.seed): _plan(design, cell, scenario, folder)
        for group in zip(*(seeds_from(cell.scenario, design.seeds) for cell in design.cells.values()), strict=True)
        for cell, scenario in zip(design.cells.values(), group, strict=True)
    }
    batch = Batch(folder, design.base, Passed(model), 1 if design.file.serial else parallel, executor, address, on_end)
    return _gather(design, batch.run(plans), folder)
