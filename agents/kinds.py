"""From a role and a kind to an agent: built in, or registered by an installed package."""

from importlib.metadata import EntryPoints, entry_points

from ..tools.economy import Economy
from ..tools.errors import InputError, suggest
from .llm.agents import Analyst, PromptedAgent
from .llm.copier import Copier
from .llm.human import Human
from .llm.prompting import PromptBuilder
from .models import Asker
from .observations import Agent
from .roles import Role


def _installed(role: Role) -> EntryPoints:
    return entry_points(group=f"llm_economist.{role.name}s")


def check_kind(role: Role, kind: str) -> None:
    """Refuse a kind that is neither built in nor installed."""
    built_in = [*role.prompted_kinds, *role.rule_kinds]
    if kind not in built_in and kind not in (installed := _installed(role).names):
        advice = suggest(kind, [*built_in, *installed])
        raise InputError(f"{role.kind_key}: there is no kind '{kind}'. {advice}")


def build_agent(
    role: Role, kind: str, economy: Economy, prompts: PromptBuilder, asker: Asker
) -> Agent:
    """The agent of that kind. An installed one's entry point is called with no arguments."""
    if kind in role.rule_kinds:
        return role.rule_kinds[kind](economy, prompts.settings)
    if kind in role.prompted_kinds:
        if kind == "analyst":
            return Analyst(role, "analyst", prompts, asker)
        others = {"human": Human(asker.context), "copier": Copier(prompts.settings.year_length)}
        return PromptedAgent(role, role.template, prompts, others.get(kind, asker))
    try:
        return _installed(role)[kind].load()()
    except Exception as error:
        raise InputError(f"The installed {role.name} '{kind}' does not load: {error!r}.") from error
