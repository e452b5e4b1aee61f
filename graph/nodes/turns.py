"""What every agent's turn has in common: its memory, its random numbers and its fallbacks."""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, cast

import numpy as np

from ...agents.memory import normalised
from ...agents.observations import Fallback, Memory, workers_in
from ...agents.roles import WORKER, Role
from ...mechanisms.columns import Columns, as_answers, as_array, for_each
from ...models import Call, Key, Stop, clean
from ...models.agent_calls import AgentCalls
from ...tools.arrays import Bools, Floats, pd, seeded
from ...tools.errors import InputError, suggest
from ..state import Answers, CohortTask, State, Update
from .context import RunContext

MAX_FALLBACK_SHARE, RECENT_DECISIONS, MAX_REASON = 0.1, 200, 1_000
DECLINED_WEIGHT = 1 / 8
"""No retry mends a persona that a provider will not play, so those stop a run only at 80%."""


@dataclass(frozen=True)
class Turn:
    """What came of asking an agent once."""

    action: Any
    memory: dict[str, Memory | None]
    """Its memory under its key in the state. None stands for an empty one."""
    decisions: int
    fallbacks: dict[Key, str]
    """The reason for each decision that fell back."""
    shared_calls: Key | None = None
    """The key of the calls that a user's agent made for the turn as a whole."""


def as_column(action: Any, role: Role, size: int, low: float, high: float) -> Floats:
    """An action as numbers within bounds, or NaN. A single number stands for all."""
    try:
        values = np.broadcast_to(np.asarray(action, dtype=float), size)
    except (TypeError, ValueError):
        wanted = f"{size} numbers, not with {action!r:.80}"
        raise InputError(f"The {role.name} must answer with {wanted}.") from None
    if ((values < low) | (values > high)).any():
        wanted = f"numbers from {low:g} to {high:g}, not {action!r:.80}"
        raise InputError(f"The {role.name} must answer with {wanted}.")
    return values


def split_action(role: Role, action: Any) -> tuple[Any, dict[str, Any]]:
    """The role's own answer, and those that mechanisms add, which come together in a dict."""
    if not (role.main_answer and isinstance(action, Mapping)):
        return action, {}
    added = dict(cast("Mapping[str, Any]", action))
    if role.in_cohorts and role.main_answer not in added:
        raise InputError(f"The {role.name}'s dict of answers lacks '{role.main_answer}'.")
    return added.pop(role.main_answer, None), added


def _added_answers(
    context: RunContext, task: CohortTask, asked: Bools, turn: Turn, given: dict[str, Any]
) -> Columns:
    """A cohort's added answers. Whoever gave None or NaN, or was not asked, keeps its last one."""
    known, added = context.rulebook.answers[WORKER.name], Columns()
    if unknown := [name for name in given if name not in known]:
        advice = suggest(str(unknown[0]), [WORKER.main_answer, *known])
        raise InputError(f"The worker answered '{unknown[0]}', for which nothing asks. {advice}")
    workers, last = (
        context.groups.representative[context.cohorts[task["cohort"]]],
        task.get("columns", {}),
    )
    has_answered = asked & ~np.isin(workers, [key.agent for key in turn.fallbacks])
    for name, answer in known.items():
        try:
            values = for_each(given.get(name, answer.first), len(has_answered), object)
            is_new = has_answered & ~pd.isna(values)
            added[name] = as_answers(
                answer, np.where(is_new, values, as_array(last[name])), len(values)
            )
        except ValueError as error:
            raise InputError(f"The worker's answer '{name}' cannot be used: {error}.") from None
    return added


def _fall_back(role: Role, seen: Any, fallback: Fallback) -> tuple[Any, list[Key]]:
    """The action with the role's fallback in it, and the decisions that fell back."""
    keys = role.journal_keys(seen)
    if not role.in_cohorts:
        return role.fallback, list(keys.values())
    failed = np.zeros(len(workers_in(seen).worker), dtype=bool)
    try:
        failed[slice(None) if fallback.rows is None else fallback.rows] = True
    except IndexError as error:
        raise InputError(f"The rows of the {role.name}'s Fallback do not fit ({error}).") from None
    others, added = split_action(role, fallback.action)
    others = as_column(others, role, len(failed), -np.inf, np.inf)
    action = np.where(failed, np.array(role.fallback, dtype=float), others)
    failed_keys = [key for row, key in keys.items() if failed[row]]
    return {role.main_answer: action, **added} if added else action, failed_keys


async def take_turn(
    context: RunContext, state: State | CohortTask, role: Role, seen: Any, who: int, step: int = 0
) -> Turn:
    """Ask the role's agent, as the cohort or politician `who`.

    `step` tells apart its turns on one day, so that each has its own random numbers.
    """
    key = f"{role.name}/{who}"
    size = len(workers_in(seen).worker) if role.in_cohorts else len(context.economy)
    memory = normalised(state["memory"].get(key), role.name, size)
    rng = seeded(context.scenario.seed, state["day"], role.name, who, step)

    player = context.player(role, who)
    agent = player.on_day(role.day_seen(state["day"]))

    async def act() -> Any:
        answer: Any = agent.act(seen, memory, rng)
        return await answer if inspect.isawaitable(answer) else answer

    shared_calls = None
    if player.is_own:
        workers = set[int](workers_in(seen).worker.tolist() if role.in_cohorts else ())
        connect = partial(context.askers.connected, player.seat)
        calls = AgentCalls(context.call_context, role.turn_key(seen), workers, connect)
        answer = await calls.during(act)
        shared_calls = calls.key if calls.key in calls.keys else None
    else:
        answer = await act()
    pair = cast("tuple[Any, ...]", answer) if isinstance(answer, tuple) else ()
    if len(pair) != 2:
        raise InputError(f"The {role.name}'s `act` must return a pair: (action, memory).")
    action, memory, fallbacks = pair[0], normalised(pair[1], role.name, size), dict[Key, str]()
    if isinstance(action, Fallback):
        reason = clean(str(action.reason))[:MAX_REASON]
        action, failed = _fall_back(role, seen, action)
        fallbacks = dict.fromkeys(failed, reason)
    decisions = int(workers_in(seen).asked.sum()) if role.in_cohorts else 1
    return Turn(action, {key: memory or None}, decisions, fallbacks, shared_calls)


def are_too_many(fallbacks: float, decisions: float, least: int) -> bool:
    """Whether fallbacks pass a tenth of the decisions, which are counted as at least `least`."""
    return fallbacks > MAX_FALLBACK_SHARE * max(decisions, least)


def finish_turns(
    context: RunContext, state: State | CohortTask, key: str, least: int, *turns: Turn
) -> Update:
    """Keep the turns' memories, and count their fallbacks under `key`.

    The run stops if fallbacks pass a tenth of the recent decisions, counted as at least `least`.
    The stop comes inside the node whose decisions failed, so a resumed run asks those afresh.
    """
    journal = context.call_context.journal
    fallbacks = {decision: why for turn in turns for decision, why in turn.fallbacks.items()}
    for decision, why in fallbacks.items():
        # A model's last reply already says that it fell back. Any other agent's is noted here.
        if all(call.outcome != "fallback" for call in journal.lookup(decision)):
            attempt = len(journal.lookup(decision))
            journal.commit(Call(*decision, attempt, reply=why, outcome="fallback", source="agent"))
    decisions = sum(turn.decisions for turn in turns)
    made_before, failed_before = state["fallback_counts"].get(key, [0.0, 0.0])
    # The earlier counts fade, so that with the new ones they come to `RECENT_DECISIONS`.
    fade = min(1, max(RECENT_DECISIONS - decisions, 0) / max(made_before, 1))
    declined = fallbacks.keys() & context.call_context.declined
    context.call_context.declined -= declined
    made = made_before * fade + decisions
    failed = failed_before * fade + len(fallbacks) - (1 - DECLINED_WEIGHT) * len(declined)
    if fallbacks and are_too_many(failed, made, least):
        shared = [turn.shared_calls for turn in turns if turn.fallbacks and turn.shared_calls]
        journal.discard([*fallbacks, *shared])
        decision, why = fallbacks.popitem()
        if len(declined) > len(fallbacks):
            raise Stop(
                "fallbacks",
                f"Most {decision.role} decisions get no answer ({why}), so the run would measure "
                "nothing. Fork with another model or prompt.",
            )
        raise Stop(
            "fallbacks",
            f"{failed:.0f} of the last {made:.0f} {decision.role} decisions had no usable reply "
            f"({why}), so the run would measure nothing. Resume to ask again, with a higher "
            "model.max_tokens if replies were cut off, or fork with another model or prompt.",
        )
    return {
        "memory": {owner: memory for turn in turns for owner, memory in turn.memory.items()},
        "fallback_counts": {key: [made, failed]},
    }


async def cohort_turn(
    context: RunContext, task: CohortTask, role: Role, seen: Any, low: float, high: float
) -> Update:
    """Ask a cohort for a value from `low` to `high` for each worker, and put those in `answers`."""
    cohort, asked = task["cohort"], workers_in(seen).asked.copy()
    turn = await take_turn(context, task, role, seen, cohort, task["round"])
    update = finish_turns(context, task, f"{role.name}/{cohort}", role.min_decisions, turn)
    action, added = split_action(role, turn.action)
    answers = Answers(values=np.array(as_column(action, role, len(asked), low, high)), asked=asked)
    is_asked_more = (
        context.rulebook.answers.get(role.name) and not context.player(role, cohort).follows_a_rule
    )
    if added or is_asked_more:
        answers["added"] = _added_answers(context, task, asked, turn, added)
    return update | {"answers": {str(cohort): answers}}


def gathered(context: RunContext, state: State) -> Answers:
    """Every cohort's answers, in the order of the deciding workers."""
    size = len(state["hours"])
    answers = Answers(values=np.zeros(size), asked=np.zeros(size, dtype=bool))
    for cohort, rows in enumerate(context.cohorts):
        part = state["answers"][str(cohort)]
        answers["values"][rows], answers["asked"][rows] = part["values"], part["asked"]
    return answers
