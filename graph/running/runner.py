"""Running a scenario to its end, or to a stop from which it can be resumed."""

import os
import sqlite3
from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from datetime import datetime
from pathlib import Path
from typing import Any

from langchain_core.callbacks import Callbacks
from langchain_core.runnables import RunnableConfig

from ...agents.observations import Agents
from ...mechanisms import Mechanism
from ...models import ChatModel, Stop, stopping_on_full_disk, unwritable
from ...models.settings import POSTGRES_VARIABLE
from ...tools.errors import warn
from ..compiled import Graph
from ..events import DayClosed, Event
from ..nodes.context import RunContext
from ..overrides import Overrides
from ..record import Clock
from ..results import Result, RunPath, RunStopped
from ..scenario import Scenario
from ..setup import UserObjects
from ..state import Input
from ..wiring import graph_for
from .checkpoints import own_saver, prune, remove_sqlite, thread_of
from .session import Session
from .signals import on_interrupt

Listener = Callable[[Event], None]
MANY_WORKERS = 2_000
"""Beyond this many, a run's arrays take a real share of the memory."""
_WORKER_DAYS_KEPT = 2_000  # between prunings of the checkpoints


def new_folder(name: str = "run", parent: str | Path = "runs") -> Path:
    """A place named for the time, to the microsecond, since a script starts many runs at once."""
    return Path(parent) / f"{name}-{datetime.now():%Y%m%d-%H%M%S-%f}"


def _input_for(graph: Graph, saver: Any, thread: RunnableConfig, days_done: int) -> Input | None:
    """None goes on with pending tasks. {} starts from the state, or else the snapshot."""
    # Whatever is wrong with a checkpoint, the snapshot and the journal replace it.
    with suppress(Exception):
        state = graph.get_state(thread)
        # After a power cut a checkpoint can be ahead of the record, and after a run elsewhere
        # behind it.
        if days_done - 1 <= state.values["day"] <= days_done:
            return None if state.tasks else {}
    saver.delete_thread(thread.get("configurable", {})["thread_id"])
    return {}


def _needs_checkpoints(context: RunContext) -> bool:
    """Days that only rules play cost less to play again from the year's snapshot than to keep.

    Whoever names a database for checkpoints gets them all the same.
    """
    players = [player for of_role in context.players.values() for player in of_role]
    is_cheap = (
        all(player.follows_a_rule for player in players) and not context.rulebook.may_ask_model
    )
    return not is_cheap or bool(os.environ.get(POSTGRES_VARIABLE))


def _advance(session: Session, callbacks: Callbacks) -> None:
    context, path = session.context, session.folder.path
    if not _needs_checkpoints(context):
        graph_for(context).invoke({}, {"callbacks": callbacks})
        return
    thread = thread_of(session.folder.manifest().id, path)
    every = max(1, min(20, _WORKER_DAYS_KEPT // len(context.personas)))
    with own_saver(path) as saver:

        def tidy(event: Event) -> None:
            if isinstance(event, DayClosed) and event.day % every == 0:
                prune(saver, thread)

        context.listeners.append(tidy)
        graph = graph_for(context, checkpointer=saver)
        start = _input_for(graph, saver, thread, session.record.days_done)
        state = graph.invoke(start, {**thread, "callbacks": callbacks}, durability="sync")
        if "__interrupt__" in state:
            raise Stop(
                "refused",
                "An agent raised an interrupt, which only the graph's own caller can answer. Go on "
                "with `build_graph`, giving it this folder as `out`, and a checkpointer.",
            )
        prune(saver, thread)


def _started_clock(session: Session) -> Clock:
    calls = session.context.call_context.budgets[0].calls
    clock = Clock(session.record, session.record.days_done, calls)

    def mark(event: Event) -> None:
        if isinstance(event, DayClosed):
            clock.mark(event.day + 1, event.calls)

    session.context.listeners.append(mark)
    return clock


def run_session(
    session: Session,
    on_event: Listener | None = None,
    callbacks: Callbacks = None,
    solve: bool = True,
) -> Result:
    """Run an open folder to its last day, write its summary, and close it.

    Without `solve`, the summary lacks the scores that need the optimum.
    """
    context, record = session.context, session.record
    context.call_context.stop_signal.stays_set = True
    context.listeners += [on_event] if on_event else []
    stop, summary, clock = None, None, None
    with closing(session), session.live.shown():
        try:
            if record.days_done < context.scenario.days:
                record.set_fact("stop_reason", None)
                clock = _started_clock(session)
                stop_signal = context.call_context.stop_signal
                with on_interrupt(stop_signal.interrupt), stopping_on_full_disk():
                    _advance(session, callbacks)
                stop_signal.check()  # a signal may have come after the last agent's turn
        except Stop as stopped:
            stop = stopped
        except sqlite3.OperationalError as error:
            stop = unwritable(error)
        finally:
            context.call_context.stop_signal.interrupt()  # whatever went wrong, no call goes on
        try:
            if stop and stop.cause == "disk":
                remove_sqlite(session.folder.path)  # which makes room to say why the run stopped
            if clock:
                clock.save()
            record.set_fact("stop_reason", stop and str(stop))
            session.journal.compact(record.days_done)
            summary = session.save_summary(solve and not (stop and stop.cause == "interrupted"))
        except (Stop, OSError) as error:
            stop = stop or (error if isinstance(error, Stop) else unwritable(error))
    result = Result(session.folder.path, summary)
    if stop:
        raise RunStopped(stop.cause, str(stop), result) from stop.__cause__
    return result


def warned(result: Result) -> Result:
    """The result, once its warnings have gone to the caller of the public function."""
    warn(result.summary.warnings, stacklevel=3)
    return result


def run(
    scenario: Scenario | str | Path = "demo",
    out: str | Path | None = None,
    *,
    model: ChatModel | None = None,
    planner_model: ChatModel | None = None,
    agents: Agents | None = None,
    mechanisms: Sequence[Mechanism] | None = None,
    on_event: Listener | None = None,
    callbacks: Callbacks = None,
) -> Result:
    """Run a scenario into the folder `out`, by default a new one under `runs`.

    Raises `RunStopped` if it stops.
    """
    scenario = Scenario.of(scenario, mechanisms)
    session = Session.start(
        scenario, out or new_folder(), UserObjects(model, planner_model, agents or {})
    )
    return warned(run_session(session, on_event, callbacks))


def resume(
    run: RunPath,
    overrides: Overrides | None = None,
    *,
    model: ChatModel | None = None,
    planner_model: ChatModel | None = None,
    agents: Agents | None = None,
    mechanisms: Sequence[Mechanism] | None = None,
    on_event: Listener | None = None,
    callbacks: Callbacks = None,
) -> Result:
    """Continue a run.

    `overrides` may change `days`, `budget.*`, `model.max_tokens` and how the model is reached.
    """
    session = Session.reopen(
        run, overrides, UserObjects(model, planner_model, agents or {}), mechanisms=mechanisms
    )
    return warned(run_session(session, on_event, callbacks))
