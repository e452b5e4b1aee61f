"""What an agent knew on some day, and nothing later."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from ...agents.llm.prompting import brackets_of
from ...agents.roles import CANDIDATE, JUDGE, PLANNER, WORKER
from ...graph.record import Record, StoredJournal
from ...graph.results import tables
from ...graph.setup import Society
from ...models import Call
from ...prompts.messages import without_chat_tokens
from ...prompts.variables import Exchange, Interview

_MAX_RECALLED = 2_000
"""The most characters of an agent's own reasoning or reply that it is reminded of."""


@dataclass(frozen=True)
class Recollection:
    """One agent on one day. Its variables still lack the question."""

    worker: int | None
    """None for the planner."""
    weight: float
    variables: Interview


def _exchanges(calls: Iterable[Call]) -> list[Exchange]:
    return [
        Exchange(
            call.day,
            without_chat_tokens(call.prompt).splitlines(),
            ""
            if call.reasoning in call.reply
            else without_chat_tokens(call.reasoning)[-_MAX_RECALLED:],
            without_chat_tokens(call.reply)[:_MAX_RECALLED],
        )
        for call in calls
    ]


def _answers(record: Record, first: int, last: int) -> Iterable[Call]:
    """The replies of these days that an agent acted on."""
    calls = StoredJournal(record).calls(first, last)
    return (c for c in calls if c.outcome == "ok" and c.source != "agent" and not c.tool_calls)


def _of_the_day(record: Record, society: Society, day: int, is_planner: bool) -> Interview:
    year = day // society.scenario.year_length
    return Interview(
        currency=society.baseline.currency,
        is_planner=is_planner,
        persona="",
        day=day,
        year=year,
        brackets=brackets_of(society.start.with_rates(record.years()[year])),
        announcement=without_chat_tokens(record.announcements().get(year, "")),
        # The planner moves before its year's shocks come.
        news=society.scenario.news_in(year - is_planner),
        hours=0,
        income=0,
        tax=0,
        exchanges=[],
        question="",
        choices=[],
    )


def _latest_calls(
    record: Record, society: Society, day: int, workers: set[int]
) -> dict[tuple[int, str], Call]:
    """Each worker's latest choice of hours and verdict. A settled one was last asked earlier."""
    scenario, roles = society.scenario, (WORKER.template, JUDGE.template)
    looks_back = scenario.workers.ask == "until_settled" and WORKER.name in scenario.prompted_roles
    span = scenario.year_length if looks_back else 1
    latest: dict[tuple[int, str], Call] = {}
    for last in range(day, -1, -span) if looks_back else [day]:
        calls = sorted(_answers(record, last - span + 1, last), key=lambda call: call.day)
        latest = {
            (c.agent, c.role): c for c in calls if c.agent in workers and c.role in roles
        } | latest
        if all((worker, WORKER.template) in latest for worker in workers):
            break
    return latest


def workers_recall(
    record: Record, society: Society, day: int, rows: Sequence[int]
) -> list[Recollection]:
    """What these deciding workers knew once they had made that day's decisions."""
    common, groups = _of_the_day(record, society, day, is_planner=False), society.groups
    outcome, _ = next(tables.outcomes(record, society, [day], everyone=False))
    numbers: list[int] = groups.representative[list(rows)].tolist()
    calls, written = _latest_calls(record, society, day, set(numbers)), record.personas()
    recollections: list[Recollection] = []
    for row, worker in zip(rows, numbers, strict=True):
        latest = (calls.get((worker, role.template)) for role in (WORKER, JUDGE))
        variables = replace(
            common,
            persona=written.get(worker) or str(society.people["persona"].iloc[worker]),
            hours=float(outcome.hours[row]),
            income=float(outcome.income[row]),
            tax=float(outcome.tax[row]),
            exchanges=_exchanges(filter(None, latest)),
        )
        recollections.append(Recollection(worker, float(groups.size[row]), variables))
    return recollections


def planner_recalls(record: Record, society: Society, year: int) -> Recollection:
    """What the planner knew once it had set this year's rates, as a candidate or in office."""
    day = year * society.scenario.year_length
    leader = record.select("years", "year = ?", year)[0]["leader"]
    by_role = {
        call.role: call
        for call in _answers(record, day, day)
        if call.role == PLANNER.template or (call.role, call.agent) == (CANDIDATE.template, leader)
    }
    common = _of_the_day(record, society, day, is_planner=True)
    return Recollection(None, 1.0, replace(common, exchanges=_exchanges(by_role.values())))
