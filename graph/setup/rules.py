"""A scenario's prompts and rulebook, for the whole economy and for each arm."""

from typing import Any

from ...agents.llm.additions import Additions
from ...agents.llm.prompting import PromptBuilder
from ...agents.roles import ROLES
from ...agents.settings import Arm
from ...mechanisms import Mechanism
from ...mechanisms.announcements import Announcements
from ...mechanisms.rulebook import Rulebook
from ...prompts.loader import load_pack
from ...prompts.pack import Pack
from ...tools.errors import InputError, suggest
from ..arms import keys_under
from ..scenario import Scenario
from .society import Society


def pack_names(scenario: Scenario) -> dict[int | None, str]:
    """The scenario's pack under None, and those of its arms under their places."""
    of_arms = {
        place: keys_under(arm, "prompts.") for place, arm in enumerate(scenario.workers.arms)
    }
    return {None: scenario.prompts.pack} | {
        place: str(keys["pack"]) for place, keys in of_arms.items() if "pack" in keys
    }


def packs_of(scenario: Scenario) -> Pack:
    """The scenario's pack, with those of its arms."""
    packs = {place: load_pack(name) for place, name in pack_names(scenario).items()}
    return packs[None].with_arms(
        {place: pack for place, pack in packs.items() if place is not None}
    )


def _announcements(scenario: Scenario) -> list[Mechanism]:
    planner = scenario.planner
    return (
        [Announcements(fixed=planner.message or "")] if planner.announces or planner.message else []
    )


def fixed_answers(arm: Arm, rulebook: Rulebook) -> dict[str, Any]:
    """The answers that an arm gives for its workers."""
    fixed, known = keys_under(arm, "answers."), rulebook.answers["worker"]
    for name, value in fixed.items():
        where = f"The arm '{arm.name}' sets answers.{name}"
        if name not in known:
            advice = suggest(name, known) if known else "Add the mechanism or the pack that does."
            raise InputError(f"{where}, for which nothing asks the workers. {advice}")
        try:
            fixed[name] = known[name].checked(value)
        except ValueError as error:
            raise InputError(f"{where}, but {error}.") from None
    return fixed


def rulebook_of(scenario: Scenario, pack: Pack) -> Rulebook:
    """That of the whole economy. Making it refuses all that can be refused before a run."""
    mechanisms = [*scenario.built_mechanisms(), *_announcements(scenario)]
    rulebook = Rulebook(mechanisms, [pack, *pack.of_arms.values()])
    for arm in scenario.workers.arms:
        fixed_answers(arm, rulebook)
    for role in ROLES.values():
        rulebook.require_known_variables(role.name, role.template)
    return rulebook


def prompt_builder(
    society: Society, pack: Pack, rulebook: Rulebook | None = None, arm: Arm | None = None
) -> PromptBuilder:
    """What turns observations into prompts, for an arm or else for the whole economy."""
    scenario, currency = society.scenario, society.baseline.currency
    rulebook = rulebook or Rulebook(_announcements(scenario), [pack])
    if arm is None:
        return PromptBuilder(pack, currency, scenario, Additions(rulebook))
    pack = pack.of_arms.get(scenario.workers.all_arms.index(arm), pack)
    additions = Additions(Rulebook(rulebook.mechanisms, [pack]), fixed_answers(arm, rulebook))
    return PromptBuilder(pack, currency, scenario.in_arm(arm), additions)
