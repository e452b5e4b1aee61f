"""The copier: a control that reads the same prompts as a model, and understands nothing.

Whatever it scores is the prompt's work, so a model is credited only with what it scores beyond it.
"""

import math
import re
from dataclasses import dataclass
from typing import Any

from ...models import Key, Question

FIRST_MOVE = 10
_NUMBER = re.compile(r"-?\d+(?:\.\d+)?")


@dataclass(frozen=True)
class Copier:
    """As a worker it answers with its prompt's last number.

    As a planner it first raises every rate by ten points. From then on it answers with the last
    numbers of the last line that has any: one a bracket if there are enough, and else the very last
    for every bracket.
    """

    year_length: int

    async def ask(self, key: Key, question: Question) -> dict[str, Any]:
        """With no number that fits, it leaves things as they are."""
        lines = (_NUMBER.findall(line) for line in reversed(question.prompt.user.splitlines()))
        numbers = [float(printed) for printed in next(filter(None, lines), ())] or [math.nan]
        field = question.answer_schema.fields[-1]
        if key.role == "worker":
            return {
                field.key: numbers[-1] if 0 <= numbers[-1] <= field.schema["maximum"] else math.nan
            }
        size = field.schema["minItems"]
        if key.day == self.year_length:
            numbers = [FIRST_MOVE]
        return {field.key: numbers[-size:] if len(numbers) >= size else numbers[-1:] * size}
