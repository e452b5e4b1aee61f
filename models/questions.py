"""What is put to a model: any chat request, and the question that a prompt and a role make."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Protocol, Self

from langchain_core.messages import AIMessage, BaseMessage, HumanMessage, SystemMessage
from langchain_core.tools import BaseTool
from langchain_core.utils.function_calling import convert_to_openai_tool

from ..prompts import Prompt
from ..prompts.pack import Pack
from ..prompts.variables import Retry
from .answers import AnswerSchema
from .journal import Key

CHARACTERS_A_TOKEN = 3
"""For a model that reports no usage. It errs toward too many tokens."""
_SPEAKERS = {"human": "user", "ai": "assistant"}


def as_text(message: BaseMessage) -> str:
    """A message's text, or its tool calls as JSON."""
    calls = message.tool_calls if isinstance(message, AIMessage) else []
    return (
        "\n".join(json.dumps({"TOOL": c["name"], "ARGUMENTS": c["args"]}) for c in calls)
        or message.text
    )


def as_dicts(messages: Sequence[BaseMessage]) -> list[dict[str, str]]:
    """Messages in the form that chat templates and most APIs take."""
    return [
        {"role": _SPEAKERS.get(message.type, message.type), "content": str(as_text(message))}
        for message in messages
    ]


def transcript(messages: Sequence[BaseMessage]) -> str:
    """Messages as one text, as the `calls` table shows them."""
    return "\n\n".join(
        f"[{message['role']}]\n{message['content']}" for message in as_dicts(messages)
    )


@dataclass(frozen=True)
class ChatRequest:
    """One request to a chat model, before it is put in the form that the model takes."""

    messages: Sequence[BaseMessage]
    schema: dict[str, Any] | None = None
    """The JSON schema of the answer. Without one, any text will do."""
    tools: Sequence[dict[str, Any]] = ()
    """In OpenAI's form."""
    tool_choice: str | None = None
    """`none`, `any` or a tool's name. By default the model chooses."""
    options: dict[str, Any] = field(default_factory=dict[str, Any])
    """More arguments for the model, such as `stop`."""
    from_pack: bool = False
    """A pack's prompt describes its answer, and its schema fits a server's strict mode."""

    @cached_property
    def transcript(self) -> str:
        """Its messages as one text."""
        return transcript(self.messages)

    @property
    def estimated_tokens(self) -> int:
        """Its size, for when no reply tells it."""
        return len(self.transcript) // CHARACTERS_A_TOKEN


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

    def again(self, reply: str, reason: str, pack: Pack) -> Self:
        """The same question after a reply that could not be used, with the reason."""
        said, again = reply[:300].strip() or "...", pack.render("retry", Retry(reason)).user
        return replace(self, retries=[*self.retries, AIMessage(said), HumanMessage(again)])

    @cached_property
    def messages(self) -> list[BaseMessage]:
        """The whole chat."""
        # Without `id=None`, LangChain spends time on a random id that nothing reads.
        system = [SystemMessage(self.prompt.system, id=None)] if self.prompt.system else []
        examples = [
            AIMessage(text) if speaker == "assistant" else HumanMessage(text)
            for speaker, text in self.prompt.messages
        ]
        user = HumanMessage(self.prompt.user, id=None)
        return [*system, *examples, user, *self.exchange, *self.retries]

    @cached_property
    def request(self) -> ChatRequest:
        """What goes to the model. A planner that has tools starts by calling one."""
        return ChatRequest(
            self.messages,
            self.answer_schema.schema,
            [convert_to_openai_tool(tool) for tool in self.tools],
            "none" if self.must_answer else None if self.exchange else "any",
            from_pack=True,
        )

    @cached_property
    def digest(self) -> str:
        """A hash of what is asked. A journalled reply answers only the question with its hash."""
        asked = [
            self.request.transcript,
            self.answer_schema.schema,
            [tool.name for tool in self.tools],
        ]
        return hashlib.blake2b(json.dumps(asked).encode(), digest_size=8).hexdigest()


@dataclass(frozen=True)
class NoAnswer:
    """Every attempt at a question gave an unusable reply."""

    reason: str


Answer = dict[str, Any] | AIMessage | NoAnswer
"""The values of the answer's fields, a message that calls tools, or neither."""


class Respondent(Protocol):
    """Whoever reads the prompts: a model, a person or the copier."""

    async def ask(self, key: Key, question: Question) -> Answer:
        """The answer to the question of one decision."""
        ...
