"""`prompts list`, `copy`, `check` and `show`."""

from json import dumps
from pathlib import Path
from typing import Annotated

import typer

from . import shell
from .shell import Json, Prompts, ScenarioName, Set, escaped, say

PackName = Annotated[str, typer.Argument(help="A pack's name or folder.")]


def list_packs(json: Json = False) -> None:
    """The bundled and installed packs."""
    from ..prompts.loader import load_pack, pack_names
    from ..tools.errors import InputError

    packs: dict[str, str] = {}
    for name in pack_names():
        try:
            packs[name] = load_pack(name).description
        except InputError as error:
            packs[name] = f"Broken: {error}"
    print(
        dumps(packs)
        if json
        else escaped("\n".join(f"{name:<12}{text}" for name, text in packs.items()))
    )


def copy(pack: PackName, to: Annotated[Path, typer.Argument(help="A new folder.")]) -> None:
    """Copy a pack, to edit it. If you delete a template, the default pack's is used."""
    from ..prompts.loader import load_pack
    from ..tools.errors import InputError
    from ..tools.io.files import user_path, writing_to

    loaded, to = load_pack(pack), user_path(to)
    with writing_to(to):
        if to.exists() and any(to.iterdir()):
            raise InputError(f"{to} is not empty. Give a new folder.")
        loaded.save(to, to.resolve().name)
    say(f"Copied. Use it with --prompts {to}")


def check(pack: PackName = "default", json: Json = False) -> None:
    """Render every template of a pack on sample observations."""
    from ..prompts.loader import load_pack

    files = {name: source.path for name, source in load_pack(pack).sources.items()}
    print(
        dumps({"ok": True, "templates": files})
        if json
        else escaped(f"All {len(files)} templates of {pack} render.")
    )


def show(
    template: Annotated[
        str,
        typer.Argument(help="worker, satisfaction, planner, analyst, candidate, voter or persona."),
    ],
    scenario: ScenarioName = "demo",
    day: Annotated[
        int, typer.Option(min=0, help="Rule-based agents stand in for the model until this day.")
    ] = 0,
    worker: Annotated[int, typer.Option(help="Whose prompt to show.")] = 0,
    set: Set = None,
    prompts: Prompts = None,
    json: Json = False,
) -> None:
    """Print the messages that a template gives in a scenario, and their size."""
    from ..analysis import preview
    from ..graph import Scenario

    prompt = preview(
        template,
        Scenario.load(scenario, shell.overrides(set, prompts=prompts)),
        day=day,
        worker=worker,
    )
    size = prompt.characters
    messages = [("system", prompt.system), *prompt.messages, ("user", prompt.user)]
    text = "".join(f"[{speaker}]\n{said}\n\n" for speaker, said in messages if said)
    text += f"{size:,} characters"
    print(dumps(vars(prompt) | {"characters": size}) if json else escaped(text))
