"""What a scenario will ask of its models, worked out with no call."""

import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np
from pydantic import BaseModel

from ...agents.roles import ROLES
from ...graph import Scenario
from ...graph.setup import NOTHING, Society
from ...graph.setup.calls import calls_of
from ...graph.setup.rules import packs_of, rulebook_of
from ...graph.setup.seats import Seat
from ...graph.state import MAX_HISTORY
from ...mechanisms import Mechanism, Text
from ...mechanisms.rulebook import Rulebook
from ...models import Question
from ...models.settings import MAX_RAISED_TOKENS, ModelSettings
from ...prompts import Prompt
from ...prompts.loader import load_pack
from .previews import TEMPLATES, first_question

_CHARACTERS_A_TOKEN = (5.0, 2.2)  # from prose in a large vocabulary to digits read one at a time
_REPLY_TOKENS = {
    "planner": (8, 60),
    "analyst": (8, 60),
    "candidate": (30, 200),
    "persona": (20, 120),
}
_SHORT_REPLY, _TOOL_TOKENS = (5, 12), (100, 600)
_SHORTEST_THOUGHT, _BRIEF_THINKING = 10, 100


class Estimate(BaseModel):
    """What a scenario takes. The ranges leave out retries."""

    calls: int = 0
    """If every worker is asked every day, with no runoff and no tool round."""
    min_calls: int = 0
    max_calls: int = 0
    input_tokens: tuple[int, int] = (0, 0)
    output_tokens: tuple[int, int] = (0, 0)
    cost: tuple[float, float] | None = None
    thinking_output_tokens: tuple[int, int] = (0, 0)
    """If the endpoint's model thinks before it answers, from briefly up to its limit."""
    thinking_cost: tuple[float, float] | None = None

    def __add__(self, other: Self) -> Self:
        theirs = other.model_dump()
        return self.model_validate({name: _added(count, theirs[name]) for name, count in self})


def _added(a: Any, b: Any) -> Any:
    """The sum of two counts or two ranges. A missing cost adds nothing."""
    return (b if a is None else a) if None in (a, b) else np.add(a, b).tolist()


def planned_calls(
    scenario: Scenario, deciders: int
) -> list[tuple[Seat, str, tuple[int, int, int]]]:
    """Each seat that asks a model, with its template and its fewest, usual and most calls."""
    planned: list[tuple[Seat, str, tuple[int, int, int]]] = []
    for seat in NOTHING.asking_seats(scenario):
        name = "analyst" if seat.kind == "analyst" else seat.role
        if (calls := calls_of(seat, scenario, deciders))[2]:
            planned.append((seat, ROLES[name].template if name in ROLES else name, calls))
    return planned


def call_count(runs: Iterable[tuple[Scenario, int]], deciders: int | None = None) -> str:
    """The calls of these scenarios, each run so many times, in words."""
    low = high = 0
    unknown = ""
    for scenario, count in runs:
        if scenario.installed_roles:
            unknown = ", and any that installed agents make"
        elif Rulebook(scenario.built_mechanisms()).may_ask_model:
            unknown = ", and any that mechanisms make"
        for *_, (fewest, _, most) in planned_calls(
            scenario, deciders or len(Society.draw(scenario).deciders)
        ):
            low, high = low + count * fewest, high + count * most
    return (f"{low:,}" if low == high else f"{low:,} to {high:,}") + f" model calls{unknown}"


def estimate_all(runs: Iterable[tuple[Scenario, int]]) -> Estimate:
    """The estimate of these scenarios, each run so many times."""
    return sum(
        (estimated for scenario, count in runs for estimated in [estimate(scenario)] * count),
        Estimate(),
    )


def _priced(
    model: ModelSettings,
    calls: tuple[int, int, int],
    read: tuple[float, float],
    written: tuple[int, int],
) -> Estimate:
    fewest, usual, most = calls
    low, high = map(model.cost, read, written)
    limit = model.max_tokens if model.limits_tokens else MAX_RAISED_TOKENS
    thinking = min(written[0] + fewest * _BRIEF_THINKING, fewest * limit), most * limit
    least_cost, most_cost = map(model.cost, read, thinking)
    return Estimate(
        thinking_output_tokens=thinking,
        thinking_cost=None if least_cost is None or most_cost is None else (least_cost, most_cost),
        calls=usual,
        min_calls=fewest,
        max_calls=most,
        input_tokens=(int(read[0]), int(read[1])),
        output_tokens=written,
        cost=None if low is None or high is None else (low, high),
    )


def early_and_late(template: str, scenario: Scenario, people: int) -> list[Question]:
    """A template's first question and a late one, from a small copy of the scenario."""
    length = min(scenario.year_length, 6)
    late = min(scenario.days, 2 * length) - 1
    if not TEMPLATES[template].in_cohorts:  # their table of years grows
        length, late = 1, min((scenario.days - 1) // scenario.year_length, MAX_HISTORY)
    small = scenario.changed(
        {"population.size": min(people, 8), "year_length": length, "workers.arms": None}
    )
    return [first_question(template, small, day, 0) for day in (0, late)]


def _for_template(
    name: str, calls: tuple[int, int, int], scenario: Scenario, people: int
) -> Estimate:
    """`scenario` is that of the arm, if there are arms."""
    pack = load_pack(scenario.prompts.pack)
    fewest, _, most = calls
    role = TEMPLATES[name]
    sizes = sorted(prompt.prompt.characters for prompt in early_and_late(name, scenario, people))
    thinks = role.always_thinks or (scenario.prompts.reasoning and name != "persona")
    thought = pack.options.thought_length if thinks else 0
    notes = pack.options.notes_length if "notes" in pack.variables_used[name] else 0
    model, (loose, dense) = scenario.model_of(role.name), _CHARACTERS_A_TOKEN
    short, long = _REPLY_TOKENS.get(name, _SHORT_REPLY)
    added = (
        Rulebook(scenario.built_mechanisms(), [pack])
        .asked(role.name if name != "persona" else "")
        .values()
    )
    notes += sum(answer.length for answer in added if isinstance(answer, Text))
    short, long = short + _SHORT_REPLY[0] * len(added), long + _SHORT_REPLY[1] * len(added)
    tools = _TOOL_TOKENS if name == "analyst" else (0, 0)
    free_text = (thought + notes) / dense + (model.thinking_tokens if model.is_embedded else 0)
    read = fewest * (sizes[0] / loose + tools[0]), most * ((sizes[1] + notes) / dense + tools[1])
    written = (
        fewest * (short + (_SHORTEST_THOUGHT if thinks else 0)),
        most * (long + math.ceil(free_text)),
    )
    return _priced(model, calls, read, written)


def estimate_of_prompts(prompts: Sequence[Prompt], longest: int, model: ModelSettings) -> Estimate:
    """What it takes to send these prompts once, for replies of up to so many characters."""
    count, (loose, dense) = len(prompts), _CHARACTERS_A_TOKEN
    size = sum(prompt.characters for prompt in prompts)
    written = count * _SHORT_REPLY[0], count * math.ceil(longest / dense)
    return _priced(model, (count, count, count), (size / loose, size / dense), written)


def estimate(
    scenario: Scenario | str | Path = "demo", *, mechanisms: Sequence[Mechanism] | None = None
) -> Estimate:
    """Calls, tokens and, at the scenario's prices, cost.

    Prompt sizes come from a small copy of the scenario. A mechanism's own calls are not counted.
    """
    scenario = Scenario.of(scenario, mechanisms)
    rulebook_of(scenario, packs_of(scenario))
    society = Society.draw(scenario)
    planned = planned_calls(scenario, len(society.deciders))
    return sum(
        (
            _for_template(name, calls, seat.scenario, len(society.people))
            for seat, name, calls in planned
        ),
        Estimate(),
    )
