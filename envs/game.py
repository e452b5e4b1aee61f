"""The benchmark's game for a language model: chat messages out, and a reply in."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..agents.llm.agents import questions_of, with_notes
from ..agents.observations import Memory, PlannerObservation
from ..agents.roles import PLANNER
from ..analysis.benchmark.levels import Level, pack_of_facts
from ..graph import InputError
from ..graph.game.games import Games
from ..graph.nodes.turns import as_column
from ..graph.setup import Society
from ..graph.setup.rules import prompt_builder
from ..models.answers import MAX_REPLY, InvalidReply, clean
from ..models.asker import ATTEMPTS
from ..models.backends.replies import split_thinking
from ..models.questions import Question, as_dicts
from ..tools.arrays import Floats
from ..tools.rational.game import tax_year
from .economies import Draws, baseline_of, people_of, society_with

Messages = list[dict[str, str]]


def _blind_welfare(society: Society, rates: list[float], years: range) -> Floats:
    eras, edges = [society.in_year(year) for year in years], np.array(society.start.edges)
    distinct = {era.shocks_so_far: era.economy for era in eras}
    welfare = {
        key: tax_year(economy, edges, np.array([rates]), np.ones(1)).swf.item()
        for key, economy in distinct.items()
    }
    return np.array([welfare[era.shocks_so_far] for era in eras])


class PlannerGame:
    """One game at a time. It words prompts and reads replies exactly as `benchmark` does."""

    def __init__(
        self,
        level: str = "medium",
        seed: int | None = None,
        economy: int | None = None,
        pack: str | Path = "default",
    ) -> None:
        """With a `seed`, it plays the benchmark's economies, and else those kept for training.

        With an `economy`, each game is in that one. Otherwise each is in another.
        """
        self._draws, self._rules = Draws(level, seed, economy), Level(level).rules
        people, templates = people_of(level), pack_of_facts(str(pack))
        self._prompts = prompt_builder(people, templates)
        self._rng, self._begun = np.random.default_rng(), 0
        self._seen: PlannerObservation | None = None
        self._question: Question | None = None
        self.fallbacks = 0
        """The moves of the latest game that had no usable reply."""

    def reset(self) -> Messages:
        """Begin a game, and give the messages of its first move."""
        hidden = self._draws.hidden(self._begun, self._rng)
        self._society = society_with(self._draws.level, hidden)
        self._games, self._begun = Games([self._society]), self._begun + 1
        self._memory, self._welfare = Memory(), [self._games.states[0]["swf"]]
        self.fallbacks = 0
        return self._next_move()

    def __getstate__(self) -> dict[str, Any]:
        """A question holds functions, which cannot be pickled, so a copy words it again."""
        return vars(self) | {"_question": None}

    def _next_move(self) -> Messages:
        self._seen, self._question = self._games.observations()[0], None
        self._unusable: list[tuple[str, str]] = []
        """This move's replies that could not be used, each with the reason."""
        return as_dicts(self._asked().messages)

    def _asked(self) -> Question:
        if self._question is None:
            seen, template = self.observation, PLANNER.template
            _, question = next(questions_of(PLANNER, template, self._prompts, seen, self._memory))
            for reply, reason in self._unusable:
                question = question.again(reply, reason, self._prompts.pack)
            self._question = question
        return self._question

    @property
    def observation(self) -> PlannerObservation:
        """What a Python agent would get for this move, which may be more than the prompt has."""
        if self._seen is None:
            raise InputError("No game is under way. Call `reset` to begin one.")
        return self._seen

    @property
    def schema(self) -> dict[str, Any]:
        """The JSON schema of a reply, for a model that can be held to one."""
        return self._asked().answer_schema.schema

    @property
    def rates(self) -> list[list[float]]:
        """The rates of each year of the latest game, from year 0."""
        return [list(rates) for rates in self._games.paths[0]] if self._begun else []

    def step(
        self, reply: str | Sequence[float] | Floats | None, cut_off: bool = False
    ) -> tuple[Messages, float, bool]:
        """Make a move, and give the next messages, the reward, and whether the game is over.

        A reply that cannot be used is asked for again. After the third, the rates stay.
        `cut_off` says that the model ran out of tokens.
        """
        question, seen, change = self._asked(), self.observation, None
        if isinstance(reply, str):
            text = split_thinking(clean(reply))[1][:MAX_REPLY]
            try:
                answer = question.answer_schema.read(text, cut_off)
                self._memory = with_notes(PLANNER, seen, self._memory, {0: answer})
                change = PLANNER.action(seen, 0, answer)
            except InvalidReply as invalid:
                self._unusable.append((text, str(invalid)))
                if len(self._unusable) < ATTEMPTS:
                    self._question = None
                    return as_dicts(self._asked().messages), 0.0, False
                self.fallbacks += 1
        elif reply is not None:
            size = len(seen.schedule.rates)
            change = np.nan_to_num(as_column(reply, PLANNER, size, -np.inf, np.inf))
        self._games.step([change])
        self._welfare.append(self._games.states[0]["swf"])
        if not self._games.is_over:
            return self._next_move(), 0.0, False
        self._seen = self._question = None
        return [], self._reward(), True

    def _reward(self) -> float:
        baseline, scored = baseline_of(self._draws.level), self._rules.scored_years
        blind = _blind_welfare(self._society, baseline.rates, range(len(self._welfare))[scored])
        return float(baseline.reward(np.array(self._welfare[scored]), blind))
