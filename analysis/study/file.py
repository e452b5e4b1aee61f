"""The keys of a study file."""

from pathlib import Path
from typing import Annotated, Any, cast

from pydantic import Field

from ...graph.scenario import Scenario
from ...tools.errors import InputError
from ...tools.settings import Section, validated
from ..claims.statements import Claim

Keys = Annotated[dict[str, Any], Field(default_factory=dict[str, Any])]


class CellSettings(Section):
    """One of a file's `[[cells]]`."""

    name: str = Field(min_length=1, max_length=100)
    set: Keys
    quick: Keys
    schedule: str | None = None
    around: str | None = None


class Quick(Section):
    """What `--quick` changes."""

    seeds: int = 1
    set: Keys
    grid: Keys


class Published(Section):
    """Published figures, to show beside the study's."""

    title: str = "What Karten et al. (2025) report"
    note: str
    rows: list[list[str]] = Field(min_length=1)


class StudyFile(Section):
    """The keys of a study file. `docs/studies.md` gives their meaning."""

    description: str = ""
    scenario: str = "isoelastic"
    seeds: int = 5
    set: Keys
    grid: Keys
    cells: tuple[CellSettings, ...] = ()
    reference: str | None = None
    measures: tuple[str, ...] = Field(("share_of_gain", "swf", "worker_regret"), min_length=1)
    responses: bool = False
    rank: bool = False
    serial: bool = False
    needs_endpoint: bool = False
    quick: Quick = Quick.model_validate({})
    paper: Published | None = None
    claims: tuple[Claim, ...] = Field((), max_length=200)


def _refuse_misplaced(values: dict[str, Any], source: str | Path) -> None:
    """The slips that TOML invites, which validation would only call unknown keys."""
    cells, shared = values.get("cells", []), values.get("set")
    for name in ("cell", "claim"):
        if isinstance(values.get(f"{name}s"), dict):
            raise InputError(f"{source}: start each {name} with [[{name}s]], in double brackets.")
    for key in StudyFile.model_fields:
        if isinstance(shared, dict) and key in shared:
            raise InputError(
                f"{source}: '{key}' is no scenario key. Move it above the first line in brackets."
            )
    for cell in cast("list[Any]", cells) if isinstance(cells, list) else ():
        for key in Scenario.model_fields:
            if isinstance(cell, dict) and key in cell:
                raise InputError(
                    f"{source}: in a cell, a scenario key starts with `set.`, as in set.{key}."
                )


def study_in(values: dict[str, Any], source: str | Path) -> StudyFile:
    """The study in the values of a file, which the user called `source`."""
    _refuse_misplaced(values, source)
    file = validated(StudyFile, values, str(source))
    if not (file.cells or file.grid):
        raise InputError(f"{source} has neither a [grid] nor [[cells]]. Add one of them.")
    return file
