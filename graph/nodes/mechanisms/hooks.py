"""Calling one hook of one mechanism, and blaming it for whatever goes wrong there."""

import inspect
import traceback
from collections.abc import Generator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import Any, cast

import numpy as np
from langgraph.errors import GraphBubbleUp

from ....agents.roles import MECHANISM
from ....mechanisms import Day
from ....mechanisms.base import HOOKS, name_of
from ....mechanisms.columns import as_array
from ....models import Key, Stop, Unrecorded
from ....models.agent_calls import AgentCalls
from ....tools.arrays import seeded
from ....tools.outcome import Outcome
from ...state import State
from ..context import RunContext


def fault(context: RunContext, place: int, hook: str, what: str) -> Stop:
    """The stop for a hook that raised an error, or returned what cannot be used."""
    name = name_of(context.rulebook.mechanisms[place])
    return Stop("mechanism", f"{name}.{hook} {what.rstrip('.')}. Mend it, and resume the run.")


@contextmanager
def checking(context: RunContext, place: int, hook: str, name: object) -> Generator[None]:
    """Around the check of one value that a hook returned."""
    try:
        yield
    except (ValueError, TypeError) as error:
        raise fault(context, place, hook, f"returned '{name}', but {error}") from None


def rng_for(context: RunContext, place: int, hook: str, day: int) -> np.random.Generator:
    """A hook's own random numbers, which no other mechanism changes. `start` has the people's."""
    names, scenario = list(map(name_of, context.rulebook.mechanisms)), context.scenario
    of_people = hook == "start" and scenario.population.seed is not None
    seed = cast("int", scenario.population.seed if of_people else scenario.seed)
    return seeded(seed, day, MECHANISM, names[place], names[:place].count(names[place]), hook)


async def called(context: RunContext, place: int, hook: str, day: int, *arguments: Any) -> Any:
    """What the hook returns. If it is `async`, its calls are journalled under that day."""
    method = partial(getattr(context.rulebook.mechanisms[place], hook), *arguments)
    try:
        if not inspect.iscoroutinefunction(method):
            return method()
        connect = partial(context.askers.connected, context.seat(MECHANISM))
        key, people = Key(day, MECHANISM, place, HOOKS.index(hook)), range(len(context.economy))
        return await AgentCalls(context.call_context, key, people, connect).during(method)
    except Unrecorded:
        if context.is_rehearsal:
            return None
        raise
    except (Stop, GraphBubbleUp):
        raise
    except Exception as error:
        file = inspect.unwrap(method.func).__code__.co_filename
        lines = [
            frame.lineno
            for frame in traceback.extract_tb(error.__traceback__)
            if frame.filename == file
        ]
        where = f" at {file}, line {lines[-1]}" if lines else ""
        raise fault(
            context, place, hook, f"raised {type(error).__name__}{where}: {error}"
        ) from error


async def values_from(
    context: RunContext, place: int, hook: str, day: int, *arguments: Any
) -> Mapping[str, Any]:
    """The same for a hook that returns a dict, or None for an empty one."""
    returned = await called(context, place, hook, day, *arguments)
    if not isinstance(returned, Mapping | None):
        raise fault(context, place, hook, f"must return a dict or None, and not {returned!r:.80}")
    return cast("Mapping[str, Any]", returned or {})


def books_of(context: RunContext, state: State, day: int | None = None) -> Outcome:
    """Everyone's books at the state's hours, rebate and changes, in the economy of that day."""
    economy = context.society.on_day(state["day"] if day is None else day).economy
    return economy.outcome(
        context.schedule(state["rates"]),
        context.groups.everyones_hours(state["hours"]),
        state["rebate"],
        state["satisfied"][context.groups.of],
        state.get("changes"),
    )


def day_for_hook(context: RunContext, state: State, books: Outcome) -> Day:
    """What a hook is given. Nothing that it does to this changes the state."""
    arrays = {
        name: array.view() for name, array in (context.arrays | state.get("arrays", {})).items()
    }
    for array in arrays.values():
        array.flags.writeable = False
    planners = {
        name: value if isinstance(value, str) else np.array(value)[()]
        for name, value in state.get("planner_answers", {}).items()
    }
    columns = {name: as_array(column) for name, column in state.get("columns", {}).items()}
    return Day(
        day=state["day"],
        year=state["day"] // context.scenario.year_length,
        scenario=context.scenario,
        schedule=context.schedule(state["rates"]),
        rebate=books.rebate,
        hours=books.hours.copy(),
        income=books.income.copy(),
        tax=books.tax.copy(),
        consumption=books.consumption.copy(),
        utility=books.utility.copy(),
        weight=books.headcount.copy(),
        values=arrays | planners | columns | {"reported_income": books.reported_income.copy()},
    )
