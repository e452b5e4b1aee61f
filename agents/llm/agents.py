"""The agent that reads a prompt.

It turns an observation into questions, and answers into an action.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from langchain_core.messages import AIMessage
from langchain_core.tools import BaseTool
from numpy.random import Generator

from ...models import NoAnswer, Question, Respondent, gather_all
from ..observations import Fallback, Memory, PlannerObservation, workers_in
from ..roles import Role
from ..rules.saez_planner import memory_with_year
from .analyst import analyst_tools
from .prompting import PromptBuilder


def questions_of(
    role: Role, template: str, prompts: PromptBuilder, seen: Any, memory: Memory
) -> Iterator[tuple[int, Question]]:
    """Each row that is asked, with its question, which is rendered only when it is reached."""
    kept = memory.get("notes", {})
    notes = {row: kept.get(_author(seen, row), "") for row in role.journal_keys(seen)}
    own, added = role.answer_fields(seen), prompts.additions.fields(role.name)
    # A worker's hours come first, so that no further question colours them.
    fields = [*own, *added] if role.in_cohorts else [*added, *own]
    schema = prompts.answer_schema(template, fields, role.always_thinks)
    for row, variables in role.variables(prompts, seen, notes).items():
        whose = (workers_in(seen), row) if role.in_cohorts else (seen, None)
        parts = prompts.additions.parts(prompts.pack, role.name, variables, *whose)
        yield (
            row,
            Question(prompts.render(template, variables, role.day_seen(seen.day), parts), schema),
        )


def with_notes(role: Role, seen: Any, memory: Memory, answers: dict[int, dict[str, Any]]) -> Memory:
    """The memory with the notes of these answers, which are by row."""
    if notes := {_author(seen, row): a["NOTES"] for row, a in answers.items() if a.get("NOTES")}:
        # A cohort has many authors. In an office, one author's notes replace the last one's.
        others: Memory = memory.get("notes", {}) if role.in_cohorts else {}
        return memory | {"notes": others | notes}
    return memory


@dataclass(frozen=True)
class PromptedAgent:
    """It plays any role, as that role's description says. Its memory holds notes, by author."""

    role: Role
    template: str
    prompts: PromptBuilder
    respondent: Respondent

    def questions(self, seen: Any, memory: Memory) -> Iterator[tuple[int, Question]]:
        """Each row that is asked, with its question."""
        return questions_of(self.role, self.template, self.prompts, seen, memory)

    async def act(self, seen: Any, memory: Memory, rng: Generator) -> tuple[Any, Memory]:
        """Ask all the rows at once."""
        keys, questions = self.role.journal_keys(seen), self.questions(seen, memory)
        replies = await gather_all(
            self.respondent.ask(keys[row], question) for row, question in questions
        )
        by_row = dict(zip(keys, replies, strict=True))
        answers = {row: reply for row, reply in by_row.items() if isinstance(reply, dict)}
        memory = with_notes(self.role, seen, memory, answers)
        actions = {row: self.role.action(seen, row, answer) for row, answer in answers.items()}
        failed = {row: reply.reason for row, reply in by_row.items() if isinstance(reply, NoAnswer)}
        added = self.prompts.additions.asked(self.role.name)
        if not self.role.in_cohorts:
            if not answers:  # any other reply that is no answer calls a tool
                return Fallback(failed[0]) if failed else replies[0], memory
            more = {name: answers[0].get(name.upper()) for name in added}
            return {self.role.main_answer: actions[0], **more} if more else actions[0], memory
        rows = range(len(workers_in(seen).worker))
        action: Any = [actions.get(row, np.nan) for row in rows]
        if added:
            more = {
                name: [answers.get(row, {}).get(name.upper()) for row in rows] for name in added
            }
            action = {self.role.main_answer: action, **more}
        return (Fallback(failed[max(failed)], list(failed), action) if failed else action), memory


def _author(seen: Any, row: int) -> str:
    """Whose notes a row reads and writes. An elected planner does not read its predecessor's."""
    politician = getattr(seen, "politician", None)
    return str(politician.id if politician else row)


class Analyst(PromptedAgent):
    """A planner that may call tools for `planner.tool_rounds` rounds, and must then answer."""

    def tools(self, seen: PlannerObservation, memory: Memory) -> list[BaseTool]:
        """The tools that the graph's `tools` node runs for it."""
        return analyst_tools(seen, memory)

    def questions(self, seen: PlannerObservation, memory: Memory) -> Iterator[tuple[int, Question]]:
        """The planner's question, with the tools and what they have returned so far."""
        rounds = sum(isinstance(message, AIMessage) for message in seen.messages)
        question = replace(
            dict(super().questions(seen, memory))[0],
            tools=self.tools(seen, memory),
            exchange=seen.messages,
            must_answer=rounds >= self.prompts.settings.planner.tool_rounds,
        )
        yield 0, question

    async def act(self, seen: Any, memory: Memory, rng: Generator) -> tuple[Any, Memory]:
        """On a year's first round, the year that has ended is added to what its tools know."""
        settings = self.prompts.settings
        estimate, may_shift = settings.planner.estimate, bool(settings.shocks)
        is_known = seen.messages or seen.totals  # the totals hold every year, and need no memory
        known = memory if is_known else memory_with_year(memory, seen, estimate, may_shift)
        return await super().act(seen, known, rng)
