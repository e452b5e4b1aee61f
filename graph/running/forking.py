"""A new run that shares another's past, from the snapshot of some year's start."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from langchain_core.callbacks import Callbacks

from ...agents.observations import Agents
from ...agents.roles import MECHANISM, ROLES
from ...mechanisms import Mechanism
from ...models import ChatModel
from ...tools.errors import InputError, require_whole_numbers
from ...tools.settings import with_percent_signs
from ..overrides import IN_ARM, Overrides, flattened
from ..record import Layout, Record, StoredJournal
from ..results import Result, RunPath, eras_of, load_run, problem_of, stored_solution
from ..scenario import Scenario
from ..setup import NOTHING, UserObjects
from ..setup.rules import pack_names, packs_of, rulebook_of
from ..setup.seats import name_key
from ..state import State
from .changes import differences
from .provenance import require_user_objects
from .runner import Listener, run_session, warned
from .session import Session

_SHARED = re.compile(
    r"year_length|population\..*|economy\..*|tax\.(baseline|select|sheet|columns\..*|edges)"
    r"|workers\.(groups|arms|arms\.[^.]+\.share)|planner\.(sees|noise)"
)


def _with_past_shocks(before: Scenario, scenario: Scenario, year: int) -> Scenario:
    """The shocks before the fork's year stay, whether or not they are given again."""
    past = [shock for shock in before.shocks if shock.year < year]
    if other := [shock for shock in scenario.shocks if shock.year < year and shock not in past]:
        raise InputError(
            f"A shock in year {other[0].year} would change the past that this fork shares. Give "
            f"shocks from year {year} on, or fork at an earlier year."
        )
    later = [shock for shock in scenario.shocks if shock.year >= year]
    return scenario.model_copy(update={"shocks": (*past, *later)})


def _forked(before: Scenario, changes: Mapping[str, Any], year: int) -> Scenario:
    for name, role in ROLES.items():  # another kind of agent has options of its own
        if role.options_key and changes.get(role.kind_key) not in (None, before.kinds.get(name)):
            before = before.changed({role.options_key: None})
    scenario = before.changed(changes)
    if fixed := [key for key in differences(before, scenario) if _SHARED.fullmatch(key)]:
        key = next((key for key in fixed if key in changes), fixed[0])
        advice = "Start a new run."
        if key.startswith("workers.arms"):
            advice = "A fork may change what an arm sets, and not who is in it."
        if (name := key.removeprefix("economy.")) in (
            "elasticity",
            "delta",
            "spending",
            "windfall",
        ):
            name = name.replace("delta", "elasticity")
            advice = f"Give a shock instead, as in --set 'shocks=[{{year={year}, {name}=VALUE}}]'."
        raise InputError(f"{key} shaped the past that a fork shares, so it cannot change. {advice}")
    scenario = _with_past_shocks(before, scenario, year)
    if scenario.seed != before.seed and before.population.seed is None:
        # The people stay who they are.
        scenario = scenario.changed({"population.seed": before.seed})
    if "tax.rates" not in changes and before.tax.rates:
        scenario = scenario.changed(
            {"tax.rates": with_percent_signs(scenario.limits.within(before.tax.rates))}
        )
    return scenario


def _still_needed(
    parent: Result, scenario: Scenario, changes: Mapping[str, Any], user_objects: UserObjects
) -> list[str]:
    """What the parent was passed from Python, and the fork neither replaces nor does without."""
    replaced_by = {f"agents['{role}']": [ROLES[role].kind_key] for role in ROLES}
    replaced_by["model"] = ["model.name", "model.base_url", "model.provider"]
    replaced_by["planner_model"] = [f"planner.{key}" for key in replaced_by["model"]]
    used = {f"agents['{role}']" for role in scenario.kinds} | set(
        user_objects.model_arguments(scenario)
    )
    is_shared = any(
        name_key(name, scenario) == "model.name" for name in used if name.startswith("model: ")
    )
    if is_shared or ("planner_model" in used and not user_objects.planner_model):
        used.add("model")
    return [
        name
        for name in parent.manifest.passed
        if name in used and not changes.keys() & replaced_by[name]
    ]


def _roles_with_new_agents(
    parent: Result, scenario: Scenario, changes: Mapping[str, Any], user_objects: UserObjects
) -> set[str]:
    """The roles that get another agent."""
    before = parent.scenario.kinds
    by_kind = {
        role
        for role, kind in scenario.kinds.items()
        if kind != before.get(role) or ROLES[role].kind_key in changes
    }
    newly_passed = {
        role for role in user_objects.agents if f"agents['{role}']" not in parent.manifest.passed
    }
    was = parent.manifest.provenance
    by_class = {
        key.removesuffix("_agent")
        for key, name in user_objects.provenance.items()
        if was.get(key, name) != name
    }
    if any(re.match(rf"{IN_ARM}workers\.", key) for key in differences(parent.scenario, scenario)):
        by_kind |= {name for name, role in ROLES.items() if role.in_cohorts}
    return by_kind | newly_passed | by_class


def _snapshot(parent: Result, past: Record, year: int, scenario: Scenario) -> State:
    state = past.snapshot(year)
    if state is None:
        last = past.days_done // scenario.year_length
        raise InputError(
            f"{parent.path} has not reached the start of year {year}. Give a year from 0 to {last}."
        )
    if state["day"] >= scenario.days:
        raise InputError(
            f"Year {year} starts on day {state['day']}, where the run ends. Raise days, or give "
            "an earlier year."
        )
    return state


def open_fork(
    run: RunPath,
    year: int,
    out: str | Path,
    overrides: Overrides | None,
    user_objects: UserObjects = NOTHING,
    mechanisms: Sequence[Mechanism] | None = None,
) -> Session:
    """Make the folder of a fork, with its parent's past in it."""
    require_whole_numbers(year=year)
    parent, changes = load_run(run), flattened(overrides or {})
    if any(
        key.startswith("shocks") for key in changes
    ):  # even if its parent's prompts left them out
        changes = {"prompts.states_shocks": True} | changes
    models = {"model.": parent.scenario.model, "planner.model.": parent.scenario.planner.model}
    for prefix, settings in models.items():
        given = {key.removeprefix(prefix): v for key, v in changes.items() if v is not None}
        changes = {prefix + key: None for key in settings.left_behind_by(given)} | changes
    scenario = _forked(
        parent.scenario.with_mechanisms(mechanisms), changes, year
    ).with_settings_of_mechanisms()
    society = replace(parent.society, scenario=scenario)
    replaced = _roles_with_new_agents(parent, scenario, changes, user_objects)
    has_other_rules = scenario.mechanisms != parent.scenario.mechanisms
    replaced |= {MECHANISM} if has_other_rules else set[str]()
    user_objects = user_objects.with_model_for(set(parent.manifest.roles_with_model) - replaced)
    has_other_packs = "prompts.pack" in changes or pack_names(scenario) != pack_names(
        parent.scenario
    )
    pack = packs_of(scenario) if has_other_packs else parent.folder.pack()
    has_tables = rulebook_of(scenario, pack).has_tables
    with parent.reading() as past:
        state = _snapshot(parent, past, year, scenario)
        require_user_objects(
            _still_needed(parent, scenario, changes, user_objects),
            user_objects.names(scenario),
            parent.path,
        )
        state["rates"] = scenario.limits.within(state["rates"]).tolist()
        if "tax.rates" in changes:
            state["rates"], state["tax_law"]["decreed"] = list(society.start.rates), True
        if not scenario.elections.enabled:
            state["election"]["leader"] = None
        for name in ("memory", "fallback_counts"):  # a new agent has no use for its predecessor's
            state[name] = {
                key: value
                for key, value in state[name].items()
                if key.split("/")[0] not in replaced
            }
        if has_other_rules:  # as under new rates, workers forget their days
            state["tax_law"]["since_day"], state["changes"] = state["day"], {}
        if not has_tables:
            state.pop("columns", None)

        def fill(record: Record) -> None:
            record.copy_past(past, year, state["day"])
            record.add_snapshot(year, state)
            if record.layout() and not has_tables:
                record.add_layout(Layout(), {})
            StoredJournal(record).copy_past(StoredJournal(past), state["day"])
            for theirs in eras_of(past, parent.society):
                in_same_era = replace(society, shocks_so_far=theirs.shocks_so_far)
                solution = stored_solution(past, theirs)
                if solution and problem_of(in_same_era) == problem_of(theirs):
                    record.add_solution(in_same_era, solution.model_dump())

        guided_past = year > 0 and parent.manifest.guided
        return Session.create(
            society,
            pack,
            out,
            user_objects,
            fill,
            guided_past,
            parent=parent.manifest.id,
            first_year=year,
        )


def fork(
    run: RunPath,
    year: int,
    out: str | Path,
    overrides: Overrides | None = None,
    *,
    model: ChatModel | None = None,
    planner_model: ChatModel | None = None,
    agents: Agents | None = None,
    mechanisms: Sequence[Mechanism] | None = None,
    on_event: Listener | None = None,
    callbacks: Callbacks = None,
) -> Result:
    """A new run that shares the years before `year`.

    `tax.rates` sets that year's rates in the planner's place.
    """
    session = open_fork(
        run, year, out, overrides, UserObjects(model, planner_model, agents or {}), mechanisms
    )
    return warned(run_session(session, on_event, callbacks))
