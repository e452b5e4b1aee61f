"""Running a study's cells over its seeds, and gathering the results."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import pandas as pd

from ...agents.observations import Agents
from ...graph import Result, load_run
from ...graph.overrides import Overrides
from ...graph.scenario import Scenario
from ...graph.setup import NOTHING, UserObjects
from ...mechanisms import Mechanism
from ...models import ChatModel
from ...tools.errors import counted
from ..caveats import baseline_warning, edges_warning, model_warning, run_warnings, what_varies
from ..claims.figures import Measure
from ..claims.verdicts import claims_csv, claims_frame, claims_rows, prospects
from ..controls import controls
from ..execution.batches import Batch, Plan
from ..execution.executors import Execution
from ..execution.experiment import Experiment, Findings
from ..execution.jobs import JobResult
from ..exporting import as_csv
from ..measures import MEASURES, compared, share_satisfied, verdicts
from ..responses import response_rows, responses
from .claim_tests import ClaimTest, Readings
from .design import StudyDesign
from .file import Test
from .page import study_page
from .plans import Series, SeriesCache
from .scorecard import INTERVALS, Seeds, reasons, scorecard, scorecard_rows
from .tables import Study, as_latex, as_markdown, headline

QUICK = (
    "This is the quick size, which shows only that the study runs. Its cells keep the names of "
    "their full size."
)


def _measures(design: StudyDesign) -> list[str]:
    """Those that every study has, and any others that this one shows."""
    return list(dict.fromkeys([*MEASURES, *design.measures, *design.catalogue.columns]))


def _row(
    design: StudyDesign, name: str, keys: list[str], job: JobResult, result: Result | None
) -> dict[str, Any]:
    settings = design.cells[name].scenario.spelt_out()
    row: dict[str, Any] = {"status": job.status, "cause": job.cause, "message": job.message}
    row |= {key: settings.get(key) for key in keys}
    if result is None:
        return (
            row
            | dict.fromkeys(_measures(design), float("nan"))
            | {"rates": None, "model": None, "guided": None}
        )
    row |= {
        measure_name: design.catalogue.measure(result, measure_name)
        for measure_name in _measures(design)
    } | {
        "rates": result.summary.scored_rates,
        "model": result.summary.provenance.get("model"),
        "guided": result.summary.guided,
    }
    for score, by_control in controls(result, design.file.measures).items():
        row |= {f"{score}: {control}": value for control, value in by_control.items()}
    return row


def _warnings(design: StudyDesign, by_cell: dict[str, list[Result]]) -> list[str]:
    results = [result for runs in by_cell.values() for result in runs]
    warnings = ([QUICK] if design.quick else []) + baseline_warning(results) + design.warnings
    if {"share_of_gain", "share_of_optimum"} & set(design.file.measures):
        warnings += edges_warning(results)
    for name, runs in by_cell.items():
        # A scorecard needs no optimum, so the lack of one is no news.
        warnings += run_warnings(name, runs, None if design.file.scorecard is None else "no_scores")
        warnings += model_warning(runs, f"The seeds of '{name}'")
    return list(dict.fromkeys(warnings))


def _personas(by_cell: dict[str, list[Result]]) -> pd.DataFrame | None:
    judged = [
        verdicts(result).assign(cell=name)
        for name, runs in by_cell.items()
        for result in runs
        if "judge" in result.scenario.kinds
    ]
    if not judged:
        return None
    return share_satisfied(pd.concat(judged), ["cell", "persona_kind"]).reset_index()


def _finished(
    design: StudyDesign, by_cell: dict[str, list[Result]], name: str, *tests: Test | None
) -> list[Seeds]:
    """A cell's runs in each test's settings, or for None in all.

    A seed counts once it has finished in every one of them.
    """
    by_test = [
        [
            {result.scenario.seed: result for result in by_cell[cell.name]}
            for cell in design.cells.values()
            if cell.across_grid == name and test in (None, *cell.tests)
        ]
        for test in tests
    ]
    if not all(by_test):
        return [[] for _ in tests]
    seeds = sorted(set[int].intersection(*(set(point) for points in by_test for point in points)))
    return [[[point[seed] for point in points] for seed in seeds] for points in by_test]


def _estimates(
    design: StudyDesign, by_cell: dict[str, list[Result]]
) -> tuple[pd.DataFrame | None, pd.DataFrame | None]:
    """The responses and the scorecard, if the study asks for them."""
    finished = {
        cell.across_grid or "workers": partial(_finished, design, by_cell, cell.across_grid)
        for cell in design.cells.values()
    }
    file = design.file
    return (
        responses({name: runs(None)[0] for name, runs in finished.items()})
        if file.responses
        else None,
        None if file.scorecard is None else scorecard(finished),
    )


class StudyExperiment(Experiment[tuple[Series, int], Study]):
    """A study's cells on its seeds, and the rule-based runs that its claims need beside them."""

    kind = "study"
    file_names = (
        *(
            f"{name}.csv"
            for name in ("runs", "table", "responses", "scorecard", "personas", "claims")
        ),
        *("table.md", "table.tex"),
    )

    def __init__(
        self, design: StudyDesign, out: str | Path, user_objects: UserObjects = NOTHING
    ) -> None:
        design.require_part_for(user_objects.agents)
        design = design.for_agents(user_objects.agents)
        super().__init__(out, design.title, design.base, user_objects)
        self.definitions = design.definitions
        series_cache, self._design = SeriesCache(user_objects.agents), design
        self._own = series_cache.own(design, self.folder, shares=False)
        by_rules = series_cache.by_rules(design, self._own, self.folder)
        self._claim_tests = [
            ClaimTest.of(claim, design, self._own, by_rules) for claim in design.file.claims
        ]
        self.shows_progress = not design.file.serial  # which would take time from timed runs
        self._readings, self._rows = Readings(design.catalogue), dict[Path, dict[str, Any]]()
        self._seeds = range(design.base.seed, design.base.seed + design.seeds)

    def size(self) -> tuple[str, list[tuple[Scenario, int]]]:
        """A cell with a schedule takes one or more runs of one tax year for each seed."""
        seeds = len(self._seeds)
        runs = [(series.scenario, series.runs_a_seed() * seeds) for series in self._own.values()]
        return f"{len(self._own)} cells, {counted(seeds, 'seed')}", runs

    def plans(self) -> dict[tuple[Series, int], Plan]:
        """Seed by seed, so that a study that is cut short has whole pairs."""
        series = [
            *self._own.values(),
            *(s for claim_test in self._claim_tests for s in claim_test.series),
        ]
        return {
            (one_series, seed): one_series.plan(seed)
            for seed in self._seeds
            for one_series in series
        }

    def conduct(self, how: Execution) -> Findings[Study]:
        """A study that measures time makes one run at a time."""
        if self.user_objects.model is None:
            self._design.require_endpoint(self.user_objects.agents)
        return super().conduct(replace(how, parallel=1) if self._design.file.serial else how)

    def gather(self, ended: dict[tuple[Series, int], JobResult], batch: Batch) -> Findings[Study]:
        """Compare each cell with its reference. An unfinished run is a row with no figures."""
        design, keys, rows = self._design, self._design.varied_keys(), list[dict[str, Any]]()
        by_cell: dict[str, list[Result]] = {name: [] for name in design.cells}
        for seed, (name, series) in product(self._seeds, self._own.items()):
            job = ended[series, seed]
            result = load_run(job.out) if job.status == "finished" else None
            by_cell[name] += [result] if result else []
            place = {"run": job.out.relative_to(self.folder).as_posix()}
            row = self._rows.get(job.out) or _row(design, name, keys, job, result)
            self._rows |= {job.out: row} if result else {}
            rows.append({"cell": name, "seed": seed} | row | place)
        runs = pd.DataFrame(rows)
        references = {name: cell.reference for name, cell in design.cells.items()}
        table = compared(runs, "cell", references, _measures(design))
        table["guided"] = table["cell"].isin(runs["cell"][runs["guided"].eq(True)])
        varied = what_varies(list(by_cell.values()), design.seeds)
        shown, warnings = headline(design, table, runs), _warnings(design, by_cell)
        (responded, card), personas = _estimates(design, by_cell), _personas(by_cell)
        claim_results = [
            claim_test.claim_result(ended, self._readings) for claim_test in self._claim_tests
        ]
        claims = claims_frame(claim_results) if claim_results else None
        study = Study(self.folder, runs, table, shown, varied, warnings, responded, claims, card)
        frames = {"responses": responded, "personas": personas, "runs": runs, "table": table}
        frames["scorecard"] = card
        files = {
            f"{name}.csv": as_csv(frame) for name, frame in frames.items() if frame is not None
        }
        files |= {"claims.csv": claims_csv(claim_results)} if claim_results else {}
        tables = [shown]
        tables += [] if responded is None else [response_rows(responded)]
        if card is not None:
            tables = [scorecard_rows(card, design.file.scorecard or {})]
        if design.file.paper and (responded is not None or design.base.mechanisms):
            tables.append(design.file.paper.rows)
        return Findings(
            result=study,
            json=study.to_json(),
            tables=[*tables, claims_rows(claim_results)] if claim_results else tables,
            remark="\n".join(
                [varied, *prospects(claim_results)] if card is None else [*reasons(card), INTERVALS]
            ),
            warnings=warnings,
            files=files | {"table.md": as_markdown(shown), "table.tex": as_latex(shown)},
            page=study_page(design, study, personas, claim_results),
            unfinished=[
                (job.cause, job.message) for job in ended.values() if job.status != "finished"
            ],
        )


def run_study(
    study: str | Path,
    out: str | Path,
    overrides: Overrides | None = None,
    *,
    seeds: int | None = None,
    quick: bool = False,
    model: ChatModel | None = None,
    agents: Agents | None = None,
    mechanisms: Sequence[Mechanism] | None = None,
    measures: Mapping[str, Measure] | None = None,
    parallel: int | None = None,
    executor: str = "local",
    address: str | None = None,
    on_end: Callable[[JobResult], None] | None = None,
) -> Study:
    """Run a bundled study or a study file.

    Call it again to continue; runs that did not finish are listed. Each of `agents` plays in
    the cells that do not set its role's kind. `mechanisms` join every cell that does not set its
    own, and `measures` are functions of a run's result.
    """
    design = StudyDesign.for_folder(out, study, overrides or {}, seeds, quick, mechanisms, measures)
    experiment = StudyExperiment(design, out, UserObjects(model, agents=agents or {}))
    return experiment.conduct(Execution(parallel, executor, address, on_end)).for_python()
