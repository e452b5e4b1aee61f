"""The kinds of agent that a scenario can name: built in, or registered by an installed package."""

from collections.abc import Callable
from dataclasses import dataclass
from importlib.metadata import entry_points
from typing import Any

from ..tools.economy import Economy
from ..tools.errors import InputError, suggest
from .llm import Analyst, ModelAgent, ModelCandidate, ModelJudge, ModelPlanner, ModelVoter, ModelWorker
from .planners import FixedPlanner, SaezPlanner, SearchPlanner, StepPlanner
from .politics import RationalCandidate, RationalVoter
from .settings import PlannerSettings, WorkerSettings
from .workers import FixedWorker, LearnerWorker, RationalWorker, RuleJudge


@dataclass(frozen=True)
class Givens:
    """What a rule-based agent may be built from."""

    economy: Economy
    workers: WorkerSettings
    planner: PlannerSettings


MODEL_DRIVEN: dict[str, dict[str, type[ModelAgent]]] = {
    "worker": {"llm": ModelWorker},
    "judge": {"llm": ModelJudge},
    "planner": {"llm": ModelPlanner, "analyst": Analyst},
    "candidate": {"llm": ModelCandidate},
    "voter": {"llm": ModelVoter},
}
OTHER_READERS = {"worker": ("copier",), "planner": ("copier", "human")}
"""The kinds that read the prompts of the role's `llm` kind, and are no model."""
_RULE_BASED: dict[str, dict[str, Callable[[Givens], Any]]] = {
    "worker": {
        "rational": lambda given: RationalWorker(given.economy),
        "learner": lambda _: LearnerWorker(),
        "fixed": lambda given: FixedWorker(given.workers.hours),
    },
    "judge": {"rule": lambda _: RuleJudge()},
    "planner": {
        "saez": lambda _: SaezPlanner(),
        "search": lambda given: SearchPlanner(given.planner.explore_years),
        "fixed": lambda _: FixedPlanner(),
        "step": lambda _: StepPlanner(),
    },
    "candidate": {"rational": lambda given: RationalCandidate(given.economy)},
    "voter": {"rational": lambda given: RationalVoter(given.economy)},
}


def check_kind(role: str, kind: str, key: str) -> None:
    known = [*MODEL_DRIVEN[role], *_RULE_BASED[role], *OTHER_READERS.get(role, ())]
    if kind not in known and kind not in (known := [*known, *entry_points(group=f"llm_economist.{role}s").names]):
        raise InputError(f"{key}: there is no kind '{kind}'. {suggest(kind, known)}")


def rule_based(role: str, kind: str, givens: Givens) -> Any:
    """A built-in agent, or an installed one, whose entry point is called with no arguments."""
    if kind in _RULE_BASED[role]:
        return _RULE_BASED[role][kind](givens)
    try:
        return next(iter(entry_points(group=f"llm_economist.{role}s", name=kind))).load()()
    except Exception as error:
        raise InputError(f"The installed {role} '{kind}' does not load: {error!r}.") from error
