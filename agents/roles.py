"""Each role, described once.

The graph's node, the kinds that a scenario may name, the template, the form of the answer, the key
in the journal and the fallback all follow from a `Role`. `observations.py` has what each one sees.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from operator import attrgetter
from typing import Any, Literal

from langchain_core.messages import AIMessage

from ..models import AnswerField, Key, flag, number, numbers, text
from ..prompts.variables import Common
from ..tools.economy import Economy
from .llm.prompting import PromptBuilder
from .observations import Agent, PlannerObservation, Platform, workers_in
from .rules import planners, politics, tracking, workers
from .rules.saez_planner import SaezPlanner
from .settings import RoleSettings, has_participation

MODEL_KINDS = ("llm", "analyst")
"""The kinds of agent that ask a model."""
LEARNING_RULES = {"workers": ("search", "saez"), "totals": ("probe", "tracker")}
"""The planners that learn by a rule, for each value of `planner.sees`. The last is the best."""


@dataclass(frozen=True, kw_only=True)
class Role:
    """A part that an agent plays. Where a function takes `Any`, that is the role's observation."""

    name: str
    """As in `agents={"planner": ...}`, and in the entry points' group `llm_economist.planners`."""
    node: str
    """The graph's node in which it acts."""
    acts: Literal["daily", "yearly"]
    decides_for: Literal["a cohort", "the economy", "a politician"]
    """A cohort's agent answers with a value for each worker. Each politician has its own turn."""

    kind_key: str
    """The scenario key that chooses its kind of agent."""
    options_key: str | None = None
    """The scenario key that holds the options of an installed kind."""
    kind_in: Callable[[RoleSettings], str | None]
    """Its kind in a scenario, or None if it takes no part there."""
    rule_kinds: Mapping[str, Callable[[Economy, RoleSettings], Agent]]
    """Its rule-based agents. The first stands in for a model in previews of prompts."""
    prompted_kinds: tuple[str, ...] = ("llm",)
    """Its kinds that read a prompt."""

    template: str
    """The name of its prompt, which is also its `role` in the journal and the `calls` table."""
    variables: Callable[[PromptBuilder, Any, dict[int, str]], Mapping[int, Common]]
    """The template's variables for each row that is asked, given that row's notes."""
    answer_fields: Callable[[Any], tuple[AnswerField, ...]]
    """What a reply must hold. A thought and notes come before it where they are asked for."""
    action: Callable[[Any, int, dict[str, Any]], Any]
    """The action that a row's valid answer stands for."""
    main_answer: str = ""
    """If mechanisms may add to its answers: the key of its own, in an action that is a dict."""
    always_thinks: bool = False
    """Whether its answer has a `THOUGHT` even without `prompts.reasoning`."""

    fallback: float | None = None
    """The action that stands in when its agent cannot decide."""
    min_decisions: int = 50
    """Early in a run, its fallbacks are judged as a share of at least this many decisions."""

    @property
    def in_cohorts(self) -> bool:
        """Whether workers play this role. The others are served by `planner.model`."""
        return self.decides_for == "a cohort"

    @property
    def built_in_kinds(self) -> list[str]:
        """The kinds that need no installed package."""
        return [*self.prompted_kinds, *self.rule_kinds]

    def day_seen(self, day: int) -> int:
        """The day whose economy it knows in its turn. A yearly role acts before the day begins."""
        return day - 1 if self.acts == "yearly" else day

    def options_in(self, settings: RoleSettings) -> dict[str, Any]:
        """The options that a scenario gives an installed agent of this role."""
        return attrgetter(self.options_key)(settings) if self.options_key else {}

    def turn_key(self, seen: Any) -> Key:
        """The key of a whole turn. A cohort's has the number of its first worker."""
        if self.in_cohorts:
            people = workers_in(seen)
            return Key(people.day, self.template, int(people.worker[0]), getattr(seen, "round", 0))
        agent = seen.politician.id if self.decides_for == "a politician" else 0
        tool_rounds = sum(isinstance(message, AIMessage) for message in seen.messages)
        return Key(seen.day, self.template, agent, tool_rounds)

    def journal_keys(self, seen: Any) -> dict[int, Key]:
        """The key of each decision that an observation asks for, by row."""
        turn = self.turn_key(seen)
        if not self.in_cohorts:
            return {0: turn}
        people = workers_in(seen)
        return {
            row: Key(turn.day, turn.role, worker, turn.round)
            for row, worker in enumerate(people.worker.tolist())
            if people.asked[row]
        }


def _like(kind: str, rule_kind: str) -> str:
    """The kind of a role that follows another: `llm` if that one asks a model."""
    return "llm" if kind in MODEL_KINDS else rule_kind


def _candidate_kind(settings: RoleSettings) -> str:
    elections = settings.elections
    followed = settings.workers if elections.candidates == "workers" else settings.planner
    return elections.candidate_kind or _like(followed.kind, "rational")


def _delta(seen: PlannerObservation) -> AnswerField:
    return numbers("DELTA", len(seen.schedule.rates), math.ceil(seen.limits.max_shift))


WORKER = Role(
    name="worker",
    node="workers",
    acts="daily",
    decides_for="a cohort",
    kind_key="workers.kind",
    options_key="workers.options",
    kind_in=lambda settings: settings.workers.kind,
    rule_kinds={
        "learner": lambda economy, settings: workers.LearnerWorker(
            has_participation(settings), settings.workers.hours_step
        ),
        "rational": lambda economy, settings: workers.RationalWorker(
            economy, settings.workers.foresight, settings.workers.hours_step
        ),
        "fixed": lambda economy, settings: workers.FixedWorker(
            settings.workers.hours, settings.workers.hours_step
        ),
    },
    prompted_kinds=("llm", "copier"),
    template="worker",
    variables=PromptBuilder.workers,
    answer_fields=lambda seen: (number("LABOR", 0, 100),),
    action=lambda seen, row, answer: answer["LABOR"],
    main_answer="hours",
    fallback=math.nan,
)
"""It answers with weekly hours from 0 to 100. NaN keeps a worker's last hours."""

JUDGE = Role(
    name="judge",
    node="judge",
    acts="daily",
    decides_for="a cohort",
    kind_key="workers.judge",
    options_key="workers.judge_options",
    kind_in=lambda settings: (
        settings.workers.judge or _like(settings.workers.kind, "rule")
        if settings.economy.utility == "bounded"
        else None
    ),
    rule_kinds={"rule": lambda economy, settings: workers.RuleJudge()},
    template="satisfaction",
    variables=PromptBuilder.people,
    answer_fields=lambda seen: (flag("SATISFIED"),),
    action=lambda seen, row, answer: answer["SATISFIED"],
    always_thinks=True,
    fallback=math.nan,
)
"""It answers whether each worker is satisfied with its taxes. NaN keeps the last verdict."""

PLANNER = Role(
    name="planner",
    node="planner",
    acts="yearly",
    decides_for="the economy",
    kind_key="planner.kind",
    options_key="planner.options",
    kind_in=lambda settings: (
        None if settings.elections.enabled and settings.elections.binding else settings.planner.kind
    ),
    rule_kinds={
        "saez": lambda economy, settings: SaezPlanner(
            settings.planner.estimate, bool(settings.shocks)
        ),
        "search": lambda economy, settings: planners.SearchPlanner(settings.planner.explore_years),
        "tracker": lambda economy, settings: tracking.TrackerPlanner(),
        "probe": lambda economy, settings: tracking.ProbePlanner(),
        "fixed": lambda economy, settings: planners.FixedPlanner(),
        "step": lambda economy, settings: planners.StepPlanner(),
    },
    prompted_kinds=("llm", "analyst", "copier", "human"),
    template="planner",
    variables=PromptBuilder.planner,
    answer_fields=lambda seen: (_delta(seen),),
    action=lambda seen, row, answer: answer["DELTA"],
    main_answer="delta",
    min_decisions=30,
)
"""It answers with the change of each rate in points, a `Policy`, or None for no change.

One with a method `tools(observation, memory)` may instead return a message that calls them.
"""

CANDIDATE = Role(
    name="candidate",
    node="candidates",
    acts="yearly",
    decides_for="a politician",
    kind_key="elections.candidate_kind",
    options_key="elections.candidate_options",
    kind_in=lambda settings: _candidate_kind(settings) if settings.elections.enabled else None,
    rule_kinds={
        "rational": lambda economy, settings: politics.RationalCandidate(economy),
        "spread": lambda economy, settings: politics.SpreadCandidate(
            settings.elections.ballot_size
        ),
    },
    template="candidate",
    variables=PromptBuilder.candidate,
    answer_fields=lambda seen: (text("PLATFORM", 200), _delta(seen)),
    action=lambda seen, row, answer: Platform(
        answer["DELTA"], answer["PLATFORM"], answer["THOUGHT"]
    ),
    always_thinks=True,
    min_decisions=100,
)
"""It answers with a `Platform`, or None to withdraw."""

VOTER = Role(
    name="voter",
    node="voters",
    acts="yearly",
    decides_for="a cohort",
    kind_key="elections.voter_kind",
    options_key="elections.voter_options",
    kind_in=lambda settings: (
        settings.elections.voter_kind or _like(settings.workers.kind, "rational")
        if settings.elections.enabled
        else None
    ),
    rule_kinds={"rational": lambda economy, settings: politics.RationalVoter(economy)},
    template="voter",
    variables=PromptBuilder.voters,
    answer_fields=lambda seen: (number("VOTE", 1, len(seen.offers), whole=True),),
    action=lambda seen, row, answer: seen.order[row, int(answer["VOTE"]) - 1],
    fallback=-1,
)
"""It answers with each voter's choice, as an index into `offers`. -1 abstains."""

ROLES = {role.name: role for role in (WORKER, JUDGE, PLANNER, CANDIDATE, VOTER)}
MECHANISM = "mechanism"
"""What stands for a role in the calls that a mechanism's hooks make."""
PLANNER_MODEL_ROLES = {MECHANISM, *(name for name, role in ROLES.items() if not role.in_cohorts)}
"""The roles that `planner.model` serves."""
