"""A study file, and the cells that it spells out."""

from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field

from ..graph.scenario import PRESETS, Overrides, Scenario, flattened, with_paths_from
from ..tools.errors import InputError, suggest
from ..tools.files import anchored, bundled, locate, read_toml
from ..tools.settings import Section, validated
from ..tools.tax import Schedule
from .measures import MEASURES
from .trials import SOLVED, given_schedule, slug

STUDIES = Path(__file__).parent / "studies"
MAX_CELLS = 1_000
Keys = Annotated[dict[str, Any], Field(default_factory=dict[str, Any])]


class CellSettings(Section):
    name: str = Field(min_length=1, max_length=100)
    set: Keys
    quick: Keys
    schedule: str | None = None
    around: str | None = None


class Quick(Section):
    seeds: int = 1
    set: Keys
    grid: Keys


class Published(Section):
    note: str
    rows: list[list[str]] = Field(min_length=1)


class StudyFile(Section):
    description: str = ""
    scenario: str = "isoelastic"
    seeds: int = 5
    set: Keys
    grid: Keys
    cells: tuple[CellSettings, ...] = ()
    reference: str | None = None
    measures: tuple[str, ...] = Field(("share_of_gain", "swf", "worker_regret"), min_length=1)
    rank: bool = False
    serial: bool = False
    needs_endpoint: bool = False
    quick: Quick = Quick.model_validate({})
    paper: Published | None = None


@dataclass(frozen=True)
class Cell:
    name: str
    scenario: Scenario
    schedule: Schedule | str | None
    around: str | None
    reference: str


def _points(grid: Overrides) -> list[dict[str, Any]]:
    axes, size = flattened(grid), 1
    for key, values in axes.items():
        if not isinstance(values, list) or not values:
            raise InputError(f"grid.{key} must be a list of the values to try.")
        if (size := size * len(axes[key])) > MAX_CELLS:
            raise InputError(f"The grid has more than the limit of {MAX_CELLS:,} cells. Split the study.")
    return [dict(zip(axes, values, strict=True)) for values in product(*axes.values())]


def _named(cell: str, point: dict[str, Any]) -> str:
    return ", ".join([cell] * bool(cell) + [f"{key}={value}" for key, value in point.items()])


@dataclass(frozen=True)
class Design:
    name: str
    file: StudyFile
    base: Scenario
    cells: dict[str, Cell]
    seeds: int
    warnings: list[str]

    @classmethod
    def load(
        cls, source: str | Path, overrides: Overrides | None = None, seeds: int | None = None, quick: bool = False
    ) -> Self:
        """Later keys win: the scenario, `set`, `quick.set`, the caller's, the grid's, a cell's, its `quick`."""
        path = locate(source, STUDIES, "The study")
        file, warnings, given = (
            validated(StudyFile, read_toml(path), str(source)),
            list[str](),
            flattened(overrides or {}),
        )

        def keys(*tables: Overrides) -> dict[str, Any]:
            return {key: value for table in tables for key, value in with_paths_from(path.parent, table).items()}

        if unknown := [name for name in file.measures if name not in MEASURES]:
            raise InputError(f"{source}: there is no measure '{unknown[0]}'. {suggest(unknown[0], MEASURES)}")
        if not (file.cells or file.grid):
            raise InputError(f"{source} has neither a [grid] nor [[cells]]. Add one of them.")
        origin = file.scenario if file.scenario in bundled(PRESETS) else anchored(file.scenario, path.parent)
        shared = keys(file.set, file.quick.set if quick else {}) | given
        base, cells, own = Scenario.read(origin).changed(shared), dict[str, Cell](), list[set[str]]()
        if file.needs_endpoint and not quick and base.model_roles and not base.model.base_url:
            raise InputError(f"The study '{path.stem}' runs on your endpoint. Give --base-url, or try it with --quick.")
        listed = file.cells or (CellSettings.model_construct(name="", set={}, quick={}),)
        points = _points((quick and file.quick.grid) or file.grid)
        for point, each in product(points, listed):
            name, changes = _named(each.name, point), keys(point, each.set, each.quick if quick else {})
            if "seed" in changes or any(key.startswith("budget.") for key in changes):
                raise InputError(
                    f"{source}, cell '{name}': seeds and the budget are shared by all cells. Move it to [set]."
                )
            if slug(name).lower() in (slug(other).lower() for other in cells):
                raise InputError(f"{source}: two cells are named like '{name}'. Rename one.")
            try:
                scenario = base.changed(changes).checked()
                schedule = each.schedule
                if schedule and schedule not in SOLVED:
                    schedule = given_schedule(anchored(schedule, path.parent), scenario, warnings)
            except InputError as error:
                raise InputError(f"{source}, cell '{name}': {error}") from None
            runs = [other.name for other in listed if not other.schedule]
            if each.around and (each.around not in runs or each.schedule not in ("saez", "grid")):
                raise InputError(
                    f"{source}, cell '{name}': `around` names a cell with no schedule, for `saez` or `grid`."
                )
            reference = file.reference or listed[0].name
            reference = _named(reference, point) if file.cells else reference or _named("", points[0])
            cells[name] = Cell(name, scenario, schedule, each.around and _named(each.around, point), reference)
            own.append(set(changes))
        if missing := [cell.reference for cell in cells.values() if cell.reference not in cells]:
            raise InputError(f"{source}: the reference '{missing[0]}' is not a cell. {suggest(missing[0], cells)}")
        warnings += [
            f"Every cell sets {key} itself, so the value given for it is not used."
            for key in given
            if all(key in each for each in own)
        ]
        count = seeds if seeds is not None else file.quick.seeds if quick else file.seeds
        return cls(path.stem, file, base, cells, count, warnings)
