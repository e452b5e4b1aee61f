"""What mechanisms add to a question: more fields of the reply, and their facts."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...mechanisms.base import settings_of
from ...mechanisms.rulebook import Rulebook
from ...models import AnswerField, flag, number, one_of, text
from ...prompts import Prompt
from ...prompts.answers import Answer, Choice, Number, Text
from ...prompts.messages import without_chat_tokens
from ...prompts.pack import Pack
from ...prompts.variables import AddedAnswer, AddedAnswers, Common, FixedAnswer


def _described(name: str, answer: Answer) -> AddedAnswer:
    low, high = 0, answer.length if isinstance(answer, Text) else 0
    if isinstance(answer, Number):
        low, high = math.ceil(answer.low), math.floor(answer.high)
    options = list(answer.options) if isinstance(answer, Choice) else []
    kind = type(answer).__name__.lower()
    return AddedAnswer(name.upper(), kind, low, high, options, answer.question)


def _field(name: str, answer: Answer) -> AnswerField:
    described = _described(name, answer)
    if isinstance(answer, Number):
        return number(described.key, described.low, described.high)
    if isinstance(answer, Text):
        return text(described.key, answer.length, required=False, least=0, slack=1)
    return (
        one_of(described.key, answer.options) if isinstance(answer, Choice) else flag(described.key)
    )


def _for_template(value: Any) -> Any:
    """A plain value, in which a whole number has no decimal point."""
    value = value.item() if issubclass(value.__class__, np.generic) else value
    is_whole = isinstance(value, float) and value.is_integer()
    return int(value) if is_whole else value


@dataclass(frozen=True)
class Additions:
    """Those of one arm, or of the whole economy."""

    rulebook: Rulebook
    fixed: Mapping[str, Any] = field(default_factory=dict[str, Any])
    """The answers that the arm gives for its workers."""

    def asked(self, role: str) -> dict[str, Answer]:
        """The added answers that a role gives itself."""
        asked = self.rulebook.asked(role)
        return {name: answer for name, answer in asked.items() if name not in self.fixed}

    def fields(self, role: str) -> list[AnswerField]:
        """The same, as fields of its reply."""
        return [_field(name, answer) for name, answer in self.asked(role).items()]

    def _request(self, pack: Pack, role: str) -> list[Prompt]:
        """The lines that ask for the answers. The pack's bulletin asks for an announcement."""
        asked = [
            _described(name, answer)
            for name, answer in self.asked(role).items()
            if not self.rulebook.is_announcement(name)
        ]
        fixed = [
            FixedAnswer(name.upper(), json.dumps(_for_template(value), ensure_ascii=False))
            for name, value in self.fixed.items()
            if name in self.rulebook.asked(role)
        ]
        if not (asked or fixed):
            return []
        lines = pack.render("answers", AddedAnswers(role == "planner", asked, fixed)).user
        return [Prompt(system=lines, user="")]

    def parts(
        self, pack: Pack, role: str, variables: Common, seen: Any, row: int | None
    ) -> list[Prompt]:
        """What is added to the prompt of a row of the observation, or else of its only agent."""
        parts = self._request(pack, role)
        if not (facts := self.rulebook.facts[role]):
            return parts
        columns = {
            name: _for_template(value[row] if isinstance(value, np.ndarray) else value)
            for name, value in seen.columns.items()
        }
        rendered: list[Prompt] = []
        for place, fragment in facts.items():
            shown: dict[str, Any] = seen.shown[place] if seen.shown else {}
            values = {**vars(variables), **settings_of(self.rulebook.mechanisms[place]), **columns}
            values |= {name: value if row is None else value[row] for name, value in shown.items()}
            rendered.append(fragment.render(values))
        system, user = (
            without_chat_tokens("\n".join(filter(None, texts)))
            for texts in ([part.system for part in rendered], [part.user for part in rendered])
        )
        return [*parts, Prompt(system, user)]
