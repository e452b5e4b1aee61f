"""From any provider's message to a `Call`: its answer, its reasoning and its tokens."""

import json
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from typing import Any, cast

from langchain_core.messages import AIMessage

from ..answers import MAX_REPLY, InvalidReply, clean, objects
from ..failures import EndpointError
from ..journal import Call
from ..questions import CHARACTERS_A_TOKEN, ChatRequest
from . import providers

MAX_TOKENS = 10_000_000
"""No model reads or writes more in one call, so a higher count is taken for a mistake."""


def split_thinking(reply: str) -> tuple[str, str]:
    """The reasoning and the answer. Some chat templates open the block of thought themselves."""
    *thoughts, answer = providers.FINAL_CHANNEL.split(reply)
    if providers.OTHER_CHANNEL.search(answer) and not thoughts:
        thoughts, answer = [answer], ""
    if thoughts:
        thought, answer = (providers.CHANNEL_MARKS.sub("", x) for x in ("".join(thoughts), answer))
        return thought.removeprefix("analysis").strip(), answer
    for opening, closing in providers.THINKING_MARKS:
        thought, closed, answer = reply.rpartition(closing)
        answer, opened, unfinished = answer.partition(opening)
        if closed or opened:
            return (thought.replace(opening, "") + unfinished).strip(), answer
    return "", reply


def split_content(content: object) -> tuple[str, str]:
    """The reasoning and the text of a message's content, which may be a list of chunks."""
    if not isinstance(content, list):
        return "", content if isinstance(content, str) else ""
    thought, text = list[str](), list[str]()
    for chunk in cast("list[Any]", content):
        if isinstance(chunk, str) or chunk.get("type") in ("text", "output_text", "summary_text"):
            text.append(chunk if isinstance(chunk, str) else str(chunk.get("text") or ""))
        elif chunk.get("type") in providers.REASONING_KEYS:
            inner = chunk.get(chunk["type"]) or chunk.get("summary") or chunk.get("text")
            thought.append(split_content(inner)[1])
    return "\n".join(filter(None, thought)), "".join(text)


def reasoning_in(fields: Mapping[str, Any]) -> str:
    """The reasoning that a message has beside its content."""
    given = (fields.get(key) for key in providers.REASONING_KEYS)
    return next((text for text in given if text and isinstance(text, str)), "")


@lru_cache(maxsize=256)
def _snake_case(key: str) -> str:
    return re.sub("(?<=[a-z])(?=[A-Z])", "_", key).lower()


def _counts(usage: object) -> dict[str, int]:
    """The believable counts in a `usage`, at any depth. Zero is what some proxies always say."""
    counts: dict[str, int] = {}
    for key, value in cast("dict[str, Any]", usage).items() if isinstance(usage, dict) else ():
        if isinstance(value, dict):
            counts = _counts(cast("object", value)) | counts
        elif value and not isinstance(value, bool):
            with suppress(TypeError, ValueError, OverflowError):
                if 1 <= float(value) <= MAX_TOKENS:
                    counts[_snake_case(key)] = int(float(value))
    return counts


def token_counts(usage: object) -> tuple[int, int, int, int]:
    """The input, output, total and cached tokens, each 0 if it is not reported."""
    counts = _counts(usage)

    def first(keys: Sequence[str]) -> int:
        return next((counts[key] for key in keys if key in counts), 0)

    read, written = first(providers.INPUT_TOKENS), first(providers.OUTPUT_TOKENS)
    if "prompt_tokens" not in counts:
        read += sum(counts.get(key, 0) for key in providers.BESIDE_INPUT_TOKENS)
    if "completion_tokens" not in counts:
        written += first(providers.BESIDE_OUTPUT_TOKENS)
    return read, written, first(providers.TOTAL_TOKENS), first(providers.CACHED_TOKENS)


def _add_tokens(call: Call, usage: object, written_characters: int) -> None:
    """A budget must hold for any model, so what is not reported is estimated.

    What the total has beyond the other two is hidden reasoning, which is billed as output.
    """
    read, written, total, cached = token_counts(usage)
    read = read or (max(total - written, 0) if written else 0)
    call.estimated = not (read and (written or total > read))
    call.input_tokens = read or min(len(call.prompt) // CHARACTERS_A_TOKEN, total or MAX_TOKENS)
    written = max(written, total - call.input_tokens)
    call.output_tokens = written or written_characters // CHARACTERS_A_TOKEN
    call.cached_tokens = min(cached, call.input_tokens)


def reported_tokens(error: BaseException) -> tuple[int, int]:
    """The input and output tokens that came with a failed reply, each 0 if there were none."""
    read, written, total, _ = token_counts(getattr(error, "usage", None))
    return read, max(written, total - read)


def _storable(value: Any) -> Any:
    """JSON without what a checkpoint cannot hold: half a surrogate pair, or a huge integer."""
    text = clean(json.dumps(value, ensure_ascii=False, default=str))
    return json.loads(text, parse_int=lambda n: int(n) if len(n) < 19 else float(n))


def _tool_calls(message: AIMessage, reply: str, request: ChatRequest) -> list[dict[str, Any]]:
    made = (*message.tool_calls, *message.invalid_tool_calls)
    calls = [{"name": tool_call["name"], "args": tool_call["args"]} for tool_call in made]
    if request.tools and not calls:
        with suppress(InvalidReply):
            asked = [fields for fields in objects(reply) if "TOOL" in fields]
            calls = [{"name": str(c["TOOL"]), "args": c.get("ARGUMENTS", {})} for c in asked]
    return calls and _storable(calls)


def _providers_form(message: AIMessage) -> dict[str, Any] | None:
    """Some providers want their blocks and signatures back in the next request of a chat."""
    known = ("reasoning_content", "refusal", "tool_calls")
    if isinstance(message.content, str) and set(message.additional_kwargs) <= set(known):
        return None
    kept = {"content", "additional_kwargs", "response_metadata", "tool_calls", "invalid_tool_calls"}
    return _storable(message.model_dump(include=kept))


def _is_one_object(text: str) -> bool:
    try:
        return isinstance(json.loads(text.strip().removeprefix("```json").strip("`")), dict)
    except (ValueError, RecursionError):
        return False


def _finish(message: AIMessage) -> str:
    meta = message.response_metadata
    details: Any = meta.get("incomplete_details") or {}
    given = (meta.get(key) for key in providers.FINISH_KEYS)
    return str(next(filter(None, given), None) or details.get("reason")).lower().partition(":")[0]


def _broke_off(finish: str, reply: str, request: ChatRequest) -> bool:
    """Whether the server ended the reply for trouble of its own, under whatever name."""
    if finish in providers.FAILED:
        return True
    if finish in providers.CUT_OFF + providers.WITHHELD or providers.MODELS_OWN.search(finish):
        return False
    try:
        return not (objects(reply) if request.schema else reply.strip())
    except InvalidReply:
        return True


def with_reply(blank: Call, prompt: str, message: AIMessage, request: ChatRequest) -> Call:
    """`blank` with the reply filled in. A reply that broke off is raised as an error."""
    chunks, text = split_content(message.content)
    thinking, reply = split_thinking(clean(text))
    finish = _finish(message)
    if _broke_off(finish, "{}" if message.tool_calls else reply, request):
        said = f"the reply broke off ({finish})"
        raise EndpointError(None, said, message.usage_metadata)
    apart = clean(reasoning_in(message.additional_kwargs) or chunks)
    calls = _tool_calls(message, reply, request)
    call = replace(blank, prompt=prompt, tool_calls=calls, cut_off=finish in providers.CUT_OFF)
    written = len(text) + len(apart) + (len(json.dumps(calls)) if message.tool_calls else 0)
    _add_tokens(call, message.usage_metadata, written)
    call.reply, call.reasoning = reply[:MAX_REPLY], (apart or thinking)[:MAX_REPLY]
    if not (reply.strip() or calls):
        refusal = message.additional_kwargs.get("refusal")
        if refusal or finish in providers.WITHHELD:
            said = refusal or f"The reply was withheld ({finish})."
            call.declined, call.reply = "refusal", clean(str(said))[:MAX_REPLY]
        elif not call.cut_off and _is_one_object(apart):
            # A reasoning parser that waits for the end of a thought takes a bare answer for one.
            call.reply, call.reasoning = call.reasoning, ""
    call.message = _providers_form(message) if calls or not request.from_pack else None
    return call
