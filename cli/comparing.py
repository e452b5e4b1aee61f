"""The commands that compare schedules, settings and planners, or test claims about them."""

from json import dumps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from . import shell
from .experiments import Address, Executor, Parallel, conduct, cores
from .shell import BaseUrl, DryRun, Json, Measure, Model, Prompts, ScenarioName, Set, say

if TYPE_CHECKING:
    from ..graph import Scenario

LevelName = Annotated[str, typer.Option("--level", help="easy, medium, hard or expert.")]
Elasticity = Annotated[
    float | None, typer.Option(help="For Saez's formula. By default it is estimated.")
]


def solve(
    scenario: ScenarioName = "us",
    set: Set = None,
    elasticity: Elasticity = None,
    json: Json = False,
) -> None:
    """Find the best tax rates for rational workers, beside current law and Saez's formula."""
    from ..analysis import formatting
    from ..analysis import solve as solved
    from ..graph import Scenario

    solution = solved(Scenario.load(scenario, shell.overrides(set)), elasticity=elasticity)
    if json:
        print(solution.model_dump_json(indent=2))
    else:
        named = {
            "Current law": solution.baseline,
            f"Saez, elasticity {solution.elasticity:.3g}": solution.saez,
            "Best found": solution.optimal,
        }
        welfare = formatting.side_by_side([yardstick.welfare for yardstick in named.values()])
        rows = [
            [
                name,
                swf,
                formatting.rates(yardstick.rates),
                "; ".join(f"{edge:,.0f}" for edge in yardstick.edges),
                "; ".join(f"{count:,}" for count in yardstick.workers),
            ]
            for (name, yardstick), swf in zip(named.items(), welfare, strict=True)
        ]
        header = ["Schedule", "Welfare", "Rates, %", "Brackets start at", "Workers who reach them"]
        shell.print_table([header, *rows])
        shell.print_assumptions(solution.assumptions)
    shell.warn(solution.warnings)


def evaluate(
    schedule: Annotated[
        list[str],
        typer.Option(
            help=(
                "Rates such as `20,30,40`; a file; a bundled name such as `us-2025`; a finished "
                "run; or `optimal`, `saez` or `grid` to have rates worked out. Repeatable."
            )
        ),
    ],
    scenario: Annotated[
        str | None,
        typer.Argument(help="A preset or a TOML file. By default that of --around, or us."),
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
    measure: Measure = False,
    json: Json = False,
) -> None:
    """Try schedules for one tax year each, with the same workers, against current law."""
    from ..analysis.execution.manifest import defaults_in
    from ..analysis.experiments.evaluation import EvaluationExperiment, usual_scenario
    from ..graph import InputError, Scenario
    from ..graph.running.runner import new_folder

    out = out or str(new_folder("evaluation"))
    base = Scenario.read(scenario) if scenario else usual_scenario(out, around or None)
    changes = shell.overrides(set, base_url, model, prompts)
    loaded = base.changed(defaults_in(out) | changes).checked()
    experiment = EvaluationExperiment(loaded, schedule, out, around, seeds, elasticity)
    if around and changes.get("workers.kind", kind := experiment.base.workers.kind) != kind:
        raise InputError(
            f"--around uses that run's workers, which are '{kind}'. Leave out one or the other."
        )
    conduct(experiment, out, dry_run=dry_run, measure=measure, json=json, parallel=parallel)


def study(
    study: Annotated[
        str,
        typer.Argument(
            help=(
                "A TOML file, or: year-length, cues, models, seven-brackets, three-brackets, "
                "satisfaction, tyranny, democracy, scaling, settling, bounded-optimum, "
                "static-optimum, worker-prompt, elasticity, like-people, framing, evasion, "
                "contagion."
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
    measure: Measure = False,
    json: Json = False,
) -> None:
    """Run a grid of settings over several seeds, with statistics."""
    from ..analysis.study.design import StudyDesign
    from ..analysis.study.runner import StudyExperiment

    out = out or f"runs/{Path(study).stem}{'-quick' if quick else ''}"
    changes = shell.overrides(set, base_url, model, prompts)
    design = StudyDesign.for_folder(out, study, changes, seeds, quick)
    conduct(
        StudyExperiment(design, out),
        out,
        dry_run=dry_run,
        measure=measure,
        json=json,
        parallel=parallel,
        executor=executor,
        address=address,
    )


def reproduce(
    size: Annotated[
        str,
        typer.Option(
            help="quick for a laptop, planner for a hosted model, day for a GPU server, or full."
        ),
    ] = "day",
    claims: Annotated[
        list[str] | None,
        typer.Option(help="Only these claims or studies, with commas between. Repeatable."),
    ] = None,
    base_url: BaseUrl = None,
    model: Model = None,
    prompts: Prompts = None,
    set: Set = None,
    seeds: Annotated[
        int | None, typer.Option(help="How many seeds. By default the size's.")
    ] = None,
    out: Annotated[
        str | None,
        typer.Option(help="The folder, by default runs/paper-SIZE. Give it again to continue."),
    ] = None,
    executor: Executor = "local",
    address: Address = None,
    parallel: Parallel = None,
    dry_run: DryRun = False,
    measure: Measure = False,
    json: Json = False,
) -> None:
    """Test the paper's claims, and give a verdict on each beside that of rule-based agents."""
    from ..analysis.paper.reproduction import ReproductionExperiment

    out, overrides = out or f"runs/paper-{size}", shell.overrides(set, base_url, model, prompts)
    experiment = ReproductionExperiment(size, out, overrides, claims, seeds)
    conduct(
        experiment,
        out,
        dry_run=dry_run,
        measure=measure,
        json=json,
        parallel=parallel,
        executor=executor,
        address=address,
    )


def _default_folder(level: str, seed: int, scenario: "Scenario", name: str | None) -> str:
    """Each entrant has its own, so that the same command continues it."""
    from ..analysis.experiments.trials import slug

    asks = bool(scenario.model_roles)
    model = scenario.planner_model.name.rstrip("/").rpartition("/")[2] if asks else ""
    entrant = [name] if name else [scenario.planner.kind, model]
    parts = ["benchmark", level, f"seed-{seed}" if seed else "", *entrant]
    return "runs/" + "-".join(slug(part) for part in parts if part)


def benchmark(
    level: LevelName = "medium",
    base_url: BaseUrl = None,
    model: Model = None,
    prompts: Prompts = None,
    set: Set = None,
    economies: Annotated[int, typer.Option(help="How many economies to play.")] = 24,
    seed: Annotated[
        str,
        typer.Option(help="A number that picks the economies, or `private` for secret ones."),
    ] = "0",
    repeats: Annotated[int, typer.Option(help="How many times to play each economy.")] = 1,
    name: Annotated[
        str | None, typer.Option(help="The entrant's name. By default its planner.kind.")
    ] = None,
    shuffled: Annotated[
        bool,
        typer.Option(
            "--shuffled",
            help="Also score the entrant with feedback from another economy. It costs no calls.",
        ),
    ] = False,
    out: Annotated[
        str | None,
        typer.Option(
            help="The folder, by default under runs/. Give it again to continue, or to join it."
        ),
    ] = None,
    executor: Executor = "local",
    address: Address = None,
    parallel: Parallel = None,
    dry_run: DryRun = False,
    measure: Measure = False,
    json: Json = False,
) -> None:
    """Score how well a planner learns economies that it has never seen."""
    from ..analysis.benchmark.private import PRIVATE, level_in
    from ..analysis.benchmark.runner import BenchmarkExperiment
    from ..analysis.experiments.trials import slug

    shared = f"runs/benchmark-{slug(level)}-{PRIVATE}"  # so that all entrants meet one secret
    chosen = level_in(out or shared, level, seed, economies)
    scenario = chosen.scenario(shell.overrides(set, base_url, model, prompts))
    if not out:
        out = shared if chosen.is_private else _default_folder(level, chosen.seed, scenario, name)
    conduct(
        BenchmarkExperiment(chosen, scenario, out, shuffled, repeats=repeats, name=name),
        out,
        dry_run=dry_run,
        measure=measure,
        json=json,
        parallel=parallel,
        executor=executor,
        address=address,
    )


def demonstrations(
    out: Annotated[str, typer.Option(help="The file to write, with a line of JSON for each move.")],
    level: LevelName = "medium",
    games: Annotated[int, typer.Option(help="How many games to play.")] = 1000,
    prompts: Prompts = None,
    seed: Annotated[
        int | None,
        typer.Option(help="Play this seed's economies of the benchmark, not those for training."),
    ] = None,
    parallel: Parallel = None,
    json: Json = False,
) -> None:
    """Save the best rule-based planner's benchmark games as chats, for fine-tuning."""
    from ..envs.demonstrations import write_demonstrations
    from ..tools.io.files import user_path

    def count(done: int) -> None:
        if done % max(games // 10, 1) == 0:
            say(f"{done:,} of {games:,} games")

    path, width = user_path(out), parallel or min(cores(), games // 20 + 1)
    moves = write_demonstrations(path, level, games, prompts or "default", seed, width, count)
    say(f"{moves:,} moves of the rule, which is no model.")
    print(dumps({"files": [str(path)], "moves": moves}) if json else shell.escaped(path))
