"""Running all that the paper's claims need, seed by seed, and giving a verdict on each."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from ...graph import InputError, Scenario, load_run
from ...graph.overrides import Overrides, flattened
from ...graph.setup import NOTHING, UserObjects
from ...models import ChatModel
from ...tools.errors import counted, suggest
from ..caveats import run_warnings
from ..claims.verdicts import claims_csv, claims_frame, claims_rows, prospects
from ..execution.batches import Batch, Plan
from ..execution.executors import Execution
from ..execution.experiment import Experiment, Findings, require_few_enough
from ..execution.jobs import JobResult
from ..execution.manifest import Definitions, defaults_in
from ..exporting import as_csv, as_json
from ..study.claim_tests import ClaimTest, Ended, Readings
from ..study.design import StudyDesign, spelt_plainly
from ..study.plans import Series, SeriesCache
from ..study.tables import as_markdown
from .page import PaperPage
from .sizes import MODELS, OTHER_MODELS, Size, designs_at, other_models, size_named

SeriesAndSeed = tuple[Series, int]
NO_MODEL = "No model took part, so these verdicts are about rule-based agents and not the paper's."


@dataclass(frozen=True)
class Reproduction:
    """What `reproduce` found."""

    path: Path
    size: str
    claims: pd.DataFrame
    """A row for each claim."""
    runs: pd.DataFrame
    """A row for each cell and seed, with its own agents and with rule-based ones."""
    departures: list[str]
    warnings: list[str]


def _chosen(claim_tests: list[ClaimTest], names: Sequence[str] | None) -> list[ClaimTest]:
    """Those that are named, or whose study is."""
    known = {
        name for claim_test in claim_tests for name in (claim_test.claim.name, claim_test.study)
    }
    names = [names] if isinstance(names, str) else names or ()
    wanted = {part.strip() for name in names for part in name.split(",")} - {""}
    if unknown := sorted(wanted - known):
        raise InputError(f"There is no claim or study '{unknown[0]}'. {suggest(unknown[0], known)}")
    return [
        claim_test
        for claim_test in claim_tests
        if not wanted or {claim_test.claim.name, claim_test.study} & wanted
    ]


def _obstacle(claim_test: ClaimTest, design: StudyDesign, size: Size, overrides: Overrides) -> str:
    """Why a reproduction cannot test a claim that its study could. Empty if it can."""
    if claim_test.claim.untested:
        return ""
    if design.file.serial:
        return f"It times an endpoint that has no other work. Run `study {design.name}`."
    if design.name == MODELS:
        cells = {name for condition in claim_test.claim.conditions for name in condition.cells}
        if lacking := sorted((cells & set(OTHER_MODELS)) - other_models(overrides).keys()):
            key = f"cells.{spelt_plainly(lacking[0])}.model.base_url"
            return f"It needs a {lacking[0]}. Give its endpoint with --set {key}=URL."
    return size.untested.get(claim_test.claim.name) or size.untested.get(design.name, "")


class ReproductionExperiment(Experiment[SeriesAndSeed, Reproduction]):
    """The series that the chosen claims need. A series that several cells share runs once."""

    kind = "reproduction"
    file_names = ("runs.csv", "claims.csv", "table.md")
    shows_progress = True

    def __init__(
        self,
        size: str,
        out: str | Path,
        overrides: Overrides | None = None,
        claims: Sequence[str] | None = None,
        seeds: int | None = None,
        user_objects: UserObjects = NOTHING,
    ) -> None:
        definitions, given = Definitions.of(out), flattened(overrides or {})
        self._name, self._size = size, size_named(size, definitions)
        designs = designs_at(self._size, defaults_in(out) | given, seeds, definitions)
        first = next(iter(designs.values()))
        super().__init__(out, f"a reproduction at the size '{size}'", first.base, user_objects)
        self.definitions = definitions
        # Every study gets its series, so a run has the same folder whichever claims are chosen.
        series_cache, claim_tests = SeriesCache(), list[ClaimTest]()
        by_study = {
            name: series_cache.own(design, self.folder / name, True)
            for name, design in designs.items()
        }
        for name, design in designs.items():
            by_rules = series_cache.by_rules(design, by_study[name], self.folder / name)
            for claim in design.file.claims:
                claim_test = ClaimTest.of(claim, design, by_study[name], by_rules)
                obstacle = _obstacle(claim_test, design, self._size, given)
                claim_tests.append(
                    ClaimTest(claim, name, caveat=obstacle) if obstacle else claim_test
                )
        self._claim_tests = sorted(
            _chosen(claim_tests, claims), key=lambda test: test.claim.section
        )
        needed = [series for claim_test in self._claim_tests for series in claim_test.series]
        self._series = list(dict.fromkeys([*needed, *(s.around for s in needed if s.around)]))
        self._seeds = range(first.base.seed, first.base.seed + first.seeds)
        require_few_enough(len(self._series) * first.seeds, "The claims' cells and seeds")
        self._departures = self._departures_with(given, len(claim_tests))
        self._readings = Readings()
        self._page = PaperPage(size, self.folder, self._claim_tests, self._readings, definitions)

    def _departures_with(self, given: Overrides, all_claims: int) -> list[str]:
        departures = list(self._size.departures)
        how_reached = ("model.", "planner.model.", "budget.", "cells.")
        if changed := [f"{k} = {v}" for k, v in given.items() if not k.startswith(how_reached)]:
            departures.append(f"On top of that, these keys were set: {', '.join(changed)}.")
        if len(self._claim_tests) < all_claims:
            departures.append(f"It covers {len(self._claim_tests)} of the {all_claims} claims.")
        return departures

    def size(self) -> tuple[str, list[tuple[Scenario, int]]]:
        """Only the claims that it tests take runs."""
        seeds, tested = (
            len(self._seeds),
            sum(bool(claim_test.own) for claim_test in self._claim_tests),
        )
        runs = [(series.scenario, series.runs_a_seed() * seeds) for series in self._series]
        return f"{counted(tested, 'claim')} to test, {counted(seeds, 'seed')}", runs

    def plans(self) -> dict[SeriesAndSeed, Plan]:
        """Each series on each seed."""
        return {
            (series, seed): series.plan(seed) for seed in self._seeds for series in self._series
        }

    def rounds(self) -> list[Mapping[SeriesAndSeed, Plan]]:
        """One seed of everything comes before the second, and the page is written after each."""
        plans = self.plans()
        return [
            {(series, seed): plans[series, seed] for series in self._series} for seed in self._seeds
        ]

    def conduct(self, how: Execution) -> Findings[Reproduction]:
        """Only the quick size runs on the embedded model, where any other would take weeks."""
        embeds = any(series.scenario.embeds_a_model for series in self._series)
        if embeds and not self._size.quick and self.user_objects.model is None:
            raise InputError(
                f"The size '{self._name}' runs on your endpoint. Give --base-url, or try "
                "--size quick."
            )
        return super().conduct(how)

    def _runs(self, ended: Ended) -> pd.DataFrame:
        """With the measures that the claims are about."""
        rows: dict[tuple[str, str, str, int], dict[str, Any]] = {}
        for claim_test in self._claim_tests:
            names = [condition.measure for condition in claim_test.claim.conditions]
            for agents, cells in (("own", claim_test.own), ("rules", claim_test.by_rules)):
                for cell, series in cells.items():
                    for seed in (seed for seed in self._seeds if (series, seed) in ended):
                        job, place = ended[series, seed], (claim_test.study, cell, agents, seed)
                        row = rows.setdefault(place, _job_row(job, self.folder))
                        if job.status == "finished":
                            row |= {name: self._readings.of_run(job.out, name) for name in names}
        keys = ("study", "cell", "agents", "seed")
        table = [dict(zip(keys, place, strict=True)) | row for place, row in rows.items()]
        return pd.DataFrame(table, columns=None if table else keys)

    def _warnings(self, ended: Ended) -> list[str]:
        as_run = {series for claim_test in self._claim_tests for series in claim_test.own.values()}
        warnings = [NO_MODEL] if as_run and all(series.is_rule_based for series in as_run) else []
        done = [key for key, job in ended.items() if job.status == "finished"]
        if left := len(self._series) * len(self._seeds) - len(done):
            warnings.append(f"It is not finished: {counted(left, 'run')} to go.")
        for series in self._series:
            if series in as_run and not series.is_rule_based:
                name = series.folder.relative_to(self.folder).parts[0] + f": {series.cell.name}"
                runs = [load_run(ended[key].out) for key in done if key[0] is series]
                warnings += run_warnings(name, runs, "few_workers")
        return list(dict.fromkeys(warnings))

    def gather(self, ended: dict[SeriesAndSeed, JobResult], batch: Batch) -> Findings[Reproduction]:
        """Rule on each claim with the seeds that have finished."""
        claim_results = [
            claim_test.claim_result(ended, self._readings) for claim_test in self._claim_tests
        ]
        claims, runs, warnings = (
            claims_frame(claim_results),
            self._runs(ended),
            self._warnings(ended),
        )
        reproduction = Reproduction(
            self.folder, self._name, claims, runs, self._departures, warnings
        )
        counts = Counter(claim_result.verdict for claim_result in claim_results).most_common()
        tally = f"Claims: {', '.join(f'{count} {verdict}' for verdict, count in counts)}."
        shown, text = claims_rows(claim_results), as_json(vars(reproduction))
        return Findings(
            result=reproduction,
            json=text,
            tables=[shown],
            remark="\n".join(
                [
                    f"{tally} The report gives the reason for each that did not hold.",
                    *prospects(claim_results),
                ]
            ),
            warnings=warnings,
            files={"claims.csv": claims_csv(claim_results), "runs.csv": as_csv(runs)}
            | {"table.md": as_markdown(shown)},
            page=self._page.html(ended, claim_results, tally, self._departures, warnings),
            unfinished=[
                (job.cause, job.message) for job in ended.values() if job.status != "finished"
            ],
        )


def _job_row(job: JobResult, folder: Path) -> dict[str, Any]:
    place = job.out.relative_to(folder).as_posix()
    return {"status": job.status, "cause": job.cause, "message": job.message, "run": place}


def reproduce(
    size: str,
    out: str | Path,
    overrides: Overrides | None = None,
    *,
    claims: Sequence[str] | None = None,
    seeds: int | None = None,
    model: ChatModel | None = None,
    parallel: int | None = None,
    executor: str = "local",
    address: str | None = None,
    on_end: Callable[[JobResult], None] | None = None,
) -> Reproduction:
    """Test the paper's claims at one of its sizes.

    Call it again to continue. Runs that did not finish are listed in the result.
    """
    experiment = ReproductionExperiment(size, out, overrides, claims, seeds, UserObjects(model))
    return experiment.conduct(Execution(parallel, executor, address, on_end)).for_python()
