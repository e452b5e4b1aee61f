"""Where each cell's runs lie, and the jobs that make them. Cells that are alike may share runs."""

import json
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

from ...agents.roles import ROLES
from ...graph import Scenario, load_run
from ...tools.io.schedules import current_law, starting_schedule
from ..claims.rule_form import rule_form
from ..execution.batches import Plan
from ..execution.jobs import Job
from ..experiments.trials import in_one_year, slug, tax_years, trial
from ..measures import scored_schedule
from .design import Cell, StudyDesign


@dataclass(frozen=True, eq=False)
class Series:
    """A cell's runs, of which there is one for each seed."""

    cell: Cell
    folder: Path
    prefix: str
    """A run's folder is named by this and its seed."""
    around: "Series | None"
    passed: frozenset[str]
    """The roles in which an agent from Python plays."""

    @cached_property
    def scenario(self) -> Scenario:
        """That of its first seed, but for the rates of a cell with a schedule."""
        return self.cell.scenario if self.cell.schedule is None else in_one_year(self.cell.scenario)

    @cached_property
    def is_rule_based(self) -> bool:
        """Whether only the built-in rules play."""
        has_others = self.scenario.roles_whose_kind(lambda role, kind: kind not in role.rule_kinds)
        is_own = not (has_others or self.passed or self.scenario.model_roles)
        return is_own and (self.around is None or self.around.is_rule_based)

    @cached_property
    def identity(self) -> str:
        """It is the same for two series whose runs would be."""
        scenario = rule_form(self.scenario) if self.is_rule_based else self.scenario
        around = self.around and self.around.identity
        parts = [scenario.flat(), repr(self.cell.schedule), around, sorted(self.passed)]
        return json.dumps(parts, sort_keys=True)

    def runs_a_seed(self) -> int:
        """The most runs of `scenario` that one seed takes."""
        tax = self.scenario.tax
        start = starting_schedule(tax, current_law(tax)) if self.around else None
        return tax_years(self.cell.schedule, self.scenario, start, None)

    def _place(self, seed: int) -> Path:
        return self.folder / f"{self.prefix}-{seed}"

    def plan(self, seed: int) -> Plan:
        """The stages of jobs for one seed."""
        cell, start = self.cell, None
        scenario = cell.scenario.changed({"seed": seed})
        if cell.schedule is None:
            yield [Job(scenario, self._place(seed), keeps_kind_of=cell.sets_kind_of)]
            return
        if self.around:
            yield from self.around.plan(seed)
            start = scored_schedule(load_run(self.around._place(seed)))
        for jobs in trial(cell.schedule, scenario, self._place(seed), start, None):
            yield [
                replace(job, keeps_kind_of=job.keeps_kind_of | cell.sets_kind_of) for job in jobs
            ]


@dataclass
class SeriesCache:
    """Gives each cell its series. That of an earlier cell serves every later one like it."""

    passed: Collection[str] = ()
    """The roles for which the caller has agents."""
    _known: dict[str, Series] = field(default_factory=dict[str, Series])

    def _series(
        self, cells: Mapping[str, Cell], folder: Path, prefix: str, shares: bool
    ) -> dict[str, Series]:
        made: dict[str, Series] = {}
        for cell in sorted(cells.values(), key=lambda c: c.around is not None):
            around = made[cell.around] if cell.around else None
            passed = frozenset(cell.open_roles & set(self.passed))
            series = Series(cell, folder / slug(cell.name), prefix, around, passed)
            made[cell.name] = self._known.setdefault(series.identity, series) if shares else series
        return {name: made[name] for name in cells}

    def own(self, design: StudyDesign, folder: Path, shares: bool) -> dict[str, Series]:
        """Each cell's series, with the agents that the study names."""
        return self._series(design.cells, folder, "seed", shares)

    def by_rules(
        self, design: StudyDesign, as_run: Mapping[str, Series], folder: Path
    ) -> dict[str, Series]:
        """The same with rule-based agents, for the cells that a claim is about."""
        wanted = {
            name
            for claim in design.file.claims
            for condition in claim.conditions
            for name in condition.cells
        }
        cells = [design.cells[name] for name in design.cells if name in wanted]
        cells += [design.cells[cell.around] for cell in cells if cell.around]
        for cell in cells:
            if as_run[cell.name].is_rule_based:
                self._known.setdefault(as_run[cell.name].identity, as_run[cell.name])
        forms = {
            cell.name: replace(
                cell, scenario=rule_form(cell.scenario), sets_kind_of=frozenset(ROLES)
            )
            for cell in cells
        }
        return self._series(forms, folder, "rules-seed", shares=True)
