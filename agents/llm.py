"""The model-driven agents. Each puts its observation into a question, and reads the action from the answer."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from langchain_core.messages import AIMessage
from langchain_core.tools import BaseTool
from numpy.random import Generator

from ..prompts import variables as v
from ..tools.arrays import Floats, Ints
from .analyst import analyst_tools
from .models.asker import Question, Respondent
from .models.forms import Slot, flag, number, numbers, text
from .models.halt import together
from .models.journal import Key
from .planners import with_year
from .roles import Memory, PlannerObservation, Platform, VoterObservation, WorkerObservation
from .wording import Wording

LABOR = number("LABOR", 0, 100)
SATISFIED = flag("SATISFIED")
PLATFORM = text("PLATFORM", 200)


def _delta(seen: PlannerObservation) -> Slot:
    return numbers("DELTA", len(seen.schedule.rates), math.ceil(seen.limits.max_shift))


def _own_notes(seen: PlannerObservation, memory: Memory) -> str:
    """An elected planner does not read its predecessor's notes."""
    return memory.get("notes", "") if memory.get("author") == _author(seen) else ""


def _author(seen: PlannerObservation) -> int | None:
    return seen.politician.id if seen.politician else None


def _with_notes(seen: PlannerObservation, memory: Memory, answer: dict[str, Any]) -> Memory:
    """An answer with no notes keeps the last ones."""
    return memory | {"notes": answer["NOTES"], "author": _author(seen)} if answer.get("NOTES") else memory


@dataclass(frozen=True)
class ModelAgent:
    asker: Respondent
    wording: Wording

    async def _each(
        self, role: str, seen: WorkerObservation, questions: dict[int, Question], turn: int = 0
    ) -> tuple[Floats, dict[int, str]]:
        """Ask all the rows at once. Returns each form's last value, or NaN, and the notes that rows wrote."""
        keys = [Key(seen.day, role, int(seen.worker[row]), turn) for row in questions]
        answers = await together(list(map(self.asker.ask, keys, questions.values())))
        values, notes = np.full(len(seen.worker), np.nan), dict[int, str]()
        for (row, question), answer in zip(questions.items(), answers, strict=True):
            if isinstance(answer, dict):
                values[row] = answer[question.form.slots[-1].key]
                if answer.get("NOTES"):
                    notes[row] = answer["NOTES"]
        return values, notes

    def _asked(self, seen: WorkerObservation) -> list[tuple[int, dict[str, Any]]]:
        return [each for each in enumerate(self.wording.people(seen)) if seen.asked[each[0]]]


class ModelWorker(ModelAgent):
    """Its memory holds each row's notes, under the row's number."""

    def questions(self, seen: WorkerObservation, memory: Memory) -> dict[int, Question]:
        words, form = self.wording, self.wording.form("worker", LABOR)
        return {
            row: Question(words.pack.render("worker", words.worker(seen, row, person, memory.get(str(row), ""))), form)
            for row, person in self._asked(seen)
        }

    async def act(self, seen: WorkerObservation, memory: Memory, rng: Generator) -> tuple[Floats, Memory]:
        hours, notes = await self._each("worker", seen, self.questions(seen, memory))
        return hours, memory | {str(row): text for row, text in notes.items()}


class ModelJudge(ModelAgent):
    def questions(self, seen: WorkerObservation, memory: Memory) -> dict[int, Question]:
        render = self.wording.pack.render
        form = self.wording.form("satisfaction", SATISFIED, always_thinks=True)
        return {row: Question(render("satisfaction", v.Person(**each)), form) for row, each in self._asked(seen)}

    async def act(self, seen: WorkerObservation, memory: Memory, rng: Generator) -> tuple[Floats, Memory]:
        verdicts, _ = await self._each("satisfaction", seen, self.questions(seen, memory))
        return verdicts, memory


class ModelVoter(ModelAgent):
    def questions(self, seen: VoterObservation, memory: Memory) -> dict[int, Question]:
        form = self.wording.form("voter", number("VOTE", 1, len(seen.offers), whole=True))
        questions: dict[int, Question] = {}
        for row, person in self._asked(seen.workers):
            me = int(seen.workers.worker[row])
            ballot = [seen.offers[i] for i in map(int, seen.order[row])]
            offers = [
                v.Offer(n, o.text, list(o.schedule.rates), o.incumbent, o.worker == me, float(o.tax[row]), o.rebate)
                for n, o in enumerate(ballot, 1)
            ]
            variables = v.Voter(**person, offers=offers, runoff=seen.round > 0)
            questions[row] = Question(self.wording.pack.render("voter", variables), form)
        return questions

    async def act(self, seen: VoterObservation, memory: Memory, rng: Generator) -> tuple[Ints, Memory]:
        place, _ = await self._each("voter", seen.workers, self.questions(seen, memory), seen.round)
        chosen = seen.order[np.arange(len(place)), np.nan_to_num(place, nan=1).astype(int) - 1]
        return np.where(np.isnan(place), -1, chosen), memory


class ModelPlanner(ModelAgent):
    template = "planner"

    def question(self, seen: PlannerObservation, memory: Memory) -> Question:
        prompt = self.wording.pack.render(self.template, self.wording.plan(seen, _own_notes(seen, memory)))
        return Question(prompt, self.wording.form(self.template, _delta(seen)))

    async def act(
        self, seen: PlannerObservation, memory: Memory, rng: Generator
    ) -> tuple[list[float] | AIMessage | None, Memory]:
        turn = sum(isinstance(message, AIMessage) for message in seen.messages)
        answer = await self.asker.ask(Key(seen.day, "planner", 0, turn), self.question(seen, memory))
        if not isinstance(answer, dict):
            return answer, memory
        return answer["DELTA"], _with_notes(seen, memory, answer)


class Analyst(ModelPlanner):
    """A planner that may call tools for `planner.tool_rounds` rounds, and must then answer."""

    template = "analyst"

    def tools(self, seen: PlannerObservation, memory: Memory) -> list[BaseTool]:
        return analyst_tools(seen, memory)

    def question(self, seen: PlannerObservation, memory: Memory) -> Question:
        turn = sum(isinstance(message, AIMessage) for message in seen.messages)
        last = turn >= self.wording.planner.tool_rounds
        plain = super().question(seen, memory)
        return Question(plain.prompt, plain.form, self.tools(seen, memory), seen.messages, last)

    async def act(
        self, seen: PlannerObservation, memory: Memory, rng: Generator
    ) -> tuple[list[float] | AIMessage | None, Memory]:
        return await super().act(seen, memory if seen.messages else memory | with_year(memory, seen), rng)


class ModelCandidate(ModelAgent):
    def question(self, seen: PlannerObservation, memory: Memory) -> Question:
        prompt = self.wording.pack.render("candidate", self.wording.candidate(seen, _own_notes(seen, memory)))
        return Question(prompt, self.wording.form("candidate", PLATFORM, _delta(seen), always_thinks=True))

    async def act(self, seen: PlannerObservation, memory: Memory, rng: Generator) -> tuple[Platform | None, Memory]:
        assert seen.politician
        answer = await self.asker.ask(Key(seen.day, "candidate", seen.politician.id), self.question(seen, memory))
        if not isinstance(answer, dict):
            return None, memory
        return Platform(answer["DELTA"], answer["PLATFORM"], answer["THOUGHT"]), _with_notes(seen, memory, answer)
