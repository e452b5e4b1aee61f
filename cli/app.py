"""The list of commands."""

import gc

import typer

from . import comparing, interviewing, people, prompting, running, serving, viewing
from .shell import command

app = typer.Typer(
    help=(
        "A tax-policy laboratory of language-model workers, planners and voters. Start with: "
        "llm-economist run"
    ),
    add_completion=False,
    pretty_exceptions_enable=False,
    no_args_is_help=True,
    rich_markup_mode=None,
)
_COMMANDS = (
    running.run,
    running.resume,
    running.fork,
    running.replay,
    comparing.solve,
    comparing.evaluate,
    comparing.study,
    comparing.reproduce,
    comparing.benchmark,
    comparing.demonstrations,
    interviewing.interview,
    running.report,
    running.export,
    serving.check,
    viewing.view,
)
for function in _COMMANDS:
    app.command()(command(function))
app.command(context_settings={"ignore_unknown_options": True})(command(serving.serve))

population = typer.Typer(help="Calibrate a population to survey data.", no_args_is_help=True)
population.command()(command(people.fit))
app.add_typer(population, name="population")

prompts = typer.Typer(help="List, copy, check and preview prompt packs.", no_args_is_help=True)
prompts.command("list")(command(prompting.list_packs))
for function in (prompting.copy, prompting.check, prompting.show):
    prompts.command()(command(function))
app.add_typer(prompts, name="prompts")


@app.callback(invoke_without_command=True)
def _version(version: bool = typer.Option(False, "--version", help="Print the version.")) -> None:
    if version:
        from importlib import metadata

        print(metadata.version("llm-economist"))
        raise typer.Exit


def main() -> None:
    """Run the `llm-economist` command on this process's arguments."""
    gc.set_threshold(20_000)  # at the usual 700, a quarter of the imports' time is collection
    app(prog_name="llm-economist")
