"""How many model calls a scenario takes, and whether so many may begin without a budget."""

import math

from ...agents.roles import ROLES, VOTER
from ...models.backends.connect import may_bill
from ...models.limits.budget import require_budget
from ..scenario import Scenario
from .seats import PLANNER_MODEL, Seat, deciders_in
from .society import Society
from .user_objects import UserObjects


def calls_of(seat: Seat, scenario: Scenario, deciders: int) -> tuple[int, int, int]:
    """The fewest, the usual and the most calls of a seat that asks a model for each decision."""
    name, field = seat.role, scenario.elections.ballot_size
    field = min(field, deciders) if scenario.elections.candidates == "workers" else field
    deciders = deciders_in(seat, scenario, deciders)
    if name not in ROLES:
        calls = deciders if name == "persona" else scenario.days
        return calls, calls, calls
    if (role := ROLES[name]).acts == "daily":
        daily = scenario.days * deciders
        fewest = min(daily, 2 * deciders) if scenario.workers.ask == "until_settled" else daily
        return fewest, daily, daily
    turns = max(math.ceil(scenario.days / scenario.year_length) - 1, 0)
    if seat.kind == "analyst":
        return turns, turns, turns * (1 + scenario.planner.tool_rounds)
    has_runoff = role is VOTER and scenario.elections.rule == "runoff" and field > 2
    calls = (
        turns * {"a cohort": deciders, "a politician": field, "the economy": 1}[role.decides_for]
    )
    return calls, calls, 2 * calls if has_runoff else calls


def paid_calls(scenario: Scenario, user_objects: UserObjects, deciders: int | None = None) -> int:
    """The usual calls to models that may bill the user.

    A user's own agent that is known to ask a model is taken to ask once for each decision,
    and mechanisms once a day.
    """

    def is_paid(seat: Seat) -> bool:
        given = user_objects.model_for(seat.argument, scenario)
        return may_bill(seat.model, given, seat.argument == PLANNER_MODEL)

    if not (seats := list(filter(is_paid, user_objects.asking_seats(scenario)))):
        return 0
    deciders = deciders or len(Society.draw(scenario).deciders)
    return sum(calls_of(seat, scenario, deciders)[1] for seat in seats)


def require_budget_for(society: Society, user_objects: UserObjects, first_day: int = 0) -> None:
    """Refuse to begin a large run on a paid model with no budget. A fork shares its first days."""
    scenario, deciders = society.scenario, len(society.deciders)
    if scenario.budget.is_stated or user_objects.is_in_experiment:
        return
    calls = paid_calls(scenario, user_objects, deciders)
    if first_day:
        calls -= paid_calls(scenario.changed({"days": first_day}), user_objects, deciders)
    require_budget(calls, scenario.budget)
