"""The commands that compare schedules and settings."""

import os
import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from . import shell
from .running import print_estimate, say_columns
from .shell import BaseUrl, DryRun, Json, Model, Prompts, ScenarioName, Set, say

if TYPE_CHECKING:
    from ..analysis.execution.jobs import JobResult
    from ..analysis.experiments.evaluation import Evaluation
    from ..graph import Scenario

Elasticity = Annotated[
    float | None, typer.Option(help="For Saez's formula. By default it is estimated.")
]
Parallel = Annotated[
    int | None, typer.Option(min=1, help="Runs at a time. By default one a core, up to 8.")
]
Executor = Annotated[str, typer.Option(help="local or ray.")]
Address = Annotated[str | None, typer.Option(help="The address of an existing Ray cluster.")]


def cores() -> int:
    """How many runs to make at a time by default."""
    return min(
        8, len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    )


def _ended(result: "JobResult") -> None:
    say(f"{result.out.parent.name}/{result.out.name}: {result.status}. {result.message}".strip())


def announce(out: str, size: str, runs: "list[tuple[Scenario, int]]") -> None:
    """Say what is about to run, and how many calls it takes."""
    from ..analysis.execution.jobs import spent_in
    from ..analysis.experiments.costs import call_count
    from ..graph.setup import Society

    made = spent_in(Path(out).expanduser()).calls
    say(f"{out}: {size}, {call_count(runs)}" + shell.already_made(made))
    say_columns(Society.draw(runs[0][0]))


def exit_unfinished(causes: list[str | None], what: str) -> None:
    """End a command some of whose runs stopped or failed, with what to do about them."""
    cause = next((each for each in ("interrupted", "budget") if each in causes), None)
    advice = {
        "interrupted": "Run",
        "budget": "Raise the budget, then run",
        None: "Mend that, then run",
    }[cause]
    say(f"{what} {advice} the command to continue.")
    raise shell.exit_for(cause)


def solve(
    scenario: ScenarioName = "demo",
    set: Set = None,
    elasticity: Elasticity = None,
    json: Json = False,
) -> None:
    """Current law, Saez and the best schedule found, with rational workers and no model."""
    from ..analysis import formatting
    from ..analysis import solve as solved
    from ..graph import Scenario

    found = solved(Scenario.load(scenario, shell.overrides(set)), elasticity=elasticity)
    if json:
        print(found.model_dump_json(indent=2))
    else:
        named = {
            "Current law": found.baseline,
            f"Saez, elasticity {found.elasticity:.3g}": found.saez,
            "Best found": found.optimal,
        }
        welfare = formatting.side_by_side([each.swf for each in named.values()])
        rows = [
            [
                name,
                swf,
                formatting.rates(each.rates),
                "; ".join(f"{edge:,.0f}" for edge in each.edges),
                "; ".join(f"{count:,}" for count in each.workers),
            ]
            for (name, each), swf in zip(named.items(), welfare, strict=True)
        ]
        header = ["Schedule", "Welfare", "Rates, %", "Brackets start at", "Workers who reach them"]
        shell.print_table([header, *rows])
    shell.warn(found.warnings)


def _print_evaluation(found: "Evaluation") -> None:
    from ..analysis.experiments.evaluation_page import by_decile, headline

    rows = headline(found.runs, found.table)
    for measure in ("tax", "utility"):
        rows += [
            [f"{measure}, decile {first}", *rest]
            for first, *rest in by_decile(found.deciles, measure)[1:]
        ]
    shell.print_table(rows)
    say(
        "Other columns are differences from baseline, with half of a 95% interval. "
        f"{found.varied}\nTables: {found.path}\nReport: {found.path / 'report.html'}"
    )


def evaluate(
    schedule: Annotated[
        list[str],
        typer.Option(
            help=(
                "A bundled name, a file, rates such as 20,30,40, saez, grid, optimal or a run. "
                "Repeatable."
            )
        ),
    ],
    scenario: Annotated[
        str | None,
        typer.Argument(help="A preset or a TOML file. By default that of --around, or demo."),
    ] = None,
    around: Annotated[
        str | None, typer.Option(help="A finished run, from which saez and grid start.")
    ] = None,
    seeds: Annotated[int, typer.Option(help="How many seeds to pair.")] = 1,
    out: Annotated[
        str | None, typer.Option(help="The folder of the runs. Give it again to continue.")
    ] = None,
    set: Set = None,
    elasticity: Elasticity = None,
    base_url: BaseUrl = None,
    model: Model = None,
    prompts: Prompts = None,
    parallel: Parallel = None,
    dry_run: DryRun = False,
    json: Json = False,
) -> None:
    """Try schedules for one tax year each, with the same workers, against current law."""
    from ..analysis.experiments import evaluation, trials
    from ..analysis.measures import last_schedule
    from ..graph import InputError, Scenario, Stop
    from ..graph.running.runner import new_folder

    base = (
        evaluation.scenario_of(around)
        if around and not scenario
        else Scenario.read(scenario or "demo")
    )
    loaded = base.changed(shell.overrides(set, base_url, model, prompts)).checked()
    out, start = out or str(new_folder("evaluation")), None
    if around:
        parent = trials.finished(around)
        if shell.overrides(set).get("workers.kind", kind := parent.scenario.workers.kind) != kind:
            raise InputError(
                f"--around uses that run's workers, which are '{kind}'. Leave out one or the other."
            )
        loaded = evaluation.with_workers_of(parent, loaded)
        start = last_schedule(parent)
    years = trials.checked_seeds(seeds) * sum(
        trials.tax_years(name, loaded, start, elasticity) for name in {"baseline", *schedule}
    )
    announce(out, f"{years:,} runs of one tax year", runs := [(trials.in_one_year(loaded), years)])
    if dry_run:
        return print_estimate(runs, json)
    try:
        found = evaluation.evaluate(
            loaded,
            schedule,
            around=around,
            seeds=seeds,
            elasticity=elasticity,
            out=out,
            parallel=parallel or cores(),
            on_end=_ended,
        )
    except Stop as stop:
        raise Stop(
            stop.cause, f"{stop}\nContinue with the same command and --out {shlex.quote(out)}"
        ) from None
    if json:
        print(found.to_json())
    else:
        _print_evaluation(found)
    shell.warn(found.warnings)


def study(
    study: Annotated[
        str,
        typer.Argument(
            help=(
                "A TOML file, or: year-length, cues, models, seven-brackets, three-brackets, "
                "satisfaction, tyranny, democracy, scaling, worker-prompt, elasticity."
            )
        ),
    ],
    out: Annotated[
        str | None,
        typer.Option(help="The study's folder, by default runs/NAME. Give it again to continue."),
    ] = None,
    seeds: Annotated[int | None, typer.Option(help="How many seeds each cell runs.")] = None,
    set: Set = None,
    quick: Annotated[
        bool, typer.Option("--quick", help="A tiny size, to see that it runs.")
    ] = False,
    base_url: BaseUrl = None,
    model: Model = None,
    prompts: Prompts = None,
    executor: Executor = "local",
    address: Address = None,
    parallel: Parallel = None,
    dry_run: DryRun = False,
    json: Json = False,
) -> None:
    """Run a grid of settings over several seeds, with statistics."""
    from ..analysis.experiments.study_file import StudyDesign
    from ..analysis.experiments.study_runner import run_study, study_runs
    from ..analysis.responses import response_rows
    from ..tools.errors import counted

    changes = shell.overrides(set, base_url, model, prompts)
    design = StudyDesign.load(study, changes, seeds, quick)
    if not dry_run:
        design.require_endpoint()
    out = out or f"runs/{design.name}{'-quick' if quick else ''}"
    size = f"{len(design.cells)} cells, {counted(design.seeds, 'seed')}"
    announce(out, size, runs := study_runs(design))
    if dry_run:
        return print_estimate(runs, json)
    width = parallel or (None if executor == "ray" else cores())
    found = run_study(
        study,
        out,
        changes,
        seeds=seeds,
        quick=quick,
        parallel=width,
        executor=executor,
        address=address,
        on_end=_ended,
    )
    if json:
        print(found.to_json())
    else:
        shell.print_table(found.headline)
        if found.responses is not None:
            published = [design.file.paper.rows] if design.file.paper else []
            for rows in (response_rows(found.responses), *published):
                print()
                shell.print_table(rows)
    shell.warn(found.warnings)
    say(f"{found.varied}\nReport: {found.path / 'report.html'}")
    if len(left := found.unfinished):
        what = f"{len(left)} of {len(found.runs)} runs did not finish; runs.csv says why."
        exit_unfinished(left["cause"].tolist(), what)
