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
from ..tools.files import write_atomically
from ..tools.schedules import load_statute, starting_schedule
from .batches import Batch, Plan
from .costs import Estimate, estimate
from .exporting import as_csv
from .jobs import Ending, Job
from .measures import MEASURES, baseline_warning, compared, last_schedule, measures, verdicts
from .report.study_page import study_page
from .study_file import Cell, Design
from .study_tables import as_latex, as_markdown, headline
from .trials import one_year, probes, seeds_from, slug, trial, what_varies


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
        start = last_schedule(load_run(place(cell.around)))
    yield from trial(cell.schedule, scenario, place(cell.name), start, None)


def estimate_study(design: Design) -> Estimate:
    total = Estimate()
    for cell in design.cells.values():
        scenario, runs = cell.scenario, 1
        if cell.schedule is not None:
            start = starting_schedule(scenario.tax, load_statute(scenario.tax.baseline))
            if cell.around and isinstance(cell.schedule, str):
                runs = len(probes(cell.schedule, start, scenario, None)) + (cell.schedule == "saez")
            scenario = one_year(scenario, start, Path()).scenario
        total = sum([estimate(scenario)] * runs * len(seeds_from(scenario, design.seeds)), total)
    return total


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
    keys, warnings = _varied_keys(design), list(design.warnings)
    for (name, seed), ending in endings.items():
        settings = design.cells[name].scenario.flat()
        row = {"cell": name, "seed": seed, "status": ending.status, "cause": ending.cause, "message": ending.message}
        row |= {key: settings.get(key) for key in keys} | dict.fromkeys(MEASURES, float("nan"))
        if ending.status == "finished":
            results.append(result := load_run(ending.out))
            row |= measures(result) | {"rates": result.summary.rates}
            warnings += [text for text in result.summary.warnings if not text.startswith("Workers had not settled")]
            warnings += [f"In some runs of '{name}', workers had not settled by the year's last quarter."] * any(
                text.startswith("Workers had not settled") for text in result.summary.warnings
            )
            judged += [verdicts(result).assign(cell=name, seed=seed)] if "judge" in result.scenario.kinds else []
        rows.append(row | {"run": ending.out.relative_to(out).as_posix()})
    runs = pd.DataFrame(rows)
    table = compared(runs, "cell", {name: cell.reference for name, cell in design.cells.items()}, MEASURES)
    warnings = list(dict.fromkeys(baseline_warning(results) + warnings))
    study = Study(out, runs, table, headline(design, table), what_varies(results), warnings)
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
    design, folder = Design.load(study, overrides, seeds, quick), Path(out).expanduser().resolve()
    # Seed by seed, so that a study that is cut short has whole pairs.
    plans = {
        (cell.name, scenario.seed): _plan(design, cell, scenario, folder)
        for group in zip(*(seeds_from(cell.scenario, design.seeds) for cell in design.cells.values()), strict=True)
        for cell, scenario in zip(design.cells.values(), group, strict=True)
    }
    batch = Batch(folder, design.base, Passed(model), 1 if design.file.serial else parallel, executor, address, on_end)
    return _gather(design, batch.run(plans), folder)
