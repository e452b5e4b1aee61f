"""Schedules side by side, each for one tax year with the same workers, against current law."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...agents.models import ChatModel, stopping_on_full_disk
from ...agents.observations import Agents
from ...graph import InputError, Scenario, Stop
from ...graph.record import Folder
from ...graph.results import Result, RunPath, Yardstick, load_run
from ...graph.running.runner import MANY_WORKERS, new_folder
from ...graph.setup import Society, UserObjects
from ...tools.io.files import write_atomically
from ...tools.tax import Schedule
from .. import formatting
from ..caveats import model_warning, run_warnings, what_varies
from ..execution.batches import Batch, Plan
from ..execution.jobs import JobResult
from ..exporting import as_csv, as_json
from ..measures import by_decile, compared, last_schedule, measures
from ..report.pages import save_page
from .evaluation_page import evaluation_page
from .reforms import BY_DECILE, TOTALS, reform_warnings, scored_reform
from .solving import check_elasticity
from .trials import SOLVED, Named, finished, given_schedule, other_baseline, seeds_from, slug, trial

COMPARED = ("swf", "revenue", "mean_hours", "gini_pre_tax", "gini_post_tax")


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
    return scenario.changed(changes)


def _label(name: Named) -> str:
    if isinstance(name, str | Path | Result):
        return name if isinstance(name, str) else str(Path(name))
    return formatting.rates(
        name.rates if isinstance(name, Schedule | Yardstick) else np.atleast_1d(name)
    )


def _tabulate(
    paths: dict[tuple[str, int], Path], folder: Path, warnings: list[str]
) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """The runs are opened two at a time, since each holds its whole population."""
    rows: list[dict[str, Any]] = []
    people: list[pd.DataFrame] = []
    for (name, seed), path in paths.items():
        result, law = (load_run(each).unsolved() for each in (path, paths["baseline", seed]))
        key = {"schedule": name, "seed": seed}
        schedule = {"edges": result.summary.edges, "rates": result.summary.rates}
        place = {"run": result.path.relative_to(folder).as_posix()}
        totals, each_worker = scored_reform(result, law)
        warnings += reform_warnings(name, result, law, totals)
        own = measures(result, (*COMPARED, "worker_regret"))
        rows.append(key | schedule | own | place | totals)
        columns = {each: by_decile(result, each_worker[each]) for each in BY_DECILE}
        people.append(pd.DataFrame(columns).rename_axis("decile").reset_index().assign(**key))
    runs = pd.DataFrame(rows)
    references = {name: "baseline" for name, _ in paths}
    deciles = [
        compared(part, "schedule", references, BY_DECILE).assign(decile=part["decile"].iloc[0])
        for _, part in pd.concat(people).groupby("decile")
    ]
    return (
        runs,
        compared(runs, "schedule", references, (*COMPARED, *TOTALS)),
        pd.concat(deciles, ignore_index=True),
    )


def _in_equilibrium(society: Society, scenario: Scenario, first_run: Folder) -> Scenario:
    """Rational workers foresee the rebate, and many of them get only the one day that they need."""
    began_in_format_1 = first_run.holds_run and first_run.manifest().began_in_format_1
    if scenario.workers.kind != "rational" or began_in_format_1:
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


def _unsolved(plan: Plan) -> Plan:
    """No figure of an evaluation needs a run's optimum."""
    for jobs in plan:
        yield [replace(job, solve=False) for job in jobs]


@stopping_on_full_disk()
def evaluate(
    scenario: Scenario | str | Path,
    schedules: Sequence[Named],
    *,
    around: RunPath | None = None,
    seeds: int = 1,
    elasticity: float | None = None,
    out: str | Path | None = None,
    model: ChatModel | None = None,
    agents: Agents | None = None,
    parallel: int | None = None,
    on_end: Callable[[JobResult], None] | None = None,
) -> Evaluation:
    """Run each schedule for one tax year, with the same workers and seeds, beside current law.

    Call it again with the same `out` to continue after a `Stop`.

    With `around`, `saez` and `grid` start from that run's last schedule, and its workers are used.
    """
    check_elasticity(elasticity)
    scenario = Scenario.of(scenario)
    folder = Path(out or new_folder("evaluation")).expanduser().resolve()
    warnings: list[str] = []
    if isinstance(schedules, str) or not schedules:
        raise InputError("Give a list of one or more schedules to compare with current law.")
    start, user_objects = None, UserObjects(model, agents=agents or {})
    if around is not None:
        parent = finished(around)
        start = last_schedule(parent)
        warnings += other_baseline(parent, scenario)
        given = {f"agents['{role}']" for role in user_objects.agents}
        given |= {"model"} if model else set[str]()
        if missing := sorted({"agents['worker']", "model"} & set(parent.manifest.passed) - given):
            raise InputError(
                f"{parent.path} had workers passed from Python. Pass its {missing[0]}, or leave "
                "out `around`."
            )
        scenario = with_workers_of(parent, scenario)
    user_objects.check(scenario)
    warnings += [
        f"The schedules are fixed, so your {role} takes no part."
        for role in sorted(user_objects.agents.keys() - {"worker", "judge"})
    ]
    named: dict[str, Schedule | str] = {}
    for name in ["baseline", *schedules]:
        schedule = (
            name
            if isinstance(name, str) and name in SOLVED
            else given_schedule(name, scenario, warnings)
        )
        label = _label(name)
        while named.get(label, schedule) != schedule:  # the same rates on other edges
            label += "'"
        named[label] = schedule

    society = Society.draw(scenario)
    warnings += _sample_warning(society)
    if not user_objects.agents:
        first_run = Folder(folder / "baseline" / f"seed-{scenario.seed}")
        scenario = _in_equilibrium(society, scenario, first_run)
    plans = {
        (name, each.seed): _unsolved(
            trial(schedule, each, folder / slug(name) / f"seed-{each.seed}", start, elasticity)
        )
        for name, schedule in named.items()
        for each in seeds_from(scenario, seeds)
    }
    jobs = Batch(folder, "an evaluation", scenario, user_objects, parallel, on_end=on_end).run(
        plans
    )
    for job in sorted(jobs.values(), key=lambda each: each.cause != "interrupted"):
        if job.status != "finished":
            raise Stop(job.cause, job.message) if job.cause else InputError(job.message)
    results = {key: load_run(job.out).unsolved() for key, job in jobs.items()}
    warnings += model_warning(
        [*results.values(), *([load_run(around)] if around else [])], "The runs"
    )
    by_name = {
        name: [result for (own, _), result in results.items() if own == name] for name in named
    }
    # What is said of a planner's score has no bearing on a comparison of fixed schedules.
    warnings += [text for each in by_name.items() for text in run_warnings(*each, but="no_gain")]
    if around and "grid" in named and scenario.workers.kind not in ("rational", "fixed"):
        warnings.append(
            "`grid` is scored on a year with new random draws, so a part of its difference is "
            "chance."
        )
    varied = what_varies(list(by_name.values()), seeds)
    tables = _tabulate({key: job.out for key, job in jobs.items()}, folder, warnings)
    evaluation = Evaluation(folder, *tables, varied, list(dict.fromkeys(warnings)))
    html = evaluation_page(society, *tables, varied, evaluation.warnings)
    save_page(folder / "report.html", html)
    for name in ("runs", "table", "deciles"):
        write_atomically(folder / f"{name}.csv", as_csv(getattr(evaluation, name)))
    return evaluation
