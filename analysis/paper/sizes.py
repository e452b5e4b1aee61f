"""`paper.toml`, and the paper's studies at one of its sizes."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from pydantic import Field

from ...graph import InputError, Scenario
from ...graph.overrides import Overrides, flattened, overridden
from ...tools.errors import suggest
from ...tools.settings import Section, validated
from ..claims.rule_form import KIND_KEYS, recast
from ..execution.manifest import Definitions
from ..study.design import StudyDesign, split_by_cell
from ..study.file import Keys

MODELS, FIRST_MODEL, OTHER_MODELS = "models", "first model", ("second model", "third model")
"""The study that compares models, the cell that is the caller's, and those that need their own."""


class Size(Section):
    """How much of the paper is run."""

    seeds: int
    departures: tuple[str, ...]
    quick: bool = False
    years: int | None = None
    """The most tax years of any run."""
    kinds: dict[str, str] = Field(default_factory=dict[str, str])
    """The agents that stand in for the model, by their keys."""
    set: Keys
    by_study: Keys
    untested: dict[str, str] = Field(default_factory=dict[str, str])
    """The reason, by the name of a claim or of a whole study."""


class Counterpart(Section):
    """How one of the paper's figures is drawn from a study's cells."""

    label: str
    study: str
    cells: tuple[str, ...]
    measure: str = ""
    chart: str = ""


class Paper(Section):
    """The keys of `paper.toml`."""

    studies: tuple[str, ...]
    sizes: dict[str, Size]
    figures: tuple[Counterpart, ...]


def paper(definitions: Definitions | None = None) -> Paper:
    """The bundled description of the paper."""
    path = Path(__file__).with_name("paper.toml")
    return validated(Paper, (definitions or Definitions()).read(path))


def size_named(name: str, definitions: Definitions | None = None) -> Size:
    """One of the paper's sizes."""
    if name not in (sizes := paper(definitions).sizes):
        raise InputError(f"There is no size '{name}'. {suggest(name, sizes)}")
    return sizes[name]


def other_models(overrides: Overrides) -> dict[str, dict[str, Any]]:
    """The caller's keys for each further model that it has given any."""
    _, by_cell = split_by_cell(flattened(overrides), OTHER_MODELS)
    return {name: keys for name, keys in by_cell.items() if keys}


def _resized(scenario: Scenario, size: Size, kinds: Mapping[str, str], days: object) -> Scenario:
    """`days` are the caller's, which the size's limit on years does not cut."""
    if size.years and scenario.days != days:
        scenario = scenario.changed({"days": min(scenario.days, size.years * scenario.year_length)})
    return recast(scenario, kinds).checked()


def designs_at(
    size: Size, overrides: Overrides, seeds: int | None, definitions: Definitions | None = None
) -> dict[str, StudyDesign]:
    """Each study at this size, with the caller's keys.

    A kind of agent that the caller names plays only where the model would, so the cells that do
    nothing, or hold hours fixed, stay as they are.
    """
    shared, _ = split_by_cell(given := flattened(overrides), OTHER_MODELS)
    for_models = {key: value for key, value in given.items() if key not in shared}
    for_models[f"cells.{FIRST_MODEL}.model.name"] = shared.get("model.name", "")
    kinds = size.kinds | {key: shared.pop(key) for key in KIND_KEYS if key in shared}
    designs: dict[str, StudyDesign] = {}
    for name in paper(definitions).studies:
        keys = overridden(flattened(size.set) | flattened(size.by_study.get(name, {})), shared)
        keys |= for_models if name == MODELS else {}
        count = size.seeds if seeds is None else seeds
        design = StudyDesign.load(name, keys, count, size.quick, definitions)
        cells = {
            cell.name: replace(
                cell, scenario=_resized(cell.scenario, size, kinds, shared.get("days"))
            )
            for cell in design.cells.values()
        }
        designs[name] = replace(design, cells=cells)
    return designs
