"""One way to ask any chat model: under a JSON schema where it can be held to one, else with the schema in words."""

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
from ..settings import ModelSettings
from .embedded import EmbeddedModel

_SPEAKERS = {"human": "user", "ai": "assistant"}
TINY_PARAMETERS = 2e9


@dataclass
class Request:
    messages: Sequence[BaseMessage]
    schema: dict[str, Any]
    tools: Sequence[BaseTool]
    seed: int
    must_call: bool = False
    must_answer: bool = False


@dataclass(frozen=True)
class Reply:
    prompt: str
    reply: str
    reasoning: str
    tool_calls: list[dict[str, Any]]
    cut_off: bool
    input_tokens: int
    output_tokens: int
    cached_tokens: int


@dataclass(frozen=True)
class RequestStyle:
    """The request fields that an endpoint has not rejected."""

    format: Literal["json_schema", "json_object", "grammar", "words"] = "words"
    token_limit: str | None = None
    seed: bool = False
    temperature: bool = False
    tools: bool = True
    system: bool = True


def _as_text(message: BaseMessage) -> str:
    calls = message.tool_calls if isinstance(message, AIMessage) else []
    return "\n".join(json.dumps({"TOOL": c["name"], "ARGUMENTS": c["args"]}) for c in calls) or message.text


def transcript(messages: Sequence[BaseMessage]) -> str:
    return "\n\n".join(f"[{_SPEAKERS.get(each.type, each.type)}]\n{_as_text(each)}" for each in messages)


def _without_tool_roles(messages: Sequence[BaseMessage]) -> list[BaseMessage]:
    plain: list[BaseMessage] = []
    for message in messages:
        if isinstance(message, ToolMessage):
            above = [plain.pop().text] if isinstance(plain[-1], HumanMessage) else []
            plain.append(HumanMessage("\n".join([*above, f"{message.name}: {message.text}"])))
        else:
            plain.append(AIMessage(_as_text(message)) if isinstance(message, AIMessage) else message)
    return plain


def _tool_schema(tool: BaseTool) -> dict[str, Any]:
    arguments = convert_to_openai_tool(tool)["function"]["parameters"] | {"additionalProperties": False}
    properties = {"TOOL": {"enum": [tool.name]}, "ARGUMENTS": arguments}
    return {"type": "object", "properties": properties, "required": [*properties], "additionalProperties": False}


def _reasoning(message: AIMessage) -> str:
    given = message.additional_kwargs.get("reasoning_content") or message.additional_kwargs.get("reasoning")
    if isinstance(message.content, str) or isinstance(given, str):
        return given if isinstance(given, str) else ""
    return "\n".join(block.get("reasoning", "") for block in message.content_blocks if block["type"] == "reasoning")


def _advice_on(model: BaseChatModel, settings: ModelSettings, pack: Pack) -> str | None:
    """What the user should hear before this model's first call."""
    if not isinstance(model, EmbeddedModel):
        if settings.thinking_tokens:
            return "model.thinking_tokens applies to the embedded model only. For an endpoint, use model.extra."
    elif model.parameters < TINY_PARAMETERS and not pack.options.guided:
        return (
            f"{model.model_name} is tiny, and will probably play badly with the pack '{pack.name}'. "
            "Use a larger model, or --prompts guided to see the system run."
        )
    return None


class Adapter:
    def __init__(
        self, model: BaseChatModel, settings: ModelSettings, ours: bool, pack: Pack, notify: Callable[[str], None]
    ) -> None:
        """A model that is not `ours` keeps its own temperature and token limit."""
        self._model, self._settings, self._pack, self._notify = model, settings, pack, notify
        self.capacity = settings.concurrency
        self.timeout = cast("float | None", settings.timeout)
        self.style = RequestStyle()
        if isinstance(model, EmbeddedModel):
            self.style = RequestStyle("grammar", tools=False)
            self.capacity = model.capacity
            self.timeout = None
        elif hasattr(model, "root_async_client") and not getattr(model, "use_responses_api", False):
            self.style = RequestStyle("json_schema", "max_tokens" if ours else None, seed=True, temperature=ours)
        elif type(model).bind_tools is BaseChatModel.bind_tools:
            self.style = RequestStyle(tools=False)
        self._advice = _advice_on(model, settings, pack)

    def _messages(self, request: Request, schema: dict[str, Any], style: RequestStyle) -> list[BaseMessage]:
        messages = list(request.messages)
        if not style.tools or request.must_answer:
            messages = _without_tool_roles(messages) if len(messages) > 2 else messages
        tools = [] if style.tools else [Tool(t.name, t.description, list(t.args)) for t in request.tools]
        in_words = json.dumps(schema) if style.format in ("words", "json_object") else None
        note = self._pack.render("format", Format(in_words, tools)).user if tools or in_words else ""
        if not note and style.system:
            return messages
        system = "\n".join(filter(None, [messages.pop(0).text if messages[0].type == "system" else "", note]))
        if style.system:
            return [SystemMessage(system), *messages]
        return [HumanMessage(f"{system}\n\n{messages[0].text}".strip()), *messages[1:]]

    def _options(self, request: Request, schema: dict[str, Any] | None, style: RequestStyle) -> dict[str, Any]:
        if style.format == "grammar":
            return {"schema": schema, "seed": request.seed}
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
            body["seed"] = request.seed
        if style.temperature:
            body["temperature"] = self._settings.temperature
        return {"extra_body": body | (getattr(self._model, "extra_body", None) or {}) | self._settings.extra}

    async def complete(self, request: Request) -> Reply:
        if advice := self._advice:
            self._advice = None
            self._notify(advice)
        style, schema = self.style, request.schema
        # Tools that are listed in words stay listed in the last round, which keeps the prompt's prefix cached.
        native = bool(request.tools) and style.tools and not request.must_answer
        if request.tools and not style.tools and not request.must_answer:
            schema = {"anyOf": [*map(_tool_schema, request.tools), *([] if request.must_call else [schema])]}
        messages = self._messages(request, schema, style)
        model = self._model.bind_tools(request.tools) if native else self._model
        # A server that holds the reply to a schema leaves no room for a tool call.
        message = await model.ainvoke(messages, **self._options(request, None if native else schema, style))
        thinking, reply = split_thinking(clean(message.text))
        calls = [{"name": c["name"], "args": c["args"]} for c in (*message.tool_calls, *message.invalid_tool_calls)]
        if request.tools and not calls:
            with suppress(InvalidReply):
                asked = [each for each in objects(reply) if "TOOL" in each]
                calls = [{"name": str(each["TOOL"]), "args": each.get("ARGUMENTS", {})} for each in asked]
        prompt = transcript(messages)
        usage = message.usage_metadata
        meta = message.response_metadata
        return Reply(
            prompt,
            reply[:MAX_REPLY],
            (clean(_reasoning(message)) or thinking)[:MAX_REPLY],
            calls,
            (meta.get("finish_reason") or meta.get("stop_reason")) in ("length", "max_tokens"),
            # A budget must hold for a model that reports no usage.
            usage["input_tokens"] if usage else len(prompt) // 3,
            usage["output_tokens"] if usage else len(message.text) // 3,
            usage.get("input_token_details", {}).get("cache_read", 0) if usage else 0,
        )

    def adapt(self, error: Exception, used: RequestStyle, request: Request) -> bool:
        """After a rejection of some field, ask without it from now on. False if no field is to blame."""
        if status_of(error) not in (400, 422, 501) and not isinstance(error, NotImplementedError):
            return False
        if used != self.style:
            return True
        said = f"{error} {getattr(error, 'body', '')}"
        next_limit = "max_completion_tokens" if used.token_limit == "max_tokens" else None
        next_format = "json_object" if used.format == "json_schema" else "words"
        if isinstance(error, NotImplementedError):
            said = "tools"
        for field, pattern, value, in_use in (
            ("token_limit", r"max_(completion_)?tokens", next_limit, used.token_limit),
            ("seed", r"\bseed\b", False, used.seed and "seed"),
            ("temperature", "temperature", False, used.temperature and "temperature"),
            ("tools", r"tool|function", False, request.tools and used.tools and "tools"),
            (
                "format",
                r"response.format|schema|json|grammar|guided",
                next_format,
                used.format.startswith("json") and used.format,
            ),
            ("system", r"system.(role|message|prompt)|role.*system", False, used.system and "a system message"),
        ):
            if in_use and re.search(pattern, said, re.IGNORECASE):
                self.style = replace(used, **{field: value})
                self._notify(f"The endpoint rejects {in_use}, so it is asked without ({described(error)}).")
                return True
        return False
