"""One way to ask any chat model, with the answer's schema as a constraint or in words."""

import json
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, Literal, cast

from langchain_core.language_models import BaseChatModel
from langchain_core.messages import AIMessage, BaseMessage, HumanMessage, SystemMessage, ToolMessage
from langchain_core.runnables import RunnableConfig

from ....prompts.pack import Pack
from ....prompts.variables import Format, Tool
from ..answers import MAX_REPLY, InvalidReply, clean, objects, split_thinking
from ..failures import described, status_of
from ..journal import Call
from ..questions import ChatRequest, as_text, transcript
from ..settings import ModelSettings
from ..stopping import Stop
from .embedded import EmbeddedModel
from .wrappers import ChatModel, inner_models, with_inner_models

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
            above = [plain.pop().text] if plain and isinstance(plain[-1], HumanMessage) else []
            plain.append(HumanMessage("\n".join([*above, f"{message.name}: {message.text}"])))
        else:
            plain.append(AIMessage(as_text(message)) if isinstance(message, AIMessage) else message)
    return plain


def _tool_schema(tool: dict[str, Any]) -> dict[str, Any]:
    function = tool["function"]
    arguments = function.get("parameters", {"type": "object"}) | {"additionalProperties": False}
    properties = {"TOOL": {"enum": [function["name"]]}, "ARGUMENTS": arguments}
    return {
        "type": "object",
        "properties": properties,
        "required": [*properties],
        "additionalProperties": False,
    }


def _tool_in_words(tool: dict[str, Any]) -> Tool:
    function = tool["function"]
    arguments = list(function.get("parameters", {}).get("properties", ()))
    return Tool(function["name"], function.get("description", ""), arguments)


def _schema_with_tools(request: ChatRequest) -> dict[str, Any] | None:
    """For a model that cannot call tools, the schema of a call to one or of the answer."""
    choice = request.tool_choice
    if not request.tools or choice == "none" or not (choice or request.schema):
        return request.schema
    tools = [each for each in request.tools if choice in (None, "any", each["function"]["name"])]
    return {"anyOf": [*map(_tool_schema, tools), *([] if choice else [request.schema])]}


def _is_like_openai(model: ChatModel) -> bool:
    return (
        isinstance(model, BaseChatModel)
        and hasattr(model, "root_async_client")
        and not getattr(model, "use_responses_api", False)
    )


def _calls_tools(model: ChatModel) -> bool:
    return isinstance(model, BaseChatModel) and (
        type(model).bind_tools is not BaseChatModel.bind_tools
    )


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


def _advice_on(model: ChatModel, settings: ModelSettings, pack: Pack) -> str | None:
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


def _with_reply(blank: Call, prompt: str, message: AIMessage, request: ChatRequest) -> Call:
    thinking, reply = split_thinking(clean(message.text))
    calls = [
        {"name": c["name"], "args": c["args"]}
        for c in (*message.tool_calls, *message.invalid_tool_calls)
    ]
    if request.tools and not calls:
        with suppress(InvalidReply):
            asked = [each for each in objects(reply) if "TOOL" in each]
            calls = [
                {"name": str(each["TOOL"]), "args": each.get("ARGUMENTS", {})} for each in asked
            ]
    usage, meta = message.usage_metadata, message.response_metadata
    return replace(
        blank,
        prompt=prompt,
        reply=reply[:MAX_REPLY],
        reasoning=(clean(_reasoning(message)) or thinking)[:MAX_REPLY],
        tool_calls=calls,
        cut_off=(meta.get("finish_reason") or meta.get("stop_reason")) in ("length", "max_tokens"),
        # A budget must hold for a model that reports no usage.
        input_tokens=usage["input_tokens"] if usage else len(prompt) // 3,
        output_tokens=usage["output_tokens"] if usage else len(message.text) // 3,
        cached_tokens=usage.get("input_token_details", {}).get("cache_read", 0) if usage else 0,
        message=None if request.from_pack else _providers_form(message),
    )


def _providers_form(message: AIMessage) -> dict[str, Any] | None:
    """Some providers want their blocks and signatures back in the next request of a chat."""
    known = ("reasoning_content", "refusal", "tool_calls")
    if isinstance(message.content, str) and set(message.additional_kwargs) <= set(known):
        return None
    kept = {"content", "additional_kwargs", "response_metadata", "tool_calls", "invalid_tool_calls"}
    return json.loads(json.dumps(message.model_dump(include=kept), default=str))


class Adapter:
    """It puts a request as its model can take it, and learns which fields a server rejects."""

    def __init__(
        self,
        model: ChatModel,
        settings: ModelSettings,
        ours: bool,
        pack: Pack,
        notify: Callable[[str], None],
    ) -> None:
        """A model that is not `ours` keeps its own temperature and token limit."""
        self._model, self._settings, self._pack, self._notify = model, settings, pack, notify
        self.capacity = settings.concurrency
        self.timeout = cast("float | None", settings.timeout)
        # Any of a model's fallbacks may get the request, so it takes a form that suits them all.
        inner = inner_models(model)
        self._is_wrapped = inner[0] is not model
        self.style = RequestStyle(tools=all(map(_calls_tools, inner)))
        if isinstance(model, EmbeddedModel):
            self.style = RequestStyle("grammar", tools=False)
            self.capacity = model.generator.batch_size
            self.timeout = None
        elif all(map(_is_like_openai, inner)):
            self.style = RequestStyle(
                "json_schema", "max_tokens" if ours else None, seed=True, temperature=ours
            )
        self._advice = _advice_on(model, settings, pack)

    def _messages(
        self, request: ChatRequest, in_words: dict[str, Any] | None, style: RequestStyle
    ) -> list[BaseMessage]:
        """`in_words` is a schema that the model must be told, since nothing holds it to that."""
        messages = list(request.messages)
        if not style.tools or request.tool_choice == "none":
            messages = _without_tool_roles(messages) if len(messages) > 2 else messages
        tools = [] if style.tools else [_tool_in_words(tool) for tool in request.tools]
        note = ""
        if tools or in_words:
            schema = json.dumps(in_words) if in_words else None
            note = self._pack.render("format", Format(schema, tools)).user
        if not note and style.system:
            return messages
        system = "\n".join(
            filter(None, [messages.pop(0).text if messages[0].type == "system" else "", note])
        )
        if style.system:
            return [SystemMessage(system), *messages]
        first = messages.pop(0).text if messages and messages[0].type == "human" else ""
        return [HumanMessage(f"{system}\n\n{first}".strip()), *messages]

    def _fields(
        self, seed: int, schema: dict[str, Any] | None, strict: bool, style: RequestStyle
    ) -> dict[str, Any]:
        """What is added to the body of a request to an OpenAI-compatible endpoint."""
        body: dict[str, Any] = {}
        if schema and style.format == "json_schema":
            shape = {"name": "answer", "schema": schema, "strict": strict and "anyOf" not in schema}
            body["response_format"] = {"type": "json_schema", "json_schema": shape}
        elif schema and style.format == "json_object":
            body["response_format"] = {"type": "json_object"}
        if style.token_limit:
            body[style.token_limit] = self._settings.max_tokens
        if style.seed:
            body["seed"] = seed
        if style.temperature:
            body["temperature"] = self._settings.temperature
        return body

    def _with_fields(
        self, model: ChatModel, options: dict[str, Any], fields: dict[str, Any]
    ) -> dict[str, Any]:
        """A model's arguments. What its owner has set wins over this program's fields."""
        if not (isinstance(model, BaseChatModel) and hasattr(model, "root_async_client")):
            return options
        own = options.get("extra_body") or getattr(model, "extra_body", None) or dict[str, Any]()
        unset = {name: value for name, value in fields.items() if name not in options}
        return options | {"extra_body": unset | own | self._settings.extra}

    async def complete(
        self, request: ChatRequest, blank: Call, seed: int, config: RunnableConfig
    ) -> Call:
        """Send the request once, and return `blank` with the reply filled in."""
        if self._advice:
            self._notify(self._advice)
        style = self.style
        # Tools that are listed in words stay listed in the last round, which keeps the prompt's
        # prefix cached.
        native = bool(request.tools) and style.tools and request.tool_choice != "none"
        schema = request.schema if style.tools else _schema_with_tools(request)
        in_words = style.format in ("words", "json_object") or (native and not request.from_pack)
        messages = self._messages(request, schema if in_words else None, style)
        # A server that holds the reply to a schema leaves no room for a tool call.
        fields = self._fields(seed, None if native else schema, request.from_pack, style)
        options = request.options
        if style.format == "grammar":
            options = options | {"schema": schema, "seed": seed}
        # The analyst is not forced to call a tool, as not every server can do that.
        forced = request.tool_choice and not request.from_pack
        choice = {"tool_choice": request.tool_choice} if forced else {}

        def prepared(model: Any, bound: dict[str, Any]) -> ChatModel:
            bound = self._with_fields(model, bound, fields)
            model = model.bind_tools(request.tools, **choice) if native else model
            return model.bind(**bound) if bound else model

        if native or self._is_wrapped:
            reply = with_inner_models(self._model, prepared, options).ainvoke(messages, config)
        else:  # the usual call, for which a binding would only cost time
            options = self._with_fields(self._model, options, fields)
            reply = self._model.ainvoke(messages, config, **options)
        if not isinstance(message := await reply, AIMessage):
            raise Stop(
                "refused",
                f"The model gave a {type(message).__name__}, not a message. Pass a chat model "
                "without an output parser or `with_structured_output`.",
            )
        return _with_reply(blank, transcript(messages), message, request)

    def adapt(self, error: Exception, used: RequestStyle, request: ChatRequest) -> bool:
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
            ("tools", r"tool|function", False, request.tools and used.tools and "tools"),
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
