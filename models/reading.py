"""What a reply comes to: an answer, calls of tools, or the reason why it is of no use."""

from dataclasses import dataclass
from typing import Any

from langchain_core.messages import AIMessage

from .answers import InvalidReply
from .backends.remote.secrecy import without_sent_secrets
from .journal import Call
from .questions import Question

MAX_TOOL_CALLS = 8


def _problem(call: Call, invalid: InvalidReply) -> str:
    """What the user is told of an unusable reply, which can be more than the model is."""
    if call.declined:
        who = "the model refused" if call.declined == "refusal" else "the prompt was filtered"
        return f"{who}: {' '.join(call.reply.split())[:300]}"
    if call.reasoning and not (call.reply.strip() or call.cut_off or call.tool_calls):
        return (
            "all its text came as reasoning, so the server's reasoning parser is the likely cause"
        )
    return str(invalid)


def _read(call: Call, question: Question) -> dict[str, Any] | AIMessage:
    """The reply's tool calls or its answer, as they may be stored.

    An answer's thought and notes go into the call.
    """
    if call.declined:
        raise InvalidReply("it gives no answer")
    if question.tools and call.tool_calls and not question.must_answer:
        if any(not isinstance(tool_call["args"], dict) for tool_call in call.tool_calls):
            raise InvalidReply("a tool's arguments are not a JSON object")
        if call.message and 0 < len(call.message["tool_calls"]) <= MAX_TOOL_CALLS:
            return AIMessage(**without_sent_secrets(call.message))
        # Servers make up ids at random; these keep later prompts the same from run to run.
        calls = [
            tool_call | {"id": f"call{call.round:02}{i:03}"}
            for i, tool_call in enumerate(call.tool_calls)
        ]
        thought = {"reasoning_content": call.reasoning} if call.reasoning else {}
        fields = {"tool_calls": calls[:MAX_TOOL_CALLS], "additional_kwargs": thought}
        return AIMessage("", **without_sent_secrets(fields))
    answer = without_sent_secrets(question.answer_schema.read(call.reply, call.cut_off))
    call.reasoning = call.reasoning or answer.get("THOUGHT", "")
    call.notes = answer.get("NOTES", "")
    return answer


@dataclass
class Reading:
    """What one attempt's reply comes to."""

    question: Question
    is_last: bool
    answer: dict[str, Any] | AIMessage | None = None
    reason: str = ""

    def read(self, call: Call) -> None:
        """Note the answer or the reason here, and the outcome in the call."""
        try:
            self.answer = _read(call, self.question)
        except InvalidReply as invalid:
            # Any retry would hold the prompt that was filtered.
            self.is_last |= call.declined == "filter"
            self.reason, call.problem = str(invalid), _problem(call, invalid)
            call.outcome = "fallback" if self.is_last else "invalid"
