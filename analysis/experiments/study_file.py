"""A study file, and the cells that it spells out."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import reduce
from itertools import product
from pathlib import Path
from typing import Annotated, Any, Self, cast

from pydantic import Field

from ...agents.roles import ROLES
from ...graph.scenario import PRESETS, Overrides, Scenario, flattened, overridden, with_paths_from
from ...tools.errors import InputError, suggest
from ...tools.io.files import bundled, locate, read_toml, resolved_against
from ...tools.settings import Section, validated
from ...tools.tax import Schedule
from ..execution.experiment import require_few_enough
from ..measures import MEASURES
from .trials import AROUND, SOLVED, checked_seeds, given_schedule, in_one_year, slug

STUDIES = Path(__file__).parents[1] / "studies"
MAX_CELLS = 1_000
Keys = Annotated[dict[str, Any], Field(default_factory=dict[str, Any])]


class CellSettings(Section):
    """One of a file's `[[cells]]`."""

    name: str = Field(min_length=1, max_length=100)
    set: Keys
    quick: Keys
    schedule: str | None = None
    around: str | None = None


_NO_CELL = CellSettings.model_construct(name="", set={}, quick={})
"""Stands in for the cells of a study that has only a grid."""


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


@dataclass(frozen=True)
class Cell:
    """One variant of the scenario, and the name of the cell that it is compared with."""

    name: str
    scenario: Scenario
    schedule: Schedule | str | None
    around: str | None
    reference: str
    sets_kind_of: frozenset[str]
    """The roles whose kind the cell or the grid sets. An agent from Python leaves those alone."""
    across_grid: str
    """The name that it shares with the cells at the grid's other points."""

    @property
    def open_roles(self) -> set[str]:
        """The roles in which an agent from Python would play."""
        if self.schedule is None:
            return self.scenario.kinds.keys() - self.sets_kind_of
        return in_one_year(self.scenario).kinds.keys() - self.sets_kind_of - {"planner"}


def _points(grid: Overrides) -> list[dict[str, Any]]:
    axes, size = flattened(grid), 1
    for key, values in axes.items():
        if not isinstance(values, list) or not values:
            raise InputError(f"grid.{key} must be a list of the values to try.")
        if (size := size * len(axes[key])) > MAX_CELLS:
            raise InputError(
                f"The grid has more than the limit of {MAX_CELLS:,} cells. Split the study."
            )
    return [dict(zip(axes, values, strict=True)) for values in product(*axes.values())]


def _require_within_limits(cells: int, seeds: int) -> None:
    if cells > MAX_CELLS:
        raise InputError(
            f"The study has {cells:,} cells, beyond the limit of {MAX_CELLS:,}. Split the study."
        )
    require_few_enough(cells * checked_seeds(seeds), "The study's cells and seeds")


def _other_than_taxes(point: Overrides) -> list[str]:
    return [key for key in point if key not in ("tax.rates", "tax.edges", "economy.windfall")]


def _named(cell: str, point: dict[str, Any]) -> str:
    return ", ".join(([cell] if cell else []) + [f"{key}={value}" for key, value in point.items()])


def _refuse_misplaced(values: dict[str, Any], source: str | Path) -> None:
    """The slips that TOML invites, which validation would only call unknown keys."""
    cells, shared = values.get("cells", []), values.get("set")
    if isinstance(cells, dict):
        raise InputError(f"{source}: start each cell with [[cells]], in double brackets.")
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


def _read(path: Path, source: str | Path) -> StudyFile:
    _refuse_misplaced(values := read_toml(path), source)
    file = validated(StudyFile, values, str(source))
    if unknown := [name for name in file.measures if name not in MEASURES]:
        raise InputError(
            f"{source}: there is no measure '{unknown[0]}'. {suggest(unknown[0], MEASURES)}"
        )
    if not (file.cells or file.grid):
        raise InputError(f"{source} has neither a [grid] nor [[cells]]. Add one of them.")
    if file.responses and len(_points(file.grid)) < 3:
        raise InputError(
            f"{source}: `responses` needs a [grid] of three points or more, which varies both the "
            "marginal rate and the rebate."
        )
    return file


def _keys(folder: Path, *tables: Overrides) -> dict[str, Any]:
    """The tables of a file in that folder, as dotted keys. Later ones win."""
    return reduce(overridden, (with_paths_from(folder, table) for table in tables))


def _changes(folder: Path, point: Overrides, cell: CellSettings, quick: bool) -> dict[str, Any]:
    own = _keys(folder, cell.set, cell.quick if quick else {})
    if both := [key for key in own if key in point]:
        raise InputError(f"it sets {both[0]}, which the grid varies. Keep one of the two.")
    changes = _keys(folder, point) | own
    if "seed" in changes or any(key.startswith("budget.") for key in changes):
        raise InputError("seeds and the budget are shared by all cells. Move it to [set].")
    return changes


def _schedule(
    cell: CellSettings, file: StudyFile, scenario: Scenario, folder: Path, warnings: list[str]
) -> Schedule | str | None:
    plain_runs = [other.name for other in file.cells if not other.schedule] if cell.around else []
    if cell.around and cell.schedule not in AROUND:
        raise InputError('`around` needs schedule = "saez" or "grid".')
    if cell.around and cell.around not in plain_runs:
        raise InputError(
            "`around` must name another cell, which has no schedule. "
            f"{suggest(cell.around, plain_runs)}"
        )
    if cell.schedule and cell.schedule not in SOLVED:
        return given_schedule(resolved_against(cell.schedule, folder), scenario, warnings)
    return cell.schedule


def _reference(file: StudyFile, point: dict[str, Any], first_point: dict[str, Any]) -> str:
    """Where cells are crossed with a grid, each point of the grid has a reference of its own."""
    if file.cells:
        return _named(file.reference or file.cells[0].name, point)
    return file.reference or _named("", first_point)


@dataclass(frozen=True)
class StudyDesign:
    """A study file with its grid and its cells spelt out."""

    name: str
    file: StudyFile
    quick: bool
    base: Scenario
    cells: dict[str, Cell]
    seeds: int
    warnings: list[str]

    @classmethod
    def load(
        cls,
        source: str | Path,
        overrides: Overrides | None = None,
        seeds: int | None = None,
        quick: bool = False,
    ) -> Self:
        """Later keys win: scenario, `set`, `quick.set`, caller, grid, cell, its `quick`."""
        path = locate(source, STUDIES, "The study")
        file, folder = _read(path, source), path.parent
        given = flattened(overrides or {})
        origin = (
            file.scenario
            if file.scenario in bundled(PRESETS)
            else resolved_against(file.scenario, folder)
        )
        base = Scenario.read(origin)
        try:
            base = base.changed(
                overridden(_keys(folder, file.set, file.quick.set if quick else {}), given)
            )
        except InputError as error:
            raise InputError(f"{source}{' with --set' if given else ''}: {error}") from None
        points = _points((quick and file.quick.grid) or file.grid)
        if seeds is None:
            seeds = file.quick.seeds if quick else file.seeds
        _require_within_limits(len(points) * max(len(file.cells), 1), seeds)
        cells: dict[str, Cell] = {}
        folder_names: set[str] = set()
        warnings: list[str] = []
        unused = list(given)
        for point, each in product(points, file.cells or [_NO_CELL]):
            name = _named(each.name, point)
            if (folder_name := slug(name).lower()) in folder_names:
                raise InputError(f"{source}: two cells are named like '{name}'. Rename one.")
            folder_names.add(folder_name)
            try:
                changes = _changes(folder, point, each, quick)
                scenario = base.changed(changes).checked()
                schedule = _schedule(each, file, scenario, folder, warnings)
            except InputError as error:
                raise InputError(f"{source}, cell '{name}': {error}") from None
            around = each.around and _named(each.around, point)
            reference = _reference(file, point, points[0])
            roles = frozenset(role.name for role in ROLES.values() if role.kind_key in changes)
            cells[name] = Cell(name, scenario, schedule, around, reference, roles, each.name)
            unused = [key for key in unused if key in changes]
        if missing := [cell.reference for cell in cells.values() if cell.reference not in cells]:
            raise InputError(
                f"{source}: the reference '{missing[0]}' is not a cell. "
                f"{suggest(missing[0], cells)}"
            )
        warnings += [
            f"Every cell sets {key} itself, so the value given for it is not used."
            for key in unused
        ]
        warnings += [
            f"No cell has an installed agent that takes {key}."
            for key in base.unused_options
            if all(key in cell.scenario.unused_options for cell in cells.values())
        ]
        if file.responses and (other := _other_than_taxes(points[0])):
            raise InputError(
                f"{source}: `responses` follows the same workers over the grid, which may vary "
                f"only tax.rates, tax.edges and economy.windfall. Move {other[0]} to the cells."
            )
        return cls(path.stem, file, quick, base, cells, seeds, warnings)

    @property
    def title(self) -> str:
        """What the study's folder is said to hold."""
        return f"the study '{self.name}'" + (" at its quick size" if self.quick else "")

    def varied_keys(self) -> list[str]:
        """The scenario keys in which the cells differ."""
        flats = [cell.scenario.flat() for cell in self.cells.values()]
        keys = dict.fromkeys(key for flat in flats for key in flat)
        return [key for key in keys if any(flat.get(key) != flats[0].get(key) for flat in flats)]

    def require_part_for(self, roles: Iterable[str]) -> None:
        """Refuse an agent from Python that would play in no cell."""
        for role in roles:
            if role not in ROLES:
                raise InputError(f"agents: '{role}' is not a role. {suggest(role, ROLES)}")
            if not any(role in cell.open_roles for cell in self.cells.values()):
                raise InputError(
                    f"agents: your {role} would play in no cell. It needs one in which a {role} "
                    f"acts, and which does not set {ROLES[role].kind_key}."
                )

    def require_endpoint(self, passed: Iterable[str] = ()) -> None:
        """At full size, the embedded model would take weeks. `passed` roles do not need it."""
        embeds = any(
            cell.scenario.model_of(role).is_embedded
            for cell in self.cells.values()
            for role in set(cell.scenario.model_roles) - (cell.open_roles & set(passed))
        )
        if self.file.needs_endpoint and not self.quick and embeds:
            raise InputError(
                f"The study '{self.name}' runs on your endpoint. Give --base-url, or try it with "
                "--quick."
            )
