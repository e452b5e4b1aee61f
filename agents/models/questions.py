"""A question to a model: a prompt, the form of its answer, and all that has been said since."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from langchain_core.messages import AIMessage, BaseMessage, HumanMessage, SystemMessage
from langchain_core.tools import BaseTool

from ...prompts import Prompt
from .answers import AnswerSchema

_SPEAKERS = {"human": "user", "ai": "assistant"}


def as_text(message: BaseMessage) -> str:
    """A message's text, or its tool calls as JSON."""
    calls = message.tool_calls if isinstance(message, AIMessage) else []
    return (
        "\n".join(json.dumps({"TOOL": c["name"], "ARGUMENTS": c["args"]}) for c in calls)
        or message.text
    )


def transcript(messages: Sequence[BaseMessage]) -> str:
    """Messages as one text, as the `calls` table shows them."""
    return "\n\n".join(
        f"[{_SPEAKERS.get(each.type, each.type)}]\n{as_text(each)}" for each in messages
    )


@dataclass(frozen=True)
class Question:
    """What one attempt at a decision asks."""

    prompt: Prompt
    answer_schema: AnswerSchema
    tools: Sequence[BaseTool] = ()
    exchange: Sequence[BaseMessage] = ()
    """The tool calls of earlier rounds, and their results."""
    must_answer: bool = False
    """Whether the rounds of tool calls are used up."""
    retries: Sequence[BaseMessage] = ()
    """Invalid replies to this question, each with the request to answer again."""

    @cached_property
    def messages(self) -> list[BaseMessage]:
        """The whole chat."""
        system = [SystemMessage(self.prompt.system)] if self.prompt.system else []
        return [*system, HumanMessage(self.prompt.user), *self.exchange, *self.retries]

    @cached_property
    def digest(self) -> str:
        """A hash of what is asked. A journalled reply answers only the question with its hash."""
        asked = [
            transcript(self.messages),
            self.answer_schema.schema,
            [tool.name for tool in self.tools],
        ]
        return hashlib.blake2b(json.dumps(asked).encode(), digest_size=8).hexdigest()
