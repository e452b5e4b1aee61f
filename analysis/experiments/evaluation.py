"""Schedules side by side, each for one tax year with the same workers, against current law."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...agents.observations import Agents
from ...graph import InputError, Scenario, Stop
from ...graph.record import Folder
from ...graph.results import Result, RunPath, Yardstick, load_run
from ...graph.running.runner import MANY_WORKERS, new_folder
from ...graph.setup import NOTHING, Society, UserObjects
from ...mechanisms import Mechanism
from ...models import ChatModel
from ...tools.tax import Schedule
from .. import formatting
from ..caveats import model_warning, run_warnings, what_varies
from ..execution.batches import Batch, Plan
from ..execution.executors import Execution
from ..execution.experiment import Experiment, Findings, require_few_enough
from ..execution.jobs import JobResult
from ..execution.manifest import defaults_in
from ..exporting import as_csv, as_json
from ..measures import last_schedule
from .assumptions import assumptions_of
from .evaluation_page import evaluation_page, in_brief
from .reforms import reform_tables
from .solving import check_elasticity
from .trials import (
    SOLVED,
    Named,
    checked_seeds,
    finished,
    given_schedule,
    in_one_year,
    other_baseline,
    seeds_from,
    slug,
    tax_years,
    trial,
)

_HOW_TO_READ = (
    "The column baseline is current law. Below their rates, the others are changes from it, with "
    "half of any 95% interval. swf is social welfare, a weighted sum of utilities. A deduction "
    "shows as a first rate of 0."
)
_Schedules = dict[str, Schedule | str]
"""By label. A text is one of `SOLVED`."""


@dataclass(frozen=True)
class Evaluation:
    """What `evaluate` found."""

    path: Path
    runs: pd.DataFrame
    """A row for each schedule and seed."""
    table: pd.DataFrame
    """Means, and paired differences from `baseline`, with 95% intervals."""
    deciles: pd.DataFrame
    """The same for tax, utility, and who wins and loses, by decile of income under current law."""
    varied: str
    warnings: list[str]
    assumptions: list[str]
    """What the figures rest on, in sentences."""

    def to_json(self) -> str:
        """What `evaluate --json` prints."""
        return as_json(vars(self))


def scenario_of(run: RunPath) -> Scenario:
    """A run's scenario, pointing at the folder's own copies of what it read."""
    result = load_run(run)
    copies = {
        "tax.baseline": result.path / "baseline.toml",
        "prompts.pack": result.path / "prompts",
    }
    if result.society.calibration:
        calibration = result.path / "calibration.json"
        return result.scenario.changed(copies | {"population.source": calibration})
    # The folder keeps the people who were drawn, but other seeds draw others from the table.
    if not Path(source := result.scenario.population.source).is_file():
        raise InputError(
            f"The people of {result.path} were drawn from {source}, which is gone. Name a scenario."
        )
    return result.scenario.changed(copies)


def usual_scenario(out: str | Path, around: RunPath | None) -> Scenario:
    """The scenario of an evaluation that names none. Before release 0.3 it was the demo."""
    if around is not None:
        return scenario_of(around)
    return Scenario.read("demo" if defaults_in(out) else "us")


def with_workers_of(run: Result, scenario: Scenario) -> Scenario:
    """The scenario with that run's kind of workers, and their model unless it names one."""
    workers = run.scenario.workers
    changes: dict[str, Any] = {
        "workers.kind": workers.kind,
        "workers.judge": workers.judge,
        "workers.hours": workers.hours,
        "workers.options": workers.options,
        "workers.judge_options": workers.judge_options,
    }
    scenario = scenario.changed({"workers.options": None, "workers.judge_options": None})
    if not (scenario.model.address or scenario.model.name):
        theirs = run.scenario.model.model_dump(exclude_defaults=True)
        changes["model"] = theirs | scenario.model.model_dump(exclude_defaults=True)
    return scenario.changed_by_others(changes).inheriting(run.scenario)


def _label(name: Named) -> str:
    if isinstance(name, str | Path | Result):
        return name if isinstance(name, str) else str(Path(name))
    return formatting.rates(
        name.rates if isinstance(name, Schedule | Yardstick) else np.atleast_1d(name)
    )


def _in_equilibrium(society: Society, scenario: Scenario, first_run: Folder) -> Scenario:
    """Rational workers foresee the rebate, and many of them get only the one day that they need."""
    # A folder that was begun without foresight goes on without it.
    began_otherwise = first_run.holds_run and not first_run.scenario().workers.foresight
    if not scenario.workers.all_rational or began_otherwise or scenario.mechanisms:
        return scenario
    changes: dict[str, Any] = {"workers.foresight": True}
    if len(society.people) > MANY_WORKERS and scenario.kinds.get("judge") in (None, "rule"):
        changes |= {"year_length": 1, "workers.history": 1}
    return scenario.changed(changes)


def _sample_warning(society: Society) -> list[str]:
    if not society.drawn_from:
        return []
    size = len(society.people)
    return [
        f"Totals are for the {size:,} workers who were drawn. For the whole weighted table, "
        f"multiply them by {formatting.number(society.drawn_from / size)}, or keep every row: "
        "leave out population.size, and with model-driven workers set workers.groups."
    ]


def _named(schedules: Sequence[Named], scenario: Scenario, warnings: list[str]) -> _Schedules:
    """Current law and each of the schedules, by the label that the tables give it."""
    if isinstance(schedules, str) or not schedules:
        raise InputError("Give a list of one or more schedules to compare with current law.")
    named: _Schedules = {}
    for name in ["baseline", *schedules]:
        is_solved = isinstance(name, str) and name in SOLVED
        schedule = str(name) if is_solved else given_schedule(name, scenario, warnings)
        label = _label(name)
        while named.get(label, schedule) != schedule:  # the same rates on other edges
            label += "'"
        named[label] = schedule
    return named


def _require_same_objects(parent: Result, user_objects: UserObjects) -> None:
    given = {f"agents['{role}']" for role in user_objects.agents}
    given |= {"model"} if user_objects.model else set[str]()
    if missing := sorted({"agents['worker']", "model"} & set(parent.manifest.passed) - given):
        raise InputError(
            f"{parent.path} had workers passed from Python. Pass its {missing[0]}, or leave out "
            "`around`."
        )


class EvaluationExperiment(Experiment[tuple[str, int], Evaluation]):
    """A trial of each schedule on each seed. Its keys are the schedule's label and the seed."""

    kind = "evaluation"
    file_names = ("runs.csv", "table.csv", "deciles.csv")

    def __init__(
        self,
        scenario: Scenario,
        schedules: Sequence[Named],
        out: str | Path,
        around: RunPath | None = None,
        seeds: int = 1,
        elasticity: float | None = None,
        user_objects: UserObjects = NOTHING,
    ) -> None:
        check_elasticity(elasticity)
        scenario = scenario.changed(defaults_in(out))
        self._seeds, self._elasticity = checked_seeds(seeds), elasticity
        self._warnings: list[str] = []
        self._parent = None if around is None else finished(around)
        self._start = self._parent and last_schedule(self._parent)
        if self._parent:
            self._warnings += other_baseline(self._parent, scenario)
            _require_same_objects(self._parent, user_objects)
            scenario = with_workers_of(self._parent, scenario)
        user_objects.check(scenario)
        self._warnings += [
            f"The schedules are fixed, so your {role} takes no part."
            for role in sorted(user_objects.agents.keys() - {"worker", "judge"})
        ]
        if scenario.shocks:
            self._warnings.append("Each schedule is tried in year 0, before the scenario's shocks.")
        self._schedules = _named(schedules, scenario, self._warnings)
        if scenario.mechanisms and set(SOLVED) & self._schedules.keys():
            self._warnings.append("A solved schedule is solved for the game without mechanisms.")
        require_few_enough(len(self._schedules) * seeds, "The schedules and seeds")
        self._society = Society.draw(scenario)
        self._warnings += _sample_warning(self._society)
        if not user_objects.agents:
            first_run = Folder(Path(out, "baseline", f"seed-{scenario.seed}"))
            scenario = _in_equilibrium(self._society, scenario, first_run)
        super().__init__(out, "an evaluation", scenario, user_objects)

    def size(self) -> tuple[str, list[tuple[Scenario, int]]]:
        """Every run is one tax year."""
        years = self._seeds * sum(
            tax_years(schedule, self.base, self._start, self._elasticity)
            for schedule in self._schedules.values()
        )
        return f"{years:,} runs of one tax year", [(in_one_year(self.base), years)]

    def plans(self) -> dict[tuple[str, int], Plan]:
        """A trial is one run, unless its schedule is first worked out from other runs."""

        def plan(name: str, scenario: Scenario) -> Plan:
            out = self.folder / slug(name) / f"seed-{scenario.seed}"
            for jobs in trial(self._schedules[name], scenario, out, self._start, self._elasticity):
                # No figure of an evaluation needs a run's optimum.
                yield [replace(job, solve=False) for job in jobs]

        scenarios = seeds_from(self.base, self._seeds)
        return {
            (name, scenario.seed): plan(name, scenario)
            for name in self._schedules
            for scenario in scenarios
        }

    def _caveats(self, by_name: dict[str, list[Result]]) -> list[str]:
        runs = [result for results in by_name.values() for result in results]
        warnings = model_warning([*runs, *filter(None, [self._parent])], "The runs")
        # What is said of a planner's score has no bearing on a comparison of fixed schedules.
        warnings += [
            text for named in by_name.items() for text in run_warnings(*named, but="no_gain")
        ]
        has_chance = self.base.workers.kind not in ("rational", "fixed")
        if self._parent and "grid" in self._schedules and has_chance:
            warnings.append(
                "`grid` is scored on a year with new random draws, so a part of its difference is "
                "chance."
            )
        return warnings

    def gather(self, ended: dict[tuple[str, int], JobResult], batch: Batch) -> Findings[Evaluation]:
        """Compare each run with current law on the same seed. All must have finished."""
        # An interruption is reported before any other cause.
        for job in sorted(ended.values(), key=lambda ended_job: ended_job.cause != "interrupted"):
            if job.status != "finished":
                raise Stop(job.cause, job.message) if job.cause else InputError(job.message)
        by_name = {name: list[Result]() for name in self._schedules}
        for (name, _), job in ended.items():
            by_name[name].append(load_run(job.out).unsolved())
        warnings = self._warnings + self._caveats(by_name)
        varied = what_varies(list(by_name.values()), self._seeds)
        tables = reform_tables({key: job.out for key, job in ended.items()}, self.folder, warnings)
        assumed = assumptions_of(self._society)
        evaluation = Evaluation(
            self.folder, *tables, varied, list(dict.fromkeys(warnings)), assumed
        )
        return Findings(
            result=evaluation,
            json=evaluation.to_json(),
            tables=[in_brief(*tables)],
            remark=f"{_HOW_TO_READ} {varied}",
            warnings=evaluation.warnings,
            assumptions=assumed,
            files={
                f"{name}.csv": as_csv(getattr(evaluation, name))
                for name in ("runs", "table", "deciles")
            },
            page=evaluation_page(self._society, *tables, varied, evaluation.warnings),
        )


def evaluate(
    scenario: Scenario | str | Path | None = None,
    schedules: Sequence[Named] = (),
    *,
    around: RunPath | None = None,
    seeds: int = 1,
    elasticity: float | None = None,
    out: str | Path | None = None,
    model: ChatModel | None = None,
    agents: Agents | None = None,
    mechanisms: Sequence[Mechanism] | None = None,
    parallel: int | None = None,
    on_end: Callable[[JobResult], None] | None = None,
) -> Evaluation:
    """Run each schedule for one tax year, with the same workers and seeds, beside current law.

    Call it again with the same `out` to continue after a `Stop`.

    With `around`, `saez` and `grid` start from that run's last schedule, and its workers are used.
    """
    out, user_objects = out or new_folder("evaluation"), UserObjects(model, agents=agents or {})
    experiment = EvaluationExperiment(
        Scenario.of(scenario or usual_scenario(out, around), mechanisms),
        schedules,
        out,
        around,
        seeds,
        elasticity,
        user_objects,
    )
    return experiment.conduct(Execution(parallel, on_end=on_end)).for_python()
