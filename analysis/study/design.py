"""The cells that a study file spells out."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import product
from pathlib import Path
from typing import Any, Self

from ...agents.roles import ROLES
from ...graph.overrides import Overrides, flattened, overridden, urls_in, with_paths_from
from ...graph.scenario import PRESETS, Scenario
from ...graph.setup import NOTHING
from ...mechanisms import Mechanism
from ...tools.errors import InputError, suggest
from ...tools.io.files import bundled, locate, read_toml, resolved_against
from ...tools.tax import Schedule
from ..claims.catalogue import Catalogue
from ..claims.figures import Measure
from ..claims.statements import require_testable
from ..execution.experiment import require_few_enough
from ..execution.manifest import Definitions, defaults_in
from ..experiments.trials import AROUND, SOLVED, checked_seeds, given_schedule, in_one_year, slug
from .file import CellSettings, StudyFile, Test, study_in
from .points import MAX_CELLS, Point, points_of

STUDIES = Path(__file__).parents[1] / "studies"
_NO_CELL = CellSettings.model_construct(name="", set={}, quick={})
"""Stands in for the cells of a study that has only a grid."""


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
    tests: tuple[Test, ...] = ()
    """The scorecard's tests that read its runs."""

    @property
    def open_roles(self) -> set[str]:
        """The roles in which an agent from Python would play."""
        if self.schedule is None:
            return self.scenario.kinds.keys() - self.sets_kind_of
        return in_one_year(self.scenario).kinds.keys() - self.sets_kind_of - {"planner"}


def _require_within_limits(cells: int, seeds: int) -> None:
    if cells > MAX_CELLS:
        raise InputError(
            f"The study has {cells:,} cells, beyond the limit of {MAX_CELLS:,}. Split the study."
        )
    require_few_enough(cells * checked_seeds(seeds), "The study's cells and seeds")


def _other_than_taxes(point: Overrides) -> list[str]:
    return [key for key in point if key not in ("tax.rates", "tax.edges", "economy.windfall")]


def _require_fitting(file: StudyFile, source: str | Path) -> None:
    """Refuse what the file asks of cells that it does not have."""
    points = points_of(file)
    if file.responses and len(points) < 3:
        raise InputError(
            f"{source}: `responses` needs a [grid] of three points or more, which varies both the "
            "marginal rate and the rebate."
        )
    if file.claims:
        _require_within_limits(len(points) * max(len(file.cells), 1), 1)
        pairs = product(points, file.cells or [_NO_CELL])
        try:
            require_testable(file.claims, {point.name_of(cell.name) for point, cell in pairs})
        except InputError as error:
            raise InputError(f"{source}: {error}") from None


def _require_measures(file: StudyFile, catalogue: Catalogue, source: str | Path) -> None:
    named = [(name, "") for name in file.measures]
    named += [
        (part.measure, f"claim '{claim.name}': ")
        for claim in file.claims
        for part in claim.conditions
    ]
    for name, where in named:
        try:
            catalogue.function(name)
        except InputError as error:
            raise InputError(f"{source}: {where}{error}") from None


def spelt_plainly(cell: str) -> str:
    """A cell's name as it is easily typed in a key, as in cells.second-model.model.base_url."""
    return re.sub(r"[\s_-]+", "-", cell.strip("\"' ")).lower()


def split_by_cell(
    given: Overrides, cells: Iterable[str]
) -> tuple[dict[str, Any], dict[str, dict[str, Any]]]:
    """The caller's keys that are for all cells, and those that start with `cells.NAME.`."""
    shared, by_cell = dict[str, Any](), {name: dict[str, Any]() for name in cells}
    for key, value in given.items():
        if not key.startswith("cells."):
            shared[key] = value
            continue
        parts = key.split(".")[1:]  # of which a name with dots takes several
        readings = {
            spelt_plainly(".".join(parts[:count])): ".".join(parts[count:])
            for count in range(1, len(parts))
        }
        if not (named := [name for name in by_cell if spelt_plainly(name) in readings]):
            raise InputError(
                f"'{key}' names no cell and key, as cells.NAME.model.base_url would. "
                + (
                    suggest(parts[0], map(spelt_plainly, by_cell))
                    if by_cell
                    else "It has no [[cells]]."
                )
            )
        name = max(named, key=len)
        by_cell[name][readings[spelt_plainly(name)].removeprefix("set.")] = value
    return shared, by_cell


def _keys(folder: Path, *tables: Overrides) -> dict[str, Any]:
    """The tables of a file in that folder, as dotted keys. Later ones win."""
    return reduce(overridden, (with_paths_from(folder, table) for table in tables))


def _changes(
    folder: Path, point: Overrides, cell: CellSettings, quick: bool, callers: Overrides
) -> dict[str, Any]:
    cell_keys = overridden(_keys(folder, cell.set, cell.quick if quick else {}), callers)
    if both := [key for key in cell_keys if key in point]:
        raise InputError(f"it sets {both[0]}, which the grid varies. Keep one of the two.")
    changes = _keys(folder, point) | cell_keys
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


def _reference(file: StudyFile, point: Point, first_point: Point) -> str:
    """Where cells are crossed with a grid, each point of the grid has a reference of its own."""
    if file.cells:
        return point.name_of(file.reference or file.cells[0].name)
    return file.reference or first_point.name_of("")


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
    definitions: Definitions
    catalogue: Catalogue

    @classmethod
    def load(
        cls,
        source: str | Path,
        overrides: Overrides | None = None,
        seeds: int | None = None,
        quick: bool = False,
        definitions: Definitions | None = None,
        mechanisms: Sequence[Mechanism] | None = None,
        measures: Mapping[str, Measure] | None = None,
    ) -> Self:
        """Later keys win: scenario, `set`, `quick.set`, caller, grid, cell, its `quick`.

        Last come the caller's keys for that cell.
        """
        path = locate(source, STUDIES, "The study")
        definitions, folder = definitions or Definitions(), path.parent
        file = study_in(definitions.read(path) if folder == STUDIES else read_toml(path), source)
        _require_fitting(file, source)
        names = [cell.name for cell in file.cells]
        given, for_cells = split_by_cell(flattened(overrides or {}), names)
        if file.scenario in bundled(PRESETS):
            base = definitions.preset(file.scenario)
        else:
            base = Scenario.read(resolved_against(file.scenario, folder))
        base = base.with_consent(urls_in(overrides))
        keys = overridden(_keys(folder, file.set, file.quick.set if quick else {}), given)
        # The caller's mechanisms join the file's list, and then take its keys for their settings.
        settings_keys = {key: keys.pop(key) for key in list(keys) if key.startswith("mechanisms.")}
        try:
            base = (
                base.changed_by_others(keys)
                .with_mechanisms(mechanisms)
                .changed_by_others(settings_keys)
            )
        except InputError as error:
            raise InputError(f"{source}{' with --set' if given else ''}: {error}") from None
        points = points_of(file, quick)
        if seeds is None:
            seeds = file.quick.seeds if quick else file.seeds
        _require_within_limits(len(points) * max(len(file.cells), 1), seeds)
        cells: dict[str, Cell] = {}
        folder_names: set[str] = set()
        warnings: list[str] = []
        unused = list(given)
        for point, settings in product(points, file.cells or [_NO_CELL]):
            name = point.name_of(settings.name)
            if (folder_name := slug(name).lower()) in folder_names:
                raise InputError(f"{source}: two cells are named like '{name}'. Rename one.")
            folder_names.add(folder_name)
            try:
                changes = _changes(
                    folder, point.keys, settings, quick, for_cells.get(settings.name, {})
                )
                scenario = base.changed_by_others(changes).checked()
                schedule = _schedule(settings, file, scenario, folder, warnings)
            except InputError as error:
                raise InputError(f"{source}, cell '{name}': {error}") from None
            around = settings.around and point.name_of(settings.around)
            reference = _reference(file, point, points[0])
            roles = frozenset(role.name for role in ROLES.values() if role.kind_key in changes)
            cells[name] = Cell(
                name, scenario, schedule, around, reference, roles, settings.name, point.tests
            )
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
        if file.responses and (other := _other_than_taxes(points[0].keys)):
            raise InputError(
                f"{source}: `responses` follows the same workers over the grid, which may vary "
                f"only tax.rates, tax.edges and economy.windfall. Move {other[0]} to the cells."
            )
        catalogue = Catalogue(tuple(cell.scenario for cell in cells.values()), measures or {})
        _require_measures(file, catalogue, source)
        return cls(path.stem, file, quick, base, cells, seeds, warnings, definitions, catalogue)

    @classmethod
    def for_folder(
        cls,
        out: str | Path,
        source: str | Path,
        overrides: Overrides,
        seeds: int | None,
        quick: bool,
        mechanisms: Sequence[Mechanism] | None = None,
        measures: Mapping[str, Measure] | None = None,
    ) -> Self:
        """The study as it was when it began in `out`, or as it is today."""
        return cls.load(
            source,
            defaults_in(out) | dict(overrides),
            seeds,
            quick,
            Definitions.of(out),
            mechanisms,
            measures,
        )

    @property
    def title(self) -> str:
        """What the study's folder is said to hold."""
        return f"the study '{self.name}'" + (" at its quick size" if self.quick else "")

    @property
    def measures(self) -> list[str]:
        """Those that it shows: the file's, and the caller's own."""
        return self.catalogue.with_differences([*self.file.measures, *self.catalogue.passed])

    def varied_keys(self) -> list[str]:
        """The scenario keys in which the cells differ."""
        flats = [cell.scenario.spelt_out() for cell in self.cells.values()]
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

    def for_agents(self, roles: Collection[str]) -> Self:
        """Without the scorecard's vote, where a model would vote for a worker from Python."""
        if "worker" not in roles or "voter" in roles:
            return self
        cells = {
            name: cell
            for name, cell in self.cells.items()
            if not ("vote" in cell.tests and "voter" in cell.scenario.model_roles)
        }
        return replace(self, cells=cells)

    def require_endpoint(self, passed: Iterable[str] = ()) -> None:
        """At full size, the embedded model would take weeks. `passed` roles do not need it."""
        embeds = any(
            seat.model.is_embedded
            for cell in self.cells.values()
            for seat in NOTHING.asking_seats(cell.scenario)
            if seat.keeps_kind or seat.role not in cell.open_roles & set(passed)
        )
        if self.file.needs_endpoint and not self.quick and embeds:
            raise InputError(
                f"The study '{self.name}' runs on your endpoint. Give --base-url, or try it with "
                "--quick."
            )
