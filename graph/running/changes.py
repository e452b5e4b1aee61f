"""Which settings may change while a run goes on."""

import re
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

from ...models.backends.connect import found_name
from ...models.backends.embedded import full_name
from ...tools.errors import InputError
from ..overrides import IN_ARM
from ..record import Folder
from ..scenario import Scenario
from ..setup import Society

_REACH = (
    "base_url|name|provider|api_key_env|max_tokens|concurrency|timeout|retry_seconds|device|dtype"
    "|(in|out)put_price"
)
RESUMABLE_KEYS = re.compile(rf"days|budget\..*|(planner\.|{IN_ARM})?model\.({_REACH}|extra\..*)")
MODEL_KEYS = re.compile(rf"(planner\.|{IN_ARM})?model\.(name|provider|extra\..*)")


def differences(old: Scenario, new: Scenario) -> list[str]:
    """The dotted keys in which two scenarios differ."""
    before, after = old.spelt_out(), new.spelt_out()
    return [key for key in before | after if before.get(key) != after.get(key)]


def _forbidden_changes(old: Scenario, new: Scenario, answered: bool) -> list[str]:
    """The differences that would spoil a run. Once a model has answered, another would too."""
    before, after = old.spelt_out(), new.spelt_out()

    def forbidden(key: str) -> bool:
        if key.endswith("model.name"):
            return answered and bool(after.get(key)) and full_name(after[key]) != before.get(key)
        return not RESUMABLE_KEYS.fullmatch(key) or (answered and bool(MODEL_KEYS.fullmatch(key)))

    return [key for key in differences(old, new) if forbidden(key)]


def require_resumable(old: Scenario, new: Scenario, answered: bool) -> None:
    """Refuse a change of settings that a run in progress cannot take."""
    if keys := _forbidden_changes(old, new, answered):
        why = (
            "once the model has answered"
            if MODEL_KEYS.fullmatch(keys[0])
            else (
                "within a run; only days, budget.*, model.max_tokens, prices and how the model "
                "is reached can"
            )
        )
        raise InputError(f"{keys[0]} cannot change {why}. Use `fork` to go on with another value.")


def _with_new_names(before: Scenario, scenario: Scenario) -> Scenario:
    """Where no model is named, another address may mean another model."""
    for role, key in (("worker", "model.name"), ("planner", "planner.model.name")):
        was, now = before.model_of(role), scenario.model_of(role)
        if was.name and not now.name and now.address != was.address:
            scenario = scenario.changed({key: found_name(now, role == "planner")})
    return scenario


def _compared(folder: Folder, scenario: Scenario) -> tuple[Society, Society, list[str]]:
    """The run's society, the scenario's, and what keeps the one from going on as the other."""
    folder.require_unedited_scenario()
    before = folder.society()
    scenario = folder.as_when_begun(scenario).inheriting(before.scenario)
    drawn = Society.draw(_with_new_names(before.scenario, scenario))
    changed = _forbidden_changes(before.scenario, drawn.scenario, folder.has_calls())
    # Under whatever name, the run goes on with its own copy.
    if folder.began_with(scenario):
        changed = [key for key in changed if not key.endswith("prompts.pack")]
    else:
        changed.append("prompt pack")
    if before.baseline.schedule != drawn.baseline.schedule:
        changed.append("tax.baseline")
    if not changed and not (
        len(before.people) == len(drawn.people)
        and np.allclose(before.economy.skill, drawn.economy.skill)
        and np.allclose(before.economy.headcount, drawn.economy.headcount, atol=0)
    ):
        changed.append("population")
    with closing(folder.record()) as record:
        if (done := record.days_done) > scenario.days:
            changed.append(f"number of days ({done:,} are done)")
    return before, drawn, changed


def can_continue(path: str | Path, scenario: Scenario) -> bool:
    """Whether a folder's run may go on as this scenario. A damaged folder is refused."""
    return not _compared(Folder(path), scenario)[2]


def overrides_to_continue(path: str | Path, scenario: Scenario) -> dict[str, Any]:
    """The overrides that bring a folder's run to this scenario, if `resume` allows them."""
    before, drawn, changed = _compared(Folder(path), scenario)
    if changed:
        raise InputError(
            f"{path} was run with another {changed[0]}. Go back to that, move that folder away to "
            "run it afresh, or give another --out."
        )
    now = drawn.scenario.spelt_out()
    keys = [
        key
        for key in differences(before.scenario, drawn.scenario)
        if not key.endswith("prompts.pack")
    ]
    # A name that the scenario leaves open stays the one that the run found.
    return {key: now.get(key) for key in keys if now.get(key) or not key.endswith("model.name")}
