"""`get_model`: the run's model as a LangChain chat model, for a user's own agent."""

import asyncio
from collections.abc import Callable, Sequence
from typing import Any, cast

from langchain_core.exceptions import OutputParserException
from langchain_core.language_models import BaseChatModel, LanguageModelInput
from langchain_core.messages import AIMessage, BaseMessage
from langchain_core.output_parsers import JsonOutputParser, PydanticOutputParser
from langchain_core.outputs import ChatGeneration, ChatResult
from langchain_core.runnables import Runnable, RunnableConfig, RunnableLambda, ensure_config
from langchain_core.tools import BaseTool
from langchain_core.utils.function_calling import convert_to_openai_tool
from langchain_core.utils.json_schema import dereference_refs
from pydantic import BaseModel, Field, InstanceOf, TypeAdapter

from ..tools.errors import InputError
from .agent_calls import AgentCalls, current_calls
from .loop import is_on_loop, submit, wait_for
from .questions import ChatRequest

_NOT_FOR_THE_MODEL = ("strict", "ls_structured_output_format")


def _json_schema(form: Any) -> dict[str, Any] | None:
    """The schema that a class, a schema or one of OpenAI's response formats stands for."""
    if form is None:
        return None
    schema = cast(
        "dict[str, Any]", form if isinstance(form, dict) else TypeAdapter(form).json_schema()
    )
    schema = schema.get("json_schema", schema)
    schema = schema.get("schema") or schema.get("parameters") or schema
    if schema.get("type") in ("text", "json_object"):
        return {"type": "object"} if schema["type"] == "json_object" else None
    # The schema may become a part of another, in which its references would lead nowhere.
    return {key: value for key, value in dereference_refs(schema).items() if key != "$defs"}


def _tool_choice(given: Any) -> str | None:
    """Any of LangChain's spellings, as `ChatRequest` has it."""
    if isinstance(given, dict):
        choice = cast("dict[str, Any]", given)
        given = choice.get("function", choice).get("name") or choice.get("type")
    if given in (None, False, "auto"):
        return None
    return "any" if given in (True, "required") else given


def _request(messages: Sequence[BaseMessage], given: dict[str, Any]) -> ChatRequest:
    if not messages:
        raise InputError("A model needs at least one message.")
    options = {
        name: value
        for name, value in given.items()
        if value is not None and name not in _NOT_FOR_THE_MODEL
    }
    schema = _json_schema(options.pop("response_format", None))
    tools = [convert_to_openai_tool(tool) for tool in options.pop("tools", ())]
    choice = _tool_choice(options.pop("tool_choice", None))
    return ChatRequest(messages, schema, tools, choice if tools else None, options)


def _require_other_thread() -> None:
    if is_on_loop():
        raise InputError(
            "`act` runs on the event loop that the model needs, so it cannot wait there. Use "
            "`await` with `ainvoke` or `abatch`."
        )


class AgentModel(BaseChatModel):
    """It answers from the journal, or else from the role's model.

    `invoke` and `ainvoke` hand their callbacks on to that model, so a trace shows each request
    once, under the real model's name.
    """

    calls: InstanceOf[AgentCalls] = Field(exclude=True, repr=False)
    worker: int | None

    @property
    def _llm_type(self) -> str:
        return "llm-economist"

    async def ainvoke(
        self, input: LanguageModelInput, config: RunnableConfig | None = None, **kwargs: Any
    ) -> AIMessage:
        """One reply."""
        request = _request(self._convert_input(input).to_messages(), kwargs)
        calls = current_calls.get() or self.calls  # an agent may keep the model for later turns
        reply = calls.reply(calls.key_of(self.worker), request, ensure_config(config))
        return await (reply if is_on_loop() else asyncio.wrap_future(submit(reply)))

    def invoke(
        self, input: LanguageModelInput, config: RunnableConfig | None = None, **kwargs: Any
    ) -> AIMessage:
        """One reply, for code on a thread of its own, such as a tool."""
        _require_other_thread()
        return wait_for(self.ainvoke(input, config, **kwargs))

    def batch(self, *args: Any, **kwargs: Any) -> list[AIMessage]:
        """Several replies, for code on a thread of its own."""
        _require_other_thread()
        return super().batch(*args, **kwargs)

    def _generate(
        self,
        messages: list[BaseMessage],
        stop: list[str] | None = None,
        run_manager: Any = None,
        **kwargs: Any,
    ) -> ChatResult:
        """Only `generate` and `agenerate` come this way, and they have told the callbacks."""
        message = self.invoke(messages, {"callbacks": []}, stop=stop, **kwargs)
        return ChatResult(generations=[ChatGeneration(message=message)])

    def bind_tools(
        self,
        tools: Sequence[dict[str, Any] | type | Callable[..., Any] | BaseTool],
        *,
        tool_choice: str | None = None,
        **kwargs: Any,
    ) -> Runnable[LanguageModelInput, AIMessage]:
        """A model that cannot call tools is told of them in words."""
        listed = [convert_to_openai_tool(tool) for tool in tools]
        return self.bind(tools=listed, tool_choice=tool_choice, **kwargs)

    def with_structured_output(
        self, schema: dict[str, Any] | type, *, include_raw: bool = False, **kwargs: Any
    ) -> Runnable[LanguageModelInput, Any]:
        """The reply is held to the schema as the built-in agents' are, unless `method` differs."""
        if kwargs.get("method") == "function_calling":
            return super().with_structured_output(schema, include_raw=include_raw, **kwargs)
        is_class = isinstance(schema, type) and issubclass(schema, BaseModel)
        parser: Any = (
            PydanticOutputParser(pydantic_object=cast("type[BaseModel]", schema))
            if is_class
            else JsonOutputParser()
        )

        def with_raw(message: AIMessage) -> dict[str, Any]:
            try:
                return {"raw": message, "parsed": parser.invoke(message), "parsing_error": None}
            except OutputParserException as error:
                return {"raw": message, "parsed": None, "parsing_error": error}

        model = self.bind(response_format=schema)
        return model | (RunnableLambda(with_raw) if include_raw else parser)


def get_model(worker: int | None = None) -> BaseChatModel:
    """Inside an agent's `act`, the model of its role. Inside a mechanism's hook, the planner's.

    Its calls are journalled, budgeted, rate-limited, traced and replayed like the built-in
    agents'. In a cohort, `worker` says for whom they are made.
    """
    calls = current_calls.get()
    if calls is None:
        raise InputError(
            "get_model() works only inside an agent's `act`, or a mechanism's hook that is "
            "an `async def`."
        )
    calls.key_of(worker)
    return AgentModel(calls=calls, worker=None if worker is None else int(worker))
