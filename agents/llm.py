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
from .models.asker import Asker, Question
from .models.forms import THOUGHT, Form, Slot, flag, number, numbers, text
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


@dataclass(frozen=True)
class ModelAgent:
    asker: Asker
    wording: Wording

    async def _each(self, role: str, seen: WorkerObservation, questions: dict[int, Question], turn: int = 0) -> Floats:
        """Ask all the rows at once. The answer is the form's last value, or NaN."""
        keys = [Key(seen.day, role, int(seen.worker[row]), turn) for row in questions]
        answers = await together(list(map(self.asker.ask, keys, questions.values())))
        values = np.full(len(seen.worker), np.nan)
        for (row, question), answer in zip(questions.items(), answers, strict=True):
            if isinstance(answer, dict):
                values[row] = answer[question.form.slots[-1].key]
        return values

    def _asked(self, seen: WorkerObservation) -> list[tuple[int, dict[str, Any]]]:
        return [each for each in enumerate(self.wording.people(seen)) if seen.asked[each[0]]]


class ModelWorker(ModelAgent):
    def questions(self, seen: WorkerObservation) -> dict[int, Question]:
        words, form = self.wording, self.wording.form(LABOR)
        return {
            row: Question(words.pack.render("worker", words.worker(seen, row, person)), form)
            for row, person in self._asked(seen)
        }

    async def act(self, seen: WorkerObservation, memory: Memory, rng: Generator) -> tuple[Floats, Memory]:
        return await self._each("worker", seen, self.questions(seen)), memory


class ModelJudge(ModelAgent):
    def questions(self, seen: WorkerObservation) -> dict[int, Question]:
        render = self.wording.pack.render
        form = Form((THOUGHT, SATISFIED))
        return {row: Question(render("satisfaction", v.Person(**each)), form) for row, each in self._asked(seen)}

    async def act(self, seen: WorkerObservation, memory: Memory, rng: Generator) -> tuple[Floats, Memory]:
        return await self._each("satisfaction", seen, self.questions(seen)), memory


class ModelVoter(ModelAgent):
    def questions(self, seen: VoterObservation) -> dict[int, Question]:
        form = self.wording.form(number("VOTE", 1, len(seen.offers), whole=True))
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
        place = await self._each("voter", seen.workers, self.questions(seen), seen.round)
        chosen = seen.order[np.arange(len(place)), np.nan_to_num(place, nan=1).astype(int) - 1]
        return np.where(np.isnan(place), -1, chosen), memory


class ModelPlanner(ModelAgent):
    def question(self, seen: PlannerObservation, memory: Memory) -> Question:
        return Question(self.wording.pack.render("planner", self.wording.plan(seen)), self.wording.form(_delta(seen)))

    async def act(
        self, seen: PlannerObservation, memory: Memory, rng: Generator
    ) -> tuple[list[float] | AIMessage | None, Memory]:
        turn = sum(isinstance(message, AIMessage) for message in seen.messages)
        answer = await self.asker.ask(Key(seen.day, "planner", 0, turn), self.question(seen, memory))
        return answer["DELTA"] if isinstance(answer, dict) else answer, memory


class Analyst(ModelPlanner):
    """A planner that may call tools for `planner.tool_rounds` rounds, and must then answer."""

    def tools(self, seen: PlannerObservation, memory: Memory) -> list[BaseTool]:
        return analyst_tools(seen, memory)

    def question(self, seen: PlannerObservation, memory: Memory) -> Question:
        turn = sum(isinstance(message, AIMessage) for message in seen.messages)
        tools = self.tools(seen, memory)
        last = turn >= self.wording.planner.tool_rounds
        prompt = self.wording.pack.render("analyst", self.wording.plan(seen))
        return Question(prompt, self.wording.form(_delta(seen)), tools, seen.messages, last)

    async def act(
        self, seen: PlannerObservation, memory: Memory, rng: Generator
    ) -> tuple[list[float] | AIMessage | None, Memory]:
        return await super().act(seen, memory if seen.messages else with_year(memory, seen), rng)


class ModelCandidate(ModelAgent):
    def question(self, seen: PlannerObservation, memory: Memory) -> Question:
        prompt = self.wording.pack.render("candidate", self.wording.candidate(seen))
        return Question(prompt, Form((THOUGHT, PLATFORM, _delta(seen))))

    async def act(self, seen: PlannerObservation, memory: Memory, rng: Generator) -> tuple[Platform | None, Memory]:
        assert seen.politician
        answer = await self.asker.ask(Key(seen.day, "candidate", seen.politician.id), self.question(seen, memory))
        if not isinstance(answer, dict):
            return None, memory
        return Platform(answer["DELTA"], answer["PLATFORM"], answer["THOUGHT"]), memory
