"""Putting a question to one agent, or as a survey to all the workers."""

import json
import re
import zlib
from collections.abc import Sequence
from contextlib import closing, nullcontext
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ...agents.roles import WORKER
from ...graph import InputError, Result, Scenario, load_run
from ...graph.arms import keys_under
from ...graph.nodes.turns import DECLINED_WEIGHT, are_too_many
from ...graph.overrides import Overrides, flattened
from ...graph.record import Record, StoredJournal
from ...graph.record.database import Database
from ...graph.record.interviews import add_answer, opened_to_ask, opened_to_read, stored_answer
from ...graph.results import RunPath, tables
from ...graph.running.session import spent
from ...models import (
    AnswerSchema,
    Asker,
    CallContext,
    ChatModel,
    Key,
    NoAnswer,
    Question,
    Stop,
    StopSignal,
    gather_all,
    stopping_on_full_disk,
    text,
    wait_for,
)
from ...models.answers import one_of
from ...models.backends.adapter import Adapter
from ...models.backends.connect import connect, found_name, may_bill
from ...models.backends.wrappers import name_of
from ...models.limits.budget import require_budget
from ...tools.errors import require_whole_numbers, warn
from ...tools.settings import on_one_line
from ..experiments.costs import Estimate, estimate_of_prompts
from ..exporting import as_json
from .recollections import Recollection, planner_recalls, workers_recall
from .shares import shares

MAX_QUESTION, MAX_CHOICES, MAX_CHOICE, MAX_ANSWER = 2_000, 20, 100, 600
_FIRST_GROUP, _FEWEST_TO_JUDGE = 16, 3
_OWN_KEYS = re.compile(r"(planner\.)?model\..+|budget\..+")


@dataclass(frozen=True)
class Interview:
    """What `interview` found."""

    answers: pd.DataFrame
    """This question's rows of the table `interviews`."""
    shares: pd.DataFrame | None
    """For a survey with choices, each one's weighted share: in all, by decile and by persona."""
    calls: int
    """The model calls that were made now. An answer that was already kept costs none."""
    warnings: list[str]

    def to_json(self) -> str:
        """What `interview --json` prints."""
        return as_json(vars(self))


def _checked_choices(choices: Sequence[str] | str | None) -> list[str]:
    given = choices.split(",") if isinstance(choices, str) else choices or ()
    listed = [on_one_line(str(item)) for item in given]
    is_distinct = len({item.casefold() for item in listed}) == len(listed)
    fits = 2 <= len(listed) <= MAX_CHOICES and all(0 < len(item) <= MAX_CHOICE for item in listed)
    if choices is not None and not (is_distinct and fits):
        raise InputError(
            f"Give from 2 to {MAX_CHOICES} different choices of up to {MAX_CHOICE} characters, as "
            "in --choices yes,no."
        )
    return listed


def _within(what: str, given: int | None, count: int) -> int:
    """A day, a year or a worker, by default the last."""
    if not count:
        raise InputError(f"The run has no {what} to ask about yet. Resume it first.")
    if given is not None and not 0 <= given < count:
        raise InputError(f"The run has no {what} {given}. Give one from 0 to {count - 1}.")
    return count - 1 if given is None else given


def _account_of(result: Result, worker: int | None, names_a_model: bool) -> str:
    """What gives `Scenario.model_of` the model of this worker, or of all."""
    if not any(keys_under(arm, "model.") for arm in result.scenario.workers.arms):
        return "worker"
    if worker is not None:
        arms = result.society.people["arm"]
        return f"worker: {arms.iloc[_within('worker', worker, len(arms))]}"
    if not names_a_model:
        raise InputError(
            "This run's arms have models of their own. Ask one worker at a time, or name the "
            "model that answers for all with --base-url or --model."
        )
    return "worker"


def _own_scenario(result: Result, overrides: Overrides | None, role: str) -> Scenario:
    """The run's, with the interviews' own budget, and as `model` the one that played the role."""
    changes = flattened(overrides or {})
    if other := [key for key in changes if not _OWN_KEYS.fullmatch(key)]:
        raise InputError(f"An interview cannot change {other[0]}. It takes model.* and budget.*.")
    changes = {key.removeprefix("planner."): value for key, value in changes.items()}
    theirs = result.scenario.model_of(role)
    given = {key.removeprefix("model."): value for key, value in changes.items()}
    # At another address it is still the run's model, unless another is named.
    moved = dict.fromkeys(f"model.{key}" for key in theirs.left_behind_by(given) if key != "name")
    return Scenario(seed=result.scenario.seed, model=theirs).changed(moved | changes)


class Interviewer:
    """One question, for the agents that it is put to. Making one checks its arguments."""

    def __init__(
        self,
        run: RunPath,
        question: str,
        worker: int | None,
        everyone: bool,
        planner: bool,
        day: int | None,
        year: int | None,
        choices: Sequence[str] | str | None,
        overrides: Overrides | None,
        model: ChatModel | None = None,
    ) -> None:
        require_whole_numbers(worker=worker, day=day, year=year)
        if (worker is not None) + everyone + planner != 1:
            raise InputError("Say whom to ask, with one of --worker N, --all and --planner.")
        if day is not None and year is not None:
            raise InputError("Give --day or --year, and not both.")
        if not 0 < len(question := on_one_line(question)) <= MAX_QUESTION:
            raise InputError(f"Give a question of 1 to {MAX_QUESTION:,} characters.")
        self._result, self._role = load_run(run), "planner" if planner else "worker"
        self._question, self._choices = question, _checked_choices(choices)
        account = (
            self._role
            if planner
            else _account_of(
                self._result,
                worker,
                bool(model or {"model.name", "model.base_url"} & flattened(overrides or {}).keys()),
            )
        )
        self._scenario, self._model = _own_scenario(self._result, overrides, account), model
        self._is_survey, self._warnings, self._problem = everyone, list[str](), ""
        self._require_model()
        with self._result.reading() as record:
            self._recalled = self._recollections(record, worker, day, year)
        if not any(recollection.variables.exchanges for recollection in self._recalled):
            self._warnings.append(
                f"No model made this {self._role}'s decision, so the answer is only a model's "
                "guess at its reasons."
            )
        self._pack = self._result.folder.pack()
        fields = (text("ANSWER", MAX_ANSWER),)
        if self._choices:
            fields = (
                text("REASON", MAX_ANSWER // 3, required=False),
                one_of("ANSWER", self._choices),
            )
        self._schema = AnswerSchema(fields)

    def _require_model(self) -> None:
        passed = set(self._result.manifest.passed)
        was_passed = "model" in passed or (self._role == "planner" and "planner_model" in passed)
        settings = self._scenario.model
        if was_passed and self._model is None and not (settings.address or settings.name):
            raise InputError(
                f"{self._result.path} was run with a model from Python. Pass it as `model`, or "
                "give another with --base-url or --model."
            )

    def _recollections(
        self, record: Record, worker: int | None, day: int | None, year: int | None
    ) -> list[Recollection]:
        society, length, done = (
            self._result.society,
            self._result.scenario.year_length,
            record.days_done,
        )
        if year is not None:
            day = min((_within("year", year, -(-done // length)) + 1) * length, done) - 1
        day = _within("day", day, done)
        if self._role == "planner":
            return [planner_recalls(record, society, day // length)]
        rows = range(len(society.deciders))
        if worker is not None:
            rows = [int(society.groups.of[_within("worker", worker, len(society.people))])]
            if (speaker := society.groups.representative[rows[0]]) != worker:
                self._warnings.append(f"Worker {speaker} decided for worker {worker}, and answers.")
        return workers_recall(record, society, day, rows)

    @cached_property
    def _model_name(self) -> str:
        settings = self._scenario.model
        if self._model is not None:
            return name_of(self._model)
        return settings.name or found_name(settings, self._role == "planner")

    @cached_property
    def _questions(self) -> dict[Key, Question]:
        """A key's round tells models apart, as a question's hash does not."""
        of_model, questions = zlib.crc32(self._model_name.encode()), dict[Key, Question]()
        for recollection in self._recalled:
            variables = replace(
                recollection.variables, question=self._question, choices=self._choices
            )
            key = Key(variables.day, self._role, recollection.worker or 0, of_model)
            questions[key] = Question(self._pack.render("interview", variables), self._schema)
        return questions

    def _stored(self, database: Database | None, key: Key) -> dict[str, Any]:
        """The row that an earlier interview left for this agent, or nothing."""
        return (database and stored_answer(database, self._name_of(key))) or {}

    def _name_of(self, key: Key) -> str:
        return f"{key.day} {key.agent} {key.round} {self._questions[key].digest}"

    def _unanswered(self, database: Database | None) -> list[Key]:
        return [key for key in self._questions if not self._stored(database, key).get("answer")]

    def estimate(self) -> Estimate:
        """What the answers that are not yet kept would take."""
        database = opened_to_read(self._result.path)
        with closing(database) if database else nullcontext():
            prompts = [self._questions[key].prompt for key in self._unanswered(database)]
        return estimate_of_prompts(prompts, MAX_ANSWER, self._scenario.model)

    async def _ask_one(
        self, asker: Asker, database: Database, who: Recollection, key: Key
    ) -> float:
        """Store one agent's answer. Returns how much it counts as a failure."""
        question, earlier = self._questions[key], self._stored(database, key)
        # Each try has a key of its own, or the journal would give the unusable replies again.
        tries = earlier.get("tries", 1) if earlier else 0
        reply = await asker.ask(attempt_key := key._replace(round=key.round + tries), question)
        answer = reply if isinstance(reply, dict) else dict[str, Any]()
        row = {
            "day": key.day,
            "year": who.variables.year,
            "role": self._role,
            "worker": who.worker,
            "weight": who.weight,
            "question": self._question,
            "choices": json.dumps(self._choices, ensure_ascii=False) if self._choices else "",
            "answer": answer.get("ANSWER", ""),
            "reason": answer.get("REASON", ""),
            "model": self._model_name,
            "prompt": question.request.transcript,
            "tries": tries + 1,
        }
        add_answer(database, self._name_of(key), row)
        if not isinstance(reply, NoAnswer):
            return 0
        self._problem = reply.reason
        return DECLINED_WEIGHT if attempt_key in asker.context.declined else 1

    def _ask_all(self, asker: Asker, database: Database, keys: list[Key]) -> None:
        """In groups that double in size, so that a broken model is found out after a few calls."""
        people, asked, failed = dict(zip(self._questions, self._recalled, strict=True)), 0, 0.0
        while group := keys[asked : asked + max(asked, _FIRST_GROUP)]:
            work = gather_all(self._ask_one(asker, database, people[key], key) for key in group)
            failed += sum(wait_for(asker.context.stop_signal.guard(work)))
            asked += len(group)
            total = len(self._questions) - len(keys) + asked
            nobody_can = failed == total >= _FEWEST_TO_JUDGE
            if nobody_can or are_too_many(failed, total, WORKER.min_decisions):
                raise Stop(
                    "fallbacks",
                    f"{failed:.0f} of the {asked:,} who were asked gave no usable reply "
                    f"({self._problem}). Mend the model, then give the same command again, which "
                    "asks only those who have no answer.",
                )

    @stopping_on_full_disk()
    def ask(self) -> Interview:
        """The answers. The model is reached only if one of them is not yet kept."""
        scenario, settings = self._scenario, self._scenario.model
        is_planners = self._role == "planner"
        if scenario.budget.max_cost is not None and settings.cost(0, 0) is None:
            raise InputError(
                "budget.max_cost needs prices. Set model.input_price and output_price."
            )
        with opened_to_ask(self._result.path) as database:
            journal = StoredJournal(database)
            budget, length = spent(journal, scenario), self._result.scenario.year_length
            context = CallContext(
                scenario.seed, length, self._pack, journal, [budget], StopSignal()
            )
            calls_before = budget.calls
            if left := self._unanswered(database):
                is_new = len(left) == len(self._questions)
                if is_new and may_bill(settings, self._model, is_planners):
                    require_budget(len(left), scenario.budget)
                with closing(connect(settings, self._model, is_planners)) as connection:
                    adapter = Adapter(connection, self._pack, journal, self._warnings.append)
                    self._ask_all(Asker(adapter, connection.settings, context), database, left)
            rows = [self._stored(database, key) for key in self._questions]
        answers = tables.interviews(rows)
        if silent := int((answers["answer"] == "").sum()):
            self._warnings.append(
                f"{silent:,} of {len(answers):,} gave no usable answer. Ask again to try them."
            )
        chosen = np.array([row["answer"] for row in rows])
        is_counted = self._is_survey and self._choices
        counted = shares(self._result.society, chosen, self._choices) if is_counted else None
        warnings = list(dict.fromkeys(self._warnings))
        return Interview(answers, counted, budget.calls - calls_before, warnings)


def interview(
    run: RunPath,
    question: str,
    *,
    worker: int | None = None,
    all: bool = False,
    planner: bool = False,
    day: int | None = None,
    year: int | None = None,
    choices: Sequence[str] | None = None,
    overrides: Overrides | None = None,
    model: ChatModel | None = None,
) -> Interview:
    """Ask one worker, `all` of them, or the planner about a day or a year, by default the last.

    `overrides` may set `model.*`, and the `budget.*` of all the run's interviews together.
    """
    asked = Interviewer(run, question, worker, all, planner, day, year, choices, overrides, model)
    answers = asked.ask()
    warn(answers.warnings)
    return answers
