"""The copier: a control that reads the same prompts as a model, and understands nothing.

Whatever it scores is the prompt's work, so a model is credited only with what it scores beyond it.
"""

import re
from dataclasses import dataclass
from typing import Any

from .models.asker import Question
from .models.journal import Key

FIRST_MOVE = 10
_NUMBER = re.compile(r"-?\d+(?:\.\d+)?")


@dataclass(frozen=True)
class Copier:
    """As a worker it answers with its prompt's last number.

    As a planner it first raises every rate by ten points. From then on it answers with the last numbers of the last
    line that has any: one a bracket if there are enough, and else the very last for every bracket.
    """

    year_length: int

    async def ask(self, key: Key, question: Question) -> dict[str, Any] | None:
        lines = (_NUMBER.findall(line) for line in reversed(question.prompt.user.splitlines()))
        numbers = [float(each) for each in next(filter(None, lines), ())]
        slot = question.form.slots[-1]
        if key.role == "worker":
            return {slot.key: numbers[-1]} if numbers and 0 <= numbers[-1] <= slot.schema["maximum"] else None
        size = slot.schema["minItems"]
        if key.day == self.year_length:
            numbers = [FIRST_MOVE]
        if not numbers:
            return None
        return {slot.key: numbers[-size:] if len(numbers) >= size else numbers[-1:] * size}
