"""The list of commands."""

import gc
from typing import Any

import typer
from typer.core import TyperGroup

from . import comparing, interviewing, people, prompting, running, serving, viewing
from .shell import command


class _ByTask(TyperGroup):
    """Its help lists the commands under their tasks, and cuts no line short."""

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        by_task: dict[str, list[tuple[str, str]]] = {}
        for name, listed in self.commands.items():
            task = getattr(listed, "rich_help_panel", None) or "Commands"
            by_task.setdefault(task, []).append((name, (listed.help or "").partition("\n\n")[0]))
        for task, rows in by_task.items():
            with formatter.section(task):
                formatter.write_dl(rows)


app = typer.Typer(
    cls=_ByTask,
    help=(
        "A tax-policy laboratory of language-model workers, planners and voters. Start with: "
        "llm-economist run"
    ),
    add_completion=False,
    pretty_exceptions_enable=False,
    no_args_is_help=True,
    rich_markup_mode=None,
)
_BY_TASK = {
    "Run an economy": (running.run, running.resume, running.fork, running.replay),
    "Look at results": (viewing.view, running.report, running.export, interviewing.interview),
    "Score a tax reform": (comparing.evaluate, comparing.solve),
    "Test models": (
        comparing.benchmark,
        comparing.study,
        comparing.reproduce,
        comparing.demonstrations,
    ),
    "Set up a model, prompts or people": (serving.check, serving.serve),
}
for task, functions in _BY_TASK.items():
    for function in functions:
        settings = {"ignore_unknown_options": function is serving.serve}  # they go to vLLM
        app.command(rich_help_panel=task, context_settings=settings)(command(function))
_SETTING_UP = list(_BY_TASK)[-1]

population = typer.Typer(
    help="Calibrate a population to survey data.", no_args_is_help=True, cls=_ByTask
)
population.command()(command(people.fit))
app.add_typer(population, name="population", rich_help_panel=_SETTING_UP)

prompts = typer.Typer(
    help="List, copy, check and preview prompt packs.", no_args_is_help=True, cls=_ByTask
)
prompts.command("list")(command(prompting.list_packs))
for function in (prompting.copy, prompting.check, prompting.show):
    prompts.command()(command(function))
app.add_typer(prompts, name="prompts", rich_help_panel=_SETTING_UP)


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
