"""All that is bound when a graph is built: the people, the agents, and where results go."""

import math
from collections.abc import Callable, Coroutine, Iterable
from contextlib import AbstractContextManager, nullcontext, suppress
from typing import Any, TypeVar, cast

from langgraph.checkpoint.base import BaseCheckpointSaver
from langgraph.config import get_config, get_stream_writer

from ...agents.roles import Role
from ...mechanisms.rulebook import Rulebook
from ...models import Budget, CallContext, Journal, StopSignal, wait_for
from ...prompts.pack import Pack
from ...tools.arrays import Ints
from ...tools.tax import Schedule
from ..events import Event, Notice
from ..record import Record
from ..setup import Models, Society, UserObjects
from ..setup.rules import prompt_builder, rulebook_of
from ..setup.seats import Seat, seats_of
from ..state import State, Update
from .askers import Askers
from .players import Player

T = TypeVar("T")
COHORT, MAX_COHORTS = 256, 100
"""A `Send` costs about a millisecond, so workers go in cohorts."""


def running_checkpointer() -> BaseCheckpointSaver[Any] | None:
    """The running graph's checkpointer, which a parent or a server may have brought."""
    values = get_config().get("configurable", {}).values()
    return next(
        (cast("Any", value) for value in values if isinstance(value, BaseCheckpointSaver)), None
    )


def _showing(rulebook: Rulebook, role: str, players: list[Player]) -> list[int]:
    """Rule-based agents read no facts, and nobody reads those that a mechanism lacks."""
    readers = [player.prompts.additions.rulebook for player in players if not player.follows_a_rule]
    return [
        place
        for place in rulebook.with_hook("show")
        if any(place in book.facts[role] for book in readers)
    ]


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
        self.arrays: dict[str, Any] = record.arrays() if record else {}
        """The mechanisms' 2-D arrays that the record keeps."""
        self.thread: object = None
        """The one thread that the record serves."""
        self.at_work: Callable[[], AbstractContextManager[None]] = nullcontext
        """It is entered around each agent's turn, so that a caller's graph reads as running."""
        self.calls_so_far: Callable[[State], int] = lambda state: budgets[0].calls
        """The model calls of the run or the thread, at the end of the state's day."""
        self.thread_keys: Callable[[Any], Update] = lambda stored: {}
        """What a caller's thread has yet to learn of itself. See `ThreadKeys`."""
        self.is_rehearsal = False
        """Whether no model may be asked, so that a hook that would ask one does nothing."""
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
        self.rulebook = rulebook_of(self.scenario, pack)
        self.seats = seats_of(self.scenario)
        self.roles = self.scenario.kinds.keys()
        arms = self.scenario.workers.all_arms
        prompts = {arm.name: prompt_builder(society, pack, self.rulebook, arm) for arm in arms}
        prompts[""] = prompt_builder(society, pack, self.rulebook)
        self.players: dict[str, list[Player]] = {role: [] for role in self.roles}
        """For each role, one for each arm if workers play it."""
        for seat in (seat for seat in self.seats if seat.role in self.roles):
            builder = prompts[seat.arm.name if seat.arm else ""]
            self.players[seat.role].append(
                Player(seat, society, builder, user_objects, self.askers)
            )
        self.showing = {
            role: _showing(self.rulebook, role, players) for role, players in self.players.items()
        }
        """For each role, the places of the mechanisms whose `show` it needs."""
        self.asks_a_human = self.scenario.has_human and "planner" not in user_objects.agents
        self._noticed: set[str] = set()
        deciders = society.people.iloc[self.groups.representative]
        self.personas: list[str] = deciders["persona"].tolist()
        self.tolerated_rate = deciders["tolerated_rate"].to_numpy(float)
        self.learn_personas(record.personas() if record else {})
        size = max(COHORT, math.ceil(len(deciders) / MAX_COHORTS))
        cohorts = [
            (arm, rows[start : start + size])
            for arm, rows in enumerate(society.deciders_by_arm)
            for start in range(0, len(rows), size)
        ]
        self._arms_of_cohorts = [arm for arm, _ in cohorts]
        self.cohorts: list[Ints] = [rows for _, rows in cohorts]
        """The deciding workers of each. No cohort spans arms."""
        self._schedule = society.start

    def player(self, role: Role, cohort: int = 0) -> Player:
        """Who plays a role, for this cohort if workers play it."""
        return self.players[role.name][self._arms_of_cohorts[cohort] if role.in_cohorts else 0]

    def seat(self, role: str) -> Seat:
        """The seat of `persona` or `mechanism`."""
        return next(seat for seat in self.seats if seat.role == role)

    async def guarded(self, work: Coroutine[Any, Any, T]) -> T:
        """Do work that may ask a model, until the run is stopped, and see its replies stored."""
        try:
            with self.at_work():
                return await self.call_context.stop_signal.guard(work)
        finally:
            await self.call_context.journal.stored()

    def wait_for_hooks(self, work: Coroutine[Any, Any, T]) -> T:
        """Run mechanisms' hooks for a node or a route that is not itself asynchronous."""
        if not self.rulebook.may_ask_model:
            return wait_for(work)
        self.call_context.journal.begin_step()
        return wait_for(self.guarded(work))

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
