"""The command that tests the paper's claims."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from . import shell
from .experiments import Address, Executor, Parallel, conduct
from .shell import BaseUrl, DryRun, Json, Measure, Model, Prompts, Set, say

if TYPE_CHECKING:
    from ..analysis.execution.jobs import JobResult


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

    def say_ended(result: "JobResult") -> None:
        place = Path(result.out).relative_to(experiment.folder).as_posix()
        say(f"{place}: {result.status}. {result.message}".strip())

    conduct(
        experiment,
        out,
        dry_run=dry_run,
        measure=measure,
        json=json,
        parallel=parallel,
        executor=executor,
        address=address,
        on_end=say_ended,
    )
