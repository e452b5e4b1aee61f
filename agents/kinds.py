"""From a role and a kind to an agent: built in, or registered by an installed package."""

from collections.abc import Callable
from copy import deepcopy
from importlib.metadata import EntryPoints, entry_points
from inspect import signature

from ..models import Asker
from ..tools.economy import Economy
from ..tools.errors import InputError, suggest
from .llm.agents import Analyst, PromptedAgent
from .llm.copier import Copier
from .llm.human import Human
from .llm.prompting import PromptBuilder
from .observations import Agent
from .roles import LEARNING_RULES, PLANNER, Role
from .settings import RoleSettings


def _installed(role: Role) -> EntryPoints:
    return entry_points(group=f"llm_economist.{role.name}s")


def _does_not_load(role: Role, kind: str, error: Exception) -> InputError:
    return InputError(f"The installed {role.name} '{kind}' does not load: {error!r}.")


def _maker(role: Role, kind: str) -> Callable[..., Agent]:
    try:
        return _installed(role)[kind].load()
    except Exception as error:
        raise _does_not_load(role, kind, error) from error


def check_kind(role: Role, kind: str, settings: RoleSettings) -> None:
    """Refuse a kind that is neither built in nor installed, or options that it does not take."""
    sees = settings.planner.sees
    for needed, kinds in LEARNING_RULES.items() if role is PLANNER else ():
        if kind in kinds and needed != sees:
            raise InputError(
                f"The planner `{kind}` needs to see the {needed}, and here planner.sees is "
                f"'{sees}'. Use `{'` or `'.join(LEARNING_RULES[sees])}`."
            )
    if kind in role.built_in_kinds:
        return
    if kind not in (installed := _installed(role).names):
        advice = suggest(kind, [*role.built_in_kinds, *installed])
        raise InputError(f"{role.kind_key}: there is no kind '{kind}'. {advice}")
    takes = signature(_maker(role, kind))
    try:
        takes.bind(**role.options_in(settings))
    except TypeError as error:
        raise InputError(
            f"{role.options_key} do not fit the {role.name} '{kind}' ({error}). It takes "
            f"{', '.join(takes.parameters) or 'none'}."
        ) from None


def build_agent(
    role: Role, kind: str, economy: Economy, prompts: PromptBuilder, asker: Asker | None
) -> Agent:
    """The agent of that kind. An installed one's entry point is called with its options.

    Only a kind that asks a model or a person needs the asker.
    """
    if kind in role.rule_kinds:
        return role.rule_kinds[kind](economy, prompts.settings)
    if kind == "copier" and kind in role.prompted_kinds:
        return PromptedAgent(role, role.template, prompts, Copier(prompts.settings.year_length))
    if asker and kind in role.prompted_kinds:
        if kind == "analyst":
            return Analyst(role, "analyst", prompts, asker)
        respondent = Human(asker.context) if kind == "human" else asker
        return PromptedAgent(role, role.template, prompts, respondent)
    make = _maker(role, kind)
    try:
        return make(**deepcopy(role.options_in(prompts.settings)))
    except Exception as error:
        raise _does_not_load(role, kind, error) from error
