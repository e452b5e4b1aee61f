"""The `interview` command."""

from typing import TYPE_CHECKING, Annotated

import typer

from . import shell
from .running import show_estimate
from .shell import BaseUrl, DryRun, Json, Model, RunFolder, Set, say

if TYPE_CHECKING:
    from ..analysis.interviews.asking import Interview


def _print(result: "Interview") -> None:
    if result.shares is None:
        for row in result.answers.to_dict("records"):
            who = "Planner" if row["role"] == "planner" else f"Worker {row['worker']}"
            said = " ".join(
                [row["answer"] or "(no answer)", row["reason"] and f"({row['reason']})"]
            )
            print(shell.escaped(f"{who}, day {row['day']}: {said}".strip()))
        return
    groups = result.shares.groupby(["by", "group"], sort=False)
    rows = [
        [
            f"{group['by'].iloc[0]} {group['group'].iloc[0]}",
            *(f"{share:.0%}" for share in group["share"]),
        ]
        for _, group in groups
    ]
    shell.print_table([["Share of people", *result.shares["answer"].unique()], *rows])


def interview(
    run: RunFolder,
    question: Annotated[str, typer.Argument(help="What to ask.")],
    worker: Annotated[int | None, typer.Option(help="The worker to ask.")] = None,
    everyone: Annotated[bool, typer.Option("--all", help="Ask every worker.")] = False,
    planner: Annotated[bool, typer.Option("--planner", help="Ask the planner.")] = False,
    day: Annotated[int | None, typer.Option(help="The day, by default the last.")] = None,
    year: Annotated[
        int | None,
        typer.Option(help="Ask about this tax year: a planner's move, or a worker's last day."),
    ] = None,
    choices: Annotated[str | None, typer.Option(help="The answers, such as yes,no.")] = None,
    set: Set = None,
    base_url: BaseUrl = None,
    model: Model = None,
    dry_run: DryRun = False,
    json: Json = False,
) -> None:
    """Ask a run's agents about a day, from what they knew then. The run does not change."""
    from ..analysis.interviews.asking import Interviewer
    from ..tools.errors import counted

    changes = shell.overrides(set, base_url, model)
    asked = Interviewer(run, question, worker, everyone, planner, day, year, choices, changes)
    if dry_run:
        return show_estimate(asked.estimate(), json)
    result = asked.ask()
    if json:
        print(result.to_json())
    else:
        _print(result)
    shell.warn(result.warnings)
    say(f"This took {counted(result.calls, 'model call')}. `export` writes the table interviews.")
    if (result.answers["answer"] == "").all():
        raise shell.exit_for("fallbacks")
