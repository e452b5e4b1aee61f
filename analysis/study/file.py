"""The keys of a study file."""

from pathlib import Path
from typing import Annotated, Any, Literal, cast

from pydantic import Field

from ...graph.scenario import Scenario
from ...tools.errors import InputError
from ...tools.settings import Section, validated
from ..claims.statements import Claim

Keys = Annotated[dict[str, Any], Field(default_factory=dict[str, Any])]
Test = Literal["hours", "rates", "kink", "no kink", "vote", "evasion"]


class CellSettings(Section):
    """One of a file's `[[cells]]`."""

    name: str = Field(min_length=1, max_length=100)
    set: Keys
    quick: Keys
    schedule: str | None = None
    around: str | None = None


class Setting(Section):
    """One of a file's `[[settings]]`: a point of a grid, with a name and any keys."""

    name: str = Field(min_length=1, max_length=100)
    set: Keys
    tests: tuple[Test, ...] = ()
    """The scorecard's tests that read its runs."""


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
    settings: tuple[Setting, ...] = ()
    cells: tuple[CellSettings, ...] = ()
    reference: str | None = None
    measures: tuple[str, ...] = Field(("share_of_gain", "swf", "worker_regret"), min_length=1)
    responses: bool = False
    scorecard: dict[str, tuple[float, float]] | None = None
    """If given, the study has a scorecard. For each measure, this is the range among people."""
    rank: bool = False
    serial: bool = False
    needs_endpoint: bool = False
    quick: Quick = Quick.model_validate({})
    paper: Published | None = None
    claims: tuple[Claim, ...] = Field((), max_length=200)


def _refuse_misplaced(values: dict[str, Any], source: str | Path) -> None:
    """The slips that TOML invites, which validation would only call unknown keys."""
    cells, shared = values.get("cells", []), values.get("set")
    for name in ("cell", "claim", "setting"):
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
    if file.settings and (file.grid or file.quick.grid or file.responses):
        raise InputError(f"{source} has [[settings]], so it can have no grid and no `responses`.")
    if not (file.cells or file.grid or file.settings):
        raise InputError(f"{source} has neither a [grid] nor [[cells]]. Add one of them.")
    return file
