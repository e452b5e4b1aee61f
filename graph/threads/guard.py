"""Keeping a caller's thread to one scenario, and to the present of its folder."""

import hashlib
import json
from functools import cached_property, lru_cache
from typing import Any

from langgraph.config import get_config

from ...tools.errors import InputError
from ..events import DayClosed, Event
from ..nodes.calling import state_of
from ..nodes.context import RunContext, running_checkpointer
from ..old_defaults import OLD_DEFAULTS, UNSTATED
from ..record import Record
from ..running.changes import MODEL_KEYS, RESUMABLE_KEYS
from ..scenario import Scenario
from ..state import ThreadKeys, Update

_FILE_KEYS = ("population.source", "tax.baseline", "prompts.pack")


def _fixed_settings(context: RunContext) -> dict[str, Any]:
    """The keys that `resume` cannot change, where they differ from their defaults.

    A file stands for what it holds, since a thread may go on where that file has another path.
    """
    society, defaults = context.society, Scenario(defaults=context.scenario.defaults).flat()
    defaults["defaults"] = UNSTATED
    settings = {
        key: value
        for key, value in context.askers.models.named_in(context.scenario).spelt_out().items()
        if value != defaults.get(key)
        and (MODEL_KEYS.fullmatch(key) or not RESUMABLE_KEYS.fullmatch(key))
        and not key.endswith(".set.prompts.pack")
    }
    # Another processor may round the last digits of a draw differently.
    people = society.people.filter(["income", "hours", "weight"]).to_numpy(float)
    moments = [
        f"{moment:.9g}" for moment in (*people.mean(axis=0), *people.std(axis=0), *people[0])
    ]
    contents = moments, society.baseline.schedule, context.call_context.pack.origin
    for key, content in zip(_FILE_KEYS, contents, strict=True):
        settings.pop(key, None)
        settings[key] = hashlib.sha256(repr(content).encode()).hexdigest()[:12]
    return settings


def _difference(was: dict[str, Any], now: dict[str, Any], has_answered: bool) -> str | None:
    """The first key that may not change as it did."""
    # Current law sets other keys' defaults, and other keys change the people who are drawn.
    places = {"tax.baseline": -1, "population.source": 1}
    for key in sorted(was | now, key=lambda key: places.get(key, 0)):
        is_open = MODEL_KEYS.fullmatch(key) and not has_answered
        is_unknown = key.endswith("model.name") and not (key in was and key in now)
        if was.get(key) != now.get(key) and not (is_open or is_unknown):
            return key
    return None


def graph_namespace() -> str:
    """Where the running graph keeps its checkpoints. It is empty unless that is a subgraph."""
    # A task's namespace is that of its graph, with the task's own name at the end.
    return get_config().get("configurable", {}).get("checkpoint_ns", "").rpartition("|")[0]


def _has_passed(day: int) -> bool | None:
    """Whether the running thread has a checkpoint of a later day.

    None if there is no checkpointer to ask, as in `update_state`.
    """
    config = get_config().get("configurable", {})
    if not (saver := running_checkpointer()):
        return None
    thread = {"thread_id": config["thread_id"], "checkpoint_ns": graph_namespace()}
    return any(
        saved.checkpoint["channel_values"].get("day", 0) > day
        for saved in saver.list({"configurable": thread})
    )


@lru_cache(maxsize=256)
def _defaults_in(settings: str) -> str:
    return json.loads(settings).get("defaults", UNSTATED)


def defaults_of(stored: Any) -> str | None:
    """Those of the release that began a thread. A new thread has none yet."""
    return _defaults_in(stored.get("scenario", "{}")) if "day" in stored else None


class ThreadGuard:
    """It admits a caller's threads to a context, and tells them their scenario."""

    def __init__(self, context: RunContext) -> None:
        self.context = context
        context.thread_keys = self.thread_keys
        self._catching_up: int | None = None
        """The day of a thread that is behind its folder for a good reason, such as a kill."""
        context.listeners.append(self._follow)

    def _follow(self, event: Event) -> None:
        if isinstance(event, DayClosed):
            self._catching_up = event.day + 1

    @cached_property
    def _settings(self) -> str:
        return json.dumps(_fixed_settings(self.context))

    def admit(self, stored: Any) -> RunContext:
        """The context, unless this thread may not go on in it."""
        self._require_same_scenario(stored)
        if self.context.record and "day" in stored:
            self._require_present(self.context.record, stored["day"])
        return self.context

    def _require_same_scenario(self, state: Any) -> None:
        if "scenario" not in state:
            key = self._misfit(state) if "hours" in state and "cohort" not in state else None
        elif state["scenario"] == self._settings:
            return
        else:
            was, now = json.loads(state["scenario"]), json.loads(self._settings)
            old = OLD_DEFAULTS.get(self.context.scenario.defaults, {})
            was = {key: value for key, value in was.items() if (key, value) not in old.items()}
            key = _difference(was, now, state.get("has_answered", False))
        if key:
            raise InputError(
                f"This thread began in a scenario with another {key}. Go back to that, or start a "
                "new thread. Only what `resume` may change can differ, such as days and budget.*."
            )

    def _misfit(self, state: Any) -> str | None:
        """A thread that does not know its scenario can be checked only by its size."""
        if len(state["hours"]) != len(self.context.personas):
            return "population.size"
        rates = state_of(state).get("tax_law", {}).get("rates") or self.context.society.start.rates
        return "tax.edges" if len(rates) != len(self.context.society.start.rates) else None

    def _require_present(self, record: Record, day: int) -> None:
        done, folder = record.days_done, record.path.parent
        if day > done:
            raise InputError(
                f"This thread is at day {day}, but {folder} holds only {done} days. Give the "
                "folder that it began with, or go on with the folder's own run in a new thread."
            )
        if day < done and day != self._catching_up:
            if has_passed := _has_passed(day):
                year = day // self.context.scenario.year_length
                raise InputError(
                    f"Going back to day {day} would write over the record in {folder}. To take "
                    f"another path, use `fork` at year {year}. To go on from the end, use "
                    "`resume`, or invoke with this thread's checkpoint of its latest day."
                )
            if has_passed is not None:
                self._catching_up = day

    def thread_keys(self, stored: Any) -> Update:
        """What the thread has yet to learn of its scenario."""
        now = ThreadKeys(scenario=self._settings)
        if self.context.call_context.has_answered:
            now["has_answered"] = True
        return {key: value for key, value in now.items() if stored.get(key) != value}
