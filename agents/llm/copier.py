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
    for every bracket. It leaves out any answer that a mechanism adds.
    """

    year_length: int

    async def ask(self, key: Key, question: Question) -> dict[str, Any]:
        """With no number that fits, it leaves things as they are."""
        lines = (_NUMBER.findall(line) for line in reversed(question.prompt.user.splitlines()))
        numbers = [float(printed) for printed in next(filter(None, lines), ())] or [math.nan]
        schemas = question.answer_schema.schema["properties"]
        if key.role == "worker":
            is_possible = 0 <= numbers[-1] <= schemas["LABOR"]["maximum"]
            answer: dict[str, Any] = {"LABOR": numbers[-1] if is_possible else math.nan}
        else:
            size = schemas["DELTA"]["minItems"]
            numbers = [FIRST_MOVE] if key.day == self.year_length else numbers
            answer = {"DELTA": numbers[-size:] if len(numbers) >= size else numbers[-1:] * size}
        return answer
