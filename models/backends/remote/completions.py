"""Messages to and from the JSON of a chat completion.

`ChatOpenAI`'s own reader drops reasoning and a provider's extra fields, and fails on the small
liberties that many servers take.
"""

import json
from typing import Any, cast

from langchain_core.messages import AIMessage, BaseMessage, convert_to_openai_messages
from langchain_core.messages.tool import default_tool_parser

from ...answers import clean
from ...failures import BadPayload, EndpointError
from ..providers import REASONING_KEYS
from ..replies import reasoning_in, split_content, token_counts
from .secrecy import without_secrets

_MISSHAPEN = (ValueError, LookupError, TypeError, AttributeError, RecursionError)
"""What reading JSON of another shape than expected may raise."""
_ROLES = {"system": "system", "human": "user"}
_MESSAGE_FIELDS = {"role", "content", "tool_calls", "refusal", *REASONING_KEYS}
_CALL_FIELDS = {"id", "type", "function", "index"}


def json_in(body: bytes) -> Any:
    """A body's JSON, or else its text."""
    text = body.decode("utf-8-sig", "replace")
    try:
        return json.loads(text, strict=False)
    except (ValueError, RecursionError):
        return text


def _usage_in(answer: Any) -> object:
    fields = cast("dict[str, Any]", answer if isinstance(answer, dict) else {})
    return fields.get("usage") or fields.get("usageMetadata")


def _raise_error_in(answer: Any) -> None:
    first: Any = cast("Any", answer[0]) if isinstance(answer, list) else answer
    choice: Any = first["choices"][0] if first.get("choices") else dict[str, Any]()
    if error := first.get("error") or choice.get("error"):
        raise EndpointError.inside_reply(error, _usage_in(first))


def _as_openai_has_it(number: int, tool_call: Any) -> dict[str, Any]:
    """Some servers send a tool's arguments as an object, and its id as a number or not at all."""
    arguments = tool_call["function"].get("arguments") or "{}"
    text = arguments if isinstance(arguments, str) else json.dumps(arguments)
    function = {"name": tool_call["function"]["name"], "arguments": text}
    return {"id": str(tool_call.get("id") or f"call{number:05}"), "function": function}


def _extra_fields(message: dict[str, Any]) -> dict[str, Any]:
    """What a provider adds to tool calls and wants back, such as a signature of its thought."""

    def beyond(known: set[str], fields: dict[str, Any]) -> dict[str, Any]:
        return {name: value for name, value in fields.items() if value and name not in known}

    extra = beyond(_MESSAGE_FIELDS, message)
    of_calls = [beyond(_CALL_FIELDS, call) for call in message["tool_calls"]]
    return {"message_fields": extra, "call_fields": of_calls} if extra or any(of_calls) else {}


def read_completion(answer: Any) -> AIMessage:
    """The message in a reply of 200. An error inside the reply is raised."""
    try:
        _raise_error_in(answer)
        choice = answer["choices"][0]
        # Gemini sends no message if it has held the reply back, or has spent its tokens thinking.
        is_empty = choice.get("message") is None and choice["finish_reason"] not in (None, "stop")
        given: dict[str, Any] = {} if is_empty else choice["message"]
        asked: list[Any] = given.get("tool_calls") or []
        calls, invalid = default_tool_parser(
            [_as_openai_has_it(*numbered) for numbered in enumerate(asked)]
        )
        thought, text = split_content(given.get("content"))
        message = AIMessage(
            text,
            id=None,
            tool_calls=calls,
            invalid_tool_calls=invalid,
            additional_kwargs={"reasoning_content": reasoning_in(given) or thought or None},
            response_metadata={
                "finish_reason": choice.get("finish_reason"),
                "model_name": clean(str(answer.get("model") or "")),
                "system_fingerprint": answer.get("system_fingerprint"),
            },
        )
        if given.get("refusal"):
            message.additional_kwargs["refusal"] = given["refusal"]
        if calls and not invalid:
            message.additional_kwargs |= _extra_fields(given)
        read, written, total, cached = token_counts(_usage_in(answer))
    except _MISSHAPEN as error:
        said = without_secrets(str(answer))[:200]
        raise BadPayload(f"not a chat completion: {said}", _usage_in(answer)) from error
    if read or written or total:
        message.usage_metadata = {
            "input_tokens": read,
            "output_tokens": written,
            "total_tokens": total or (read + written if read and written else 0),
            "input_token_details": {"cache_read": cached},
        }
    return message


def as_listed(message: BaseMessage, with_reasoning: bool) -> dict[str, Any]:
    """A message as a request lists it."""
    if message.type in _ROLES:
        return {"role": _ROLES[message.type], "content": message.content}
    listed = convert_to_openai_messages(message)
    if with_reasoning and message.type == "ai":
        listed["reasoning_content"] = reasoning_in(message.additional_kwargs)
    kept = message.additional_kwargs
    for call, fields in zip(
        listed.get("tool_calls", ()), kept.get("call_fields", ()), strict=False
    ):
        call.update(fields)
    return listed | kept.get("message_fields", {})
