"""A chat model that is ready, and one request as it goes to that model."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, cast

from langchain_core.language_models import BaseChatModel
from langchain_core.messages import AIMessage, BaseMessage
from langchain_core.runnables import RunnableConfig

from ...prompts.pack import Pack
from ..journal import Call
from ..settings import ModelSettings
from .styles import RequestStyle, without_bounds
from .wrappers import ChatModel, inner_models, name_of, with_inner_models


@dataclass(frozen=True)
class Outgoing:
    """A request in the form that its model takes."""

    messages: list[BaseMessage]
    schema: dict[str, Any] | None
    """What the reply is held to, if the style has a way to do that."""
    strict: bool
    tools: Sequence[dict[str, Any]]
    tool_choice: str | None
    seed: int
    options: dict[str, Any]
    style: RequestStyle

    @property
    def openai_fields(self) -> dict[str, Any]:
        """The schema and the seed, as a server with OpenAI's API takes them."""
        style, schema, body = self.style, self.schema, dict[str, Any]()
        if schema and style.format == "json_schema":
            schema = schema if style.bounds else cast("dict[str, Any]", without_bounds(schema))
            strict = self.strict and "anyOf" not in schema
            shape = {"name": "answer", "schema": schema, "strict": strict}
            body["response_format"] = {"type": "json_schema", "json_schema": shape}
        elif schema and style.format == "json_object":
            body["response_format"] = {"type": "json_object"}
        return body | ({"seed": self.seed} if style.seed else {})


def uses_openai_sdk(model: ChatModel) -> bool:
    """Whether it is a `ChatOpenAI` or one of its kin, which take an `extra_body`."""
    return isinstance(model, BaseChatModel) and hasattr(model, "root_async_client")


def _calls_tools(model: ChatModel) -> bool:
    return isinstance(model, BaseChatModel) and (
        type(model).bind_tools is not BaseChatModel.bind_tools
    )


def _accountable(model: ChatModel, bound: dict[str, Any]) -> ChatModel:
    """A copy of a `ChatOpenAI` or its like, all of whose requests a budget sees.

    Such a model reports no usage when it streams, and retries by itself.
    """
    if isinstance(model, BaseChatModel) and hasattr(model, "stream_usage"):
        changes: dict[str, Any] = {"disable_streaming": True, "streaming": False, "max_retries": 0}
        if sdk := getattr(model, "root_async_client", None):
            sdk = sdk.with_options(max_retries=0)
            changes |= {"root_async_client": sdk, "async_client": sdk.chat.completions}
        model = model.model_copy(update=changes)
    return model.bind(**bound) if bound else model


def passed_connection(model: ChatModel, settings: ModelSettings) -> "Connection":
    """The connection to a model that the caller passed from Python."""
    accountable = with_inner_models(model, _accountable, {})
    return Connection(accountable, settings, {"model": name_of(model)})


class Connection:
    """A model that the caller passed from Python. It keeps its own temperature and token limit.

    The models that this program makes from settings are subclasses, and are `ours`.
    """

    ours = False
    key_digest: str | None = None
    """What a run's folder keeps, so that its owner's key may go to the same origin again."""
    context: int | None = None
    """The most tokens of a prompt and its reply together, if that is known."""

    def __init__(
        self, model: ChatModel, settings: ModelSettings, provenance: dict[str, str]
    ) -> None:
        self.model, self.settings, self.provenance = model, settings, provenance
        self.capacity = settings.concurrency
        self.timeout: float | None = settings.timeout

    @property
    def proxy(self) -> str:
        """The proxy that its requests have gone to, if that is known."""
        return ""

    def first_style(self) -> RequestStyle:
        """Any of a model's fallbacks may get a request, so it takes a form that suits them all."""
        inner = inner_models(self.model)
        tools = all(map(_calls_tools, inner))
        if all(uses_openai_sdk(m) and not getattr(m, "use_responses_api", False) for m in inner):
            return RequestStyle("json_schema", seed=True, tools=tools)
        return RequestStyle(tools=tools)

    def advice(self, pack: Pack) -> str | None:
        """What the user should hear before the first call."""
        if not self.settings.thinking_tokens:
            return None
        return (
            "model.thinking_tokens applies to the embedded model only. For an endpoint, use "
            "model.extra."
        )

    def model_for(self, style: RequestStyle) -> ChatModel:
        """The model that gets a request of this style."""
        return self.model

    def arguments(self, model: ChatModel, bound: dict[str, Any], sent: Outgoing) -> dict[str, Any]:
        """A call's arguments. What the model's owner has set wins over this program's fields."""
        if not uses_openai_sdk(model):
            return bound
        extra = bound.get("extra_body") or getattr(model, "extra_body", None) or dict[str, Any]()
        unset = {name: value for name, value in sent.openai_fields.items() if name not in bound}
        return bound | {"extra_body": unset | extra | self.settings.extra}

    async def send(self, sent: Outgoing, config: RunnableConfig) -> object:
        """Ask once, and return what the model gives."""
        choice = {"tool_choice": sent.tool_choice} if sent.tool_choice else {}

        def prepared(model: Any, bound: dict[str, Any]) -> ChatModel:
            arguments = self.arguments(model, bound, sent)
            model = model.bind_tools(sent.tools, **choice) if sent.tools else model
            return model.bind(**arguments) if arguments else model

        model = with_inner_models(self.model_for(sent.style), prepared, sent.options)
        return await model.ainvoke(sent.messages, config)

    def sampling(self) -> dict[str, Any]:
        """The API and the settings of the latest request, if they can be seen."""
        return {}

    async def require_whole_prompt(self, call: Call, message: AIMessage) -> None:
        """Stop if the model's server has dropped a part of the call's prompt."""

    def close(self) -> None:
        """Close whatever this program opened for the model."""
