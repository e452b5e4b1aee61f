"""All that is bound when a graph is built: the people, the agents, and where results go."""

import math
from collections.abc import Callable, Iterable
from contextlib import suppress

from langgraph.config import get_stream_writer

from ..agents.human import Human
from ..agents.models.asker import Desk
from ..agents.models.halt import Halt
from ..agents.models.journal import Journal, NoJournal, Purse
from ..prompts.pack import Pack
from ..tools.tax import Schedule
from ..tools.toolkit import welfare_tool
from .cast import Models, Passed, cast_agents
from .events import Event, Notice
from .record.store import Record
from .society import Society

COHORT, MAX_COHORTS = 256, 100
"""A `Send` costs about a millisecond, so workers go in cohorts."""


class World:
    def __init__(
        self,
        society: Society,
        pack: Pack,
        passed: Passed,
        models: Models,
        record: Record | None = None,
        journal: Journal | None = None,
        purse: Purse | None = None,
    ) -> None:
        self.society, self.scenario, self.record = society, society.scenario, record
        self.economy, self.groups = society.economy, society.groups
        self.recorded_days = record.days_done if record else 0
        self.thread: object = None
        """The one thread that the record serves."""
        self.listeners: list[Callable[[Event], None]] = []
        self.desk = Desk(
            self.scenario.seed, pack, journal or NoJournal(), [purse or Purse(self.scenario.budget)], Halt()
        )
        self.askers = models.askers(self.scenario, self.desk, self.notify)
        self.agents = cast_agents(society, self.desk, passed, self.askers)
        self._noticed: set[str] = set()
        self.social_welfare = welfare_tool(self.economy)
        deciders = society.people.iloc[self.groups.representative]
        self.personas: list[str] = deciders["persona"].tolist()
        self.tolerated_rate = deciders["tolerated_rate"].to_numpy(float)
        self.learn_personas(record.personas() if record else {})
        size = max(COHORT, math.ceil(len(deciders) / MAX_COHORTS))
        self.cohorts = [slice(start, start + size) for start in range(0, len(deciders), size)]
        self._schedule = society.start

    @property
    def asks_a_human(self) -> bool:
        return isinstance(getattr(self.agents.get("planner"), "asker", None), Human) and not self.desk.replaying

    def learn_personas(self, sketches: dict[int, str]) -> None:
        for worker, text in sketches.items():
            self.personas[self.groups.of[worker]] = text

    def schedule(self, rates: Iterable[float]) -> Schedule:
        schedule = self._schedule
        if tuple(rates) != schedule.rates:
            schedule = self._schedule = schedule.with_rates(rates)
        return schedule

    def emit(self, event: Event) -> None:
        with suppress(RuntimeError):  # outside a graph there is no stream
            get_stream_writer()(event)
        for listener in self.listeners:
            listener(event)

    def notify(self, text: str) -> None:
        if text in self._noticed:
            return
        self._noticed.add(text)
        if self.record:
            self.record.add_note(text)
        self.emit(Notice(text))
