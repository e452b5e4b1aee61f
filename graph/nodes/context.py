"""All that is bound when a graph is built: the people, the agents, and where results go."""

import math
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager, nullcontext, suppress
from typing import Any, cast

from langgraph.checkpoint.base import BaseCheckpointSaver
from langgraph.config import get_config, get_stream_writer

from ...agents.kinds import build_agent
from ...agents.llm.prompting import PromptBuilder
from ...agents.observations import Agents
from ...agents.roles import ROLES
from ...models import Budget, CallContext, Journal, StopSignal
from ...prompts.pack import Pack
from ...tools.tax import Schedule
from ..events import Event, Notice
from ..record import Record
from ..setup import Models, Society, UserObjects
from ..state import State, Update
from .askers import Askers

COHORT, MAX_COHORTS = 256, 100
"""A `Send` costs about a millisecond, so workers go in cohorts."""


def running_checkpointer() -> BaseCheckpointSaver[Any] | None:
    """The running graph's checkpointer, which a parent or a server may have brought."""
    values = get_config().get("configurable", {}).values()
    return next(
        (cast("Any", value) for value in values if isinstance(value, BaseCheckpointSaver)), None
    )


class RunContext:
    """What every node gets beside the state. None of it is checkpointed."""

    def __init__(
        self,
        society: Society,
        pack: Pack,
        user_objects: UserObjects,
        models: Models,
        record: Record | None = None,
        journal: Journal | None = None,
        budget: Budget | None = None,
    ) -> None:
        self.society, self.scenario, self.record = society, society.scenario, record
        self.economy, self.groups = society.economy, society.groups
        budgets = [budget or Budget(self.scenario.budget)]
        self.recorded_days = record.days_done if record else 0
        self.thread: object = None
        """The one thread that the record serves."""
        self.at_work: Callable[[], AbstractContextManager[None]] = nullcontext
        """It is entered around each agent's turn, so that a caller's graph reads as running."""
        self.calls_so_far: Callable[[State], int] = lambda state: budgets[0].calls
        """The model calls of the run or the thread, at the end of the state's day."""
        self.thread_keys: Callable[[Any], Update] = lambda stored: {}
        """What a caller's thread has yet to learn of itself. See `ThreadKeys`."""
        self.listeners: list[Callable[[Event], None]] = []
        self.call_context = CallContext(
            self.scenario.seed,
            self.scenario.year_length,
            pack,
            journal or Journal(),
            budgets,
            StopSignal(),
        )
        self.askers = Askers(society, models, user_objects, self.call_context, self.notify)
        self.prompts = PromptBuilder(pack, society.baseline.currency, self.scenario)
        self.agents = dict(user_objects.agents) | {
            role: build_agent(ROLES[role], kind, self.economy, self.prompts, self.askers.of(role))
            for role, kind in self.scenario.kinds.items()
            if role not in user_objects.agents
        }
        self.own_roles = user_objects.own_roles(self.scenario)
        self.asks_a_human = self.scenario.has_human and "planner" not in user_objects.agents
        self._noticed: set[str] = set()
        self._passed_roles = set(user_objects.agents)
        self._agents_after_shocks: dict[int, Agents] = {0: self.agents}
        deciders = society.people.iloc[self.groups.representative]
        self.personas: list[str] = deciders["persona"].tolist()
        self.tolerated_rate = deciders["tolerated_rate"].to_numpy(float)
        self.learn_personas(record.personas() if record else {})
        size = max(COHORT, math.ceil(len(deciders) / MAX_COHORTS))
        self.cohorts = [slice(start, start + size) for start in range(0, len(deciders), size)]
        self._schedule = society.start

    def agents_on(self, day: int) -> Agents:
        """The agents of this day. Rational ones know the economy, so a shock makes them anew."""
        society = self.society.on_day(day)
        if society.shocks_so_far not in self._agents_after_shocks:
            self._agents_after_shocks[society.shocks_so_far] = self.agents | {
                role: build_agent(ROLES[role], kind, society.economy, self.prompts, None)
                for role, kind in self.scenario.kinds.items()
                if kind == "rational" and role not in self._passed_roles
            }
        return self._agents_after_shocks[society.shocks_so_far]

    def learn_personas(self, personas: dict[int, str]) -> None:
        """Use the personas that a model wrote, by worker, in place of the templates."""
        for worker, text in personas.items():
            self.personas[self.groups.of[worker]] = text

    def schedule(self, rates: Iterable[float]) -> Schedule:
        """The run's brackets with these rates. The last one is kept, with its tables."""
        schedule = self._schedule
        if tuple(rates) != schedule.rates:
            schedule = self._schedule = schedule.with_rates(rates)
        return schedule

    def emit(self, event: Event) -> None:
        """Send an event to the graph's `custom` stream and to the listeners."""
        with suppress(RuntimeError):  # outside a graph there is no stream
            get_stream_writer()(event)
        for listener in self.listeners:
            listener(event)

    def notify(self, text: str) -> None:
        """Give a notice once, and keep it for the run's summary."""
        if text in self._noticed:
            return
        self._noticed.add(text)
        if self.record:
            self.record.add_note(text)
        self.emit(Notice(text))
