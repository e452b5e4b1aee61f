"""A new run that shares another's past, from the snapshot of some year's start."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from langchain_core.callbacks import Callbacks
from langchain_core.language_models import BaseChatModel

from ..prompts import load_pack
from ..tools.errors import InputError
from .cast import Passed
from .changes import differences
from .record.journal import StoredJournal
from .record.store import Record
from .result import Result, RunPath, load_run
from .runner import Listener, drive
from .scenario import KIND_KEYS, Overrides, Scenario, flattened
from .session import Session, require_passed
from .yardsticks import problem_of

_SHARED = re.compile(r"year_length|population\..*|economy\..*|tax\.(baseline|edges)|workers\.groups")


def _replaced(needed: list[str], changes: Mapping[str, Any]) -> list[str]:
    """What the parent was passed and the fork still needs."""
    keys = {f"agents['{role}']": [key] for role, key in KIND_KEYS.items()}
    keys["model"] = ["model.name", "model.base_url"]
    keys["planner_model"] = ["planner.model.name", "planner.model.base_url"]
    return [name for name in needed if not changes.keys() & keys.get(name, ())]


def _used(name: str, scenario: Scenario, passed: Passed) -> bool:
    slots = passed.slots(scenario)
    if name == "model":
        return any(slot == "model" or not passed.planner_model for slot in slots)
    return name in slots or name in (f"agents['{role}']" for role in scenario.kinds)


def _within(scenario: Scenario, rates: Sequence[float]) -> list[float]:
    return [float(min(max(rate, scenario.tax.min_rate), scenario.tax.max_rate)) for rate in rates]


def open_fork(run: RunPath, year: int, out: str | Path, overrides: Overrides | None, passed: Passed) -> Session:
    parent, changes = load_run(run), flattened(overrides or {})
    before = parent.scenario
    for prefix in ("model.", "planner.model."):  # another endpoint serves its own model
        if changes.get(f"{prefix}base_url") not in (None, before.flat().get(f"{prefix}base_url")):
            changes.setdefault(f"{prefix}name", None)
    scenario = before.changed(changes)
    if fixed := [key for key in differences(before, scenario) if _SHARED.fullmatch(key)]:
        raise InputError(f"{fixed[0]} shaped the past that a fork shares, so it cannot change. Start a new run.")
    if scenario.seed != before.seed and before.population.seed is None:
        scenario = scenario.changed({"population.seed": before.seed})  # the people stay who they are
    if "tax.rates" not in changes and before.tax.rates:
        scenario = scenario.changed({"tax.rates": [f"{rate}%" for rate in _within(scenario, before.tax.rates)]})
    day = year * scenario.year_length
    with parent.reading() as past:
        state, last = past.snapshot(year), past.days_done // scenario.year_length
        if state is None:
            raise InputError(f"{parent.path} has not reached the start of year {year}. Give a year from 0 to {last}.")
        if day >= scenario.days:
            raise InputError(
                f"Year {year} starts on day {day}, where the run ends. Raise days, or give an earlier year."
            )
        society = replace(parent.society, scenario=scenario)
        state["rates"] = _within(scenario, state["rates"])
        if "tax.rates" in changes:
            state |= {"rates": list(society.start.rates), "decreed": True}
        if not scenario.elections.enabled:
            state["leader"] = None
        needed = _replaced(parent.manifest.passed, changes)
        require_passed([name for name in needed if _used(name, scenario, passed)], passed.names(scenario), parent.path)
        # A new agent has no use for its predecessor's memory.
        changed = {
            role
            for role, kind in scenario.kinds.items()
            if kind != before.kinds.get(role) or KIND_KEYS[role] in changes
        }
        changed |= {role for role in passed.agents if f"agents['{role}']" not in parent.manifest.passed}
        state["memory"] = {key: value for key, value in state["memory"].items() if key.split("/")[0] not in changed}
        state["tallies"] = {key: value for key, value in state["tallies"].items() if key.split("/")[0] not in changed}

        def fill(record: Record) -> None:
            record.copy_past(past, year, day)
            record.add_snapshot(year, state)
            StoredJournal(record).copy_past(StoredJournal(past), day)
            if solved := past.fact(problem_of(society)):
                record.set_fact(problem_of(society), solved)

        pack = load_pack(scenario.prompts.pack) if "prompts.pack" in changes else parent.folder.pack()
        return Session.create(society, pack, out, passed, fill, parent=parent.manifest.id, first_year=year)


def fork(
    run: RunPath,
    year: int,
    out: str | Path,
    overrides: Overrides | None = None,
    *,
    model: BaseChatModel | None = None,
    planner_model: BaseChatModel | None = None,
    agents: Mapping[str, Any] | None = None,
    on_event: Listener | None = None,
    callbacks: Callbacks = None,
) -> Result:
    """A new run that shares the years before `year`. `tax.rates` sets that year's rates in the planner's place."""
    session = open_fork(run, year, out, overrides, Passed(model, planner_model, agents or {}))
    return drive(session, on_event, callbacks)
