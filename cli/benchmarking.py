"""The `benchmark` command."""

from typing import TYPE_CHECKING, Annotated

import typer

from . import shell
from .experiments import Address, Executor, Parallel, conduct
from .shell import BaseUrl, DryRun, Json, Model, Prompts, Set, say

if TYPE_CHECKING:
    from ..analysis.execution.jobs import JobResult
    from ..graph import Scenario


def _default_folder(level: str, seed: int, scenario: "Scenario") -> str:
    """Each entrant has its own, so that the same command continues it."""
    from ..analysis.experiments.trials import slug

    asks = bool(scenario.model_roles)
    model = scenario.planner_model.name.rstrip("/").rpartition("/")[2] if asks else ""
    parts = ["benchmark", level, f"seed-{seed}" if seed else "", scenario.planner.kind, model]
    return "runs/" + "-".join(slug(part) for part in parts if part)


def benchmark(
    level: Annotated[str, typer.Option(help="easy, medium or hard.")] = "medium",
    base_url: BaseUrl = None,
    model: Model = None,
    prompts: Prompts = None,
    set: Set = None,
    economies: Annotated[int, typer.Option(help="How many economies to play.")] = 24,
    seed: Annotated[int, typer.Option(min=0, help="Another seed draws other economies.")] = 0,
    shuffled: Annotated[
        bool,
        typer.Option(
            "--shuffled",
            help="Also score the entrant with feedback from another economy. It costs no calls.",
        ),
    ] = False,
    out: Annotated[
        str | None,
        typer.Option(help="The folder, by default under runs/. Give it again to continue."),
    ] = None,
    executor: Executor = "local",
    address: Address = None,
    parallel: Parallel = None,
    dry_run: DryRun = False,
    json: Json = False,
) -> None:
    """Score how well a planner learns economies that it has never seen."""
    from ..analysis.benchmark.levels import Level
    from ..analysis.benchmark.runner import BenchmarkExperiment

    changes, chosen = shell.overrides(set, base_url, model, prompts), Level(level, seed, economies)
    scenario = chosen.scenario(changes)
    out = out or _default_folder(level, seed, scenario)
    ended: dict[str, int] = {}

    def count(result: "JobResult") -> None:
        planner = result.out.parent.name
        if result.status == "finished":
            ended[planner] = done = ended.get(planner, 0) + 1
            if done == economies or done % max(economies // 3, 1) == 0:
                say(f"{planner}: {done} of {economies} economies")

    conduct(
        BenchmarkExperiment(chosen, scenario, out, shuffled),
        out,
        dry_run=dry_run,
        json=json,
        parallel=parallel,
        executor=executor,
        address=address,
        on_end=count,
    )
