"""One way to ask any chat model, with the answer's schema as a constraint or in words."""

import json
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, Literal, cast

from langchain_core.language_models import BaseChatModel
from langchain_core.messages import AIMessage, BaseMessage, HumanMessage, SystemMessage, ToolMessage
from langchain_core.tools import BaseTool
from langchain_core.utils.function_calling import convert_to_openai_tool

from ....prompts.pack import Pack
from ....prompts.variables import Format, Tool
from ..answers import MAX_REPLY, InvalidReply, clean, objects, split_thinking
from ..failures import described, status_of
from ..journal import Call
from ..questions import Question, as_text, transcript
from ..settings import ModelSettings
from .embedded import EmbeddedModel

TINY_PARAMETERS = 2e9


@dataclass(frozen=True)
class RequestStyle:
    """The request fields that an endpoint has not rejected."""

    format: Literal["json_schema", "json_object", "grammar", "words"] = "words"
    token_limit: str | None = None
    seed: bool = False
    temperature: bool = False
    tools: bool = True
    system: bool = True


def _without_tool_roles(messages: Sequence[BaseMessage]) -> list[BaseMessage]:
    plain: list[BaseMessage] = []
    for message in messages:
        if isinstance(message, ToolMessage):
            above = [plain.pop().text] if isinstance(plain[-1], HumanMessage) else []
            plain.append(HumanMessage("\n".join([*above, f"{message.name}: {message.text}"])))
        else:
            plain.append(AIMessage(as_text(message)) if isinstance(message, AIMessage) else message)
    return plain


def _tool_schema(tool: BaseTool) -> dict[str, Any]:
    arguments = convert_to_openai_tool(tool)["function"]["parameters"] | {
        "additionalProperties": False
    }
    properties = {"TOOL": {"enum": [tool.name]}, "ARGUMENTS": arguments}
    return {
        "type": "object",
        "properties": properties,
        "required": [*properties],
        "additionalProperties": False,
    }


def _reasoning(message: AIMessage) -> str:
    given = message.additional_kwargs.get("reasoning_content") or message.additional_kwargs.get(
        "reasoning"
    )
    if isinstance(message.content, str) or isinstance(given, str):
        return given if isinstance(given, str) else ""
    return "\n".join(
        block.get("reasoning", "")
        for block in message.content_blocks
        if block["type"] == "reasoning"
    )


def _advice_on(model: BaseChatModel, settings: ModelSettings, pack: Pack) -> str | None:
    """What the user should hear before this model's first call."""
    if not isinstance(model, EmbeddedModel):
        if settings.thinking_tokens:
            return (
                "model.thinking_tokens applies to the embedded model only. For an endpoint, use "
                "model.extra."
            )
    elif model.generator.parameters < TINY_PARAMETERS and not pack.options.guided:
        return (
            f"{model.model_name} is tiny, and will probably play badly with the pack "
            f"'{pack.name}'. Use a larger model, or --prompts guided to see the system run."
        )
    return None


class Adapter:
    """It puts a question as its model can take it, and learns which fields a server rejects."""

    def __init__(
        self,
        model: BaseChatModel,
        settings: ModelSettings,
        ours: bool,
        pack: Pack,
        notify: Callable[[str], None],
    ) -> None:
        """A model that is not `ours` keeps its own temperature and token limit."""
        self._model, self._settings, self._pack, self._notify = model, settings, pack, notify
        self.capacity = settings.concurrency
        self.timeout = cast("float | None", settings.timeout)
        self.style = RequestStyle()
        if isinstance(model, EmbeddedModel):
            self.style = RequestStyle("grammar", tools=False)
            self.capacity = model.generator.batch_size
            self.timeout = None
        elif hasattr(model, "root_async_client") and not getattr(model, "use_responses_api", False):
            self.style = RequestStyle(
                "json_schema", "max_tokens" if ours else None, seed=True, temperature=ours
            )
        elif type(model).bind_tools is BaseChatModel.bind_tools:
            self.style = RequestStyle(tools=False)
        self._advice = _advice_on(model, settings, pack)

    def _messages(
        self, question: Question, schema: dict[str, Any], style: RequestStyle
    ) -> list[BaseMessage]:
        messages = list(question.messages)
        if not style.tools or question.must_answer:
            messages = _without_tool_roles(messages) if len(messages) > 2 else messages
        tools = (
            []
            if style.tools
            else [Tool(t.name, t.description, list(t.args)) for t in question.tools]
        )
        in_words = json.dumps(schema) if style.format in ("words", "json_object") else None
        note = (
            self._pack.render("format", Format(in_words, tools)).user if tools or in_words else ""
        )
        if not note and style.system:
            return messages
        system = "\n".join(
            filter(None, [messages.pop(0).text if messages[0].type == "system" else "", note])
        )
        if style.system:
            return [SystemMessage(system), *messages]
        return [HumanMessage(f"{system}\n\n{messages[0].text}".strip()), *messages[1:]]

    def _options(
        self, seed: int, schema: dict[str, Any] | None, style: RequestStyle
    ) -> dict[str, Any]:
        if style.format == "grammar":
            return {"schema": schema, "seed": seed}
        if not hasattr(self._model, "root_async_client"):
            return {}
        body: dict[str, Any] = {}
        if schema and style.format == "json_schema":
            shape = {"name": "answer", "schema": schema, "strict": "anyOf" not in schema}
            body["response_format"] = {"type": "json_schema", "json_schema": shape}
        elif schema and style.format == "json_object":
            body["response_format"] = {"type": "json_object"}
        if style.token_limit:
            body[style.token_limit] = self._settings.max_tokens
        if style.seed:
            body["seed"] = seed
        if style.temperature:
            body["temperature"] = self._settings.temperature
        return {
            "extra_body": body
            | (getattr(self._model, "extra_body", None) or {})
            | self._settings.extra
        }

    async def complete(self, question: Question, blank: Call, seed: int) -> Call:
        """Send the question once, and return `blank` with the reply filled in."""
        if self._advice:
            self._notify(self._advice)
        style, schema = self.style, question.answer_schema.schema
        # Tools that are listed in words stay listed in the last round, which keeps the prompt's
        # prefix cached.
        native = bool(question.tools) and style.tools and not question.must_answer
        if question.tools and not style.tools and not question.must_answer:
            # A first round must call a tool.
            schema = {
                "anyOf": [
                    *map(_tool_schema, question.tools),
                    *([schema] if question.exchange else []),
                ]
            }
        messages = self._messages(question, schema, style)
        model = self._model.bind_tools(question.tools) if native else self._model
        # A server that holds the reply to a schema leaves no room for a tool call.
        message = await model.ainvoke(
            messages, **self._options(seed, None if native else schema, style)
        )
        thinking, reply = split_thinking(clean(message.text))
        calls = [
            {"name": c["name"], "args": c["args"]}
            for c in (*message.tool_calls, *message.invalid_tool_calls)
        ]
        if question.tools and not calls:
            with suppress(InvalidReply):
                asked = [each for each in objects(reply) if "TOOL" in each]
                calls = [
                    {"name": str(each["TOOL"]), "args": each.get("ARGUMENTS", {})} for each in asked
                ]
        prompt = transcript(messages)
        usage = message.usage_metadata
        meta = message.response_metadata
        return replace(
            blank,
            prompt=prompt,
            reply=reply[:MAX_REPLY],
            reasoning=(clean(_reasoning(message)) or thinking)[:MAX_REPLY],
            tool_calls=calls,
            cut_off=(meta.get("finish_reason") or meta.get("stop_reason"))
            in ("length", "max_tokens"),
            # A budget must hold for a model that reports no usage.
            input_tokens=usage["input_tokens"] if usage else len(prompt) // 3,
            output_tokens=usage["output_tokens"] if usage else len(message.text) // 3,
            cached_tokens=usage.get("input_token_details", {}).get("cache_read", 0) if usage else 0,
        )

    def adapt(self, error: Exception, used: RequestStyle, question: Question) -> bool:
        """After a rejection of some field, ask without it from now on.

        False if no field is to blame.
        """
        if status_of(error) not in (400, 422, 501) and not isinstance(error, NotImplementedError):
            return False
        if used != self.style:
            return True
        no_tools = isinstance(error, NotImplementedError)  # from a model's `bind_tools`
        said = "tools" if no_tools else f"{error} {getattr(error, 'body', '')}"
        next_limit = "max_completion_tokens" if used.token_limit == "max_tokens" else None
        next_format = "json_object" if used.format == "json_schema" else "words"
        for field, pattern, value, in_use in (
            ("token_limit", r"max_(completion_)?tokens", next_limit, used.token_limit),
            ("seed", r"\bseed\b", False, used.seed and "seed"),
            ("temperature", "temperature", False, used.temperature and "temperature"),
            ("tools", r"tool|function", False, question.tools and used.tools and "tools"),
            (
                "format",
                r"response.format|schema|json|grammar|guided",
                next_format,
                used.format.startswith("json") and used.format,
            ),
            (
                "system",
                r"system.(role|message|prompt)|role.*system",
                False,
                used.system and "a system message",
            ),
        ):
            if in_use and re.search(pattern, said, re.IGNORECASE):
                self.style = replace(used, **{field: value})
                self._notify(
                    f"The endpoint rejects {in_use}, so it is asked without ({described(error)})."
                )
                return True
        return False
