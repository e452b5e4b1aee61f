"""A scenario with rule-based agents where it had a model."""

from collections.abc import Mapping
from typing import Any

from ...agents.roles import PLANNER, ROLES, WORKER
from ...agents.settings import Arm
from ...graph import Scenario
from ...graph.arms import keys_under
from ...graph.overrides import flattened
from ...mechanisms.rulebook import Rulebook

KIND_KEYS = tuple(role.kind_key for role in ROLES.values())
_FOR_MODELS = (
    "model.",
    "prompts.",
    "planner.model.",
    *(f"planner.{key}" for key in ("exploit", "message", "announces", "tool_rounds")),
)
"""With `planner.explore`, the starts of the keys that no rule-based agent reads."""


def recast(scenario: Scenario, kinds: Mapping[str, str]) -> Scenario:
    """The scenario with these kinds, by their keys, in the roles that no rule plays yet.

    A judge whom the scenario sets to `llm` follows the workers, unless it is given a kind.
    """
    settings = scenario.flat()
    changes: dict[str, str | None] = {
        role.kind_key: kinds[role.kind_key]
        for role in ROLES.values()
        if role.kind_key in kinds and settings.get(role.kind_key) not in role.rule_kinds
    }
    if kinds.get("workers.kind") in ROLES["worker"].rule_kinds and scenario.workers.judge == "llm":
        changes.setdefault("workers.judge", "rule")
    return scenario.changed(changes)


def _rule_form_of(arm: Arm, rulebook: Rulebook) -> dict[str, Any]:
    """An arm keeps a rule-based kind, and its fixed answers to mechanisms."""
    keys = {
        key: value
        for key, value in flattened(arm.set).items()
        if key.startswith("workers.") and "options" not in key
    }
    if keys.get("workers.kind") not in WORKER.rule_kinds:
        keys.pop("workers.kind", None)
    fixed = keys_under(arm, "answers.").items()
    keys |= {
        f"answers.{name}": value for name, value in fixed if name in rulebook.answers["worker"]
    }
    return arm.model_dump() | {"set": keys}


def rule_form(scenario: Scenario) -> Scenario:
    """Workers learn by trial and error, the planner searches, and the rest is rational.

    The keys that only a model would heed go back to their defaults, so two scenarios that differ
    in nothing else have one rule form.
    """
    kinds = {role.kind_key: next(iter(role.rule_kinds)) for role in ROLES.values()}
    kinds[PLANNER.kind_key] = "search" if scenario.planner.sees == "workers" else "tracker"
    rulebook = Rulebook(scenario.built_mechanisms())
    for_models = [
        key
        for key in scenario.flat()
        if key.startswith(_FOR_MODELS) or key == "planner.explore"
        if not (rulebook.may_ask_model and "model." in key)  # the mechanisms keep their model
    ]
    options = [role.options_key for role in ROLES.values() if role.options_key]
    changes: dict[str, Any] = dict.fromkeys([*for_models, *options])
    changes["workers.arms"] = [_rule_form_of(arm, rulebook) for arm in scenario.workers.arms]
    if scenario.population.personas == "llm":
        changes["population.personas"] = "template"
    return recast(scenario, kinds).changed(changes)
