"""What mechanisms show to agents beyond their columns."""

from collections.abc import Mapping
from typing import Any

from pydantic_core import to_jsonable_python

from ....agents.roles import Role
from ...state import State
from ..context import RunContext
from .hooks import books_of, checking, day_for_hook, values_from


def _from_numpy(value: Any) -> Any:
    if not hasattr(value, "tolist"):
        raise ValueError(f"{value!r:.60} is not a number, a flag, a text, a list or a dict")
    return value.tolist()


def _plain(value: Any) -> Any:
    return to_jsonable_python(value, fallback=_from_numpy)


def _for_deciders(context: RunContext, value: Any) -> list[Any]:
    """A variable of `show`, as a list with an item for each deciding worker."""
    rows, size = context.groups.representative.tolist(), len(context.economy)
    if isinstance(value, str | Mapping) or not hasattr(value, "__len__"):
        return [_plain(value)] * len(rows)
    if len(items := list(value)) != size:
        raise ValueError(f"it has {len(items):,} values, and needs one for each of {size:,}")
    return _plain([items[row] for row in rows])


async def shown_to(context: RunContext, state: State, role: Role) -> list[dict[str, Any]]:
    """For each mechanism, the variables of `show`. For workers, each has a value a decider."""
    shown: list[dict[str, Any]] = [{} for _ in context.rulebook.mechanisms]
    for place in (places := context.showing[role.name]):
        books = books_of(context, state, role.day_seen(state["day"]))
        day = day_for_hook(context, state, books)
        given = await values_from(context, place, "show", day.day, day, role.name)
        if context.is_rehearsal and not given and context.rulebook.may_ask_model:
            given = dict.fromkeys(
                context.rulebook.unknown_variables(place, role.name, role.template) - {*day.values},
                "",
            )
        for name, value in given.items():
            with checking(context, place, "show", name):
                shown[place][name] = (
                    _for_deciders(context, value) if role.in_cohorts else _plain(value)
                )
    return shown if places else []
