"""One way to ask any chat model, with the answer's schema as a constraint or in words."""

import json
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from langchain_core.messages import AIMessage, BaseMessage, HumanMessage, SystemMessage, ToolMessage
from langchain_core.runnables import RunnableConfig

from ...prompts.pack import Pack
from ...prompts.variables import Format, Tool
from ..failures import EndpointError, described
from ..journal import Call, Journal
from ..limits.stopping import Stop
from ..questions import ChatRequest, as_text, transcript
from ..settings import MAX_RAISED_TOKENS
from .connection import Connection, Outgoing
from .providers import SNAPSHOT_DATE, Meaning
from .remote.secrecy import without_sent_secrets
from .replies import with_reply
from .styles import RequestStyle, without_bounds
from .wrappers import inner_models

_MAX_TOKENS_FOR_PROSE = 8_192
_TOKEN_FIELDS = {"max_tokens", "max_completion_tokens"}


def _undated(name: str) -> str:
    return SNAPSHOT_DATE.sub("", name)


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
    tools = [tool for tool in request.tools if choice in (None, "any", tool["function"]["name"])]
    return {"anyOf": [*map(_tool_schema, tools), *([] if choice else [request.schema])]}


def _may_be_thinking(call: Call, used: RequestStyle, request: ChatRequest) -> bool:
    """Whether a reply that was cut off spent its tokens on reasoning, which may not be marked.

    A chat template that opens the thought itself leaves only prose where JSON is due. So does a
    small model that rambles, and therefore prose alone earns less room.
    """
    if call.has_reasoned or not call.reply.strip():
        return True
    is_prose = request.schema and not call.reply.lstrip().startswith(("{", "`"))
    return bool(is_prose) and used.max_tokens < _MAX_TOKENS_FOR_PROSE


class Adapter:
    """It puts a request as its model can take it, and learns which fields a server rejects."""

    def __init__(
        self,
        connection: Connection,
        pack: Pack,
        journal: Journal,
        notify: Callable[[str], None],
        sampling_fact: str = "sampling",
    ) -> None:
        """The journal keeps how the model was asked to sample, under the name `sampling_fact`."""
        self.connection, self._pack, self._journal, self.notify = connection, pack, journal, notify
        self._settings = settings = connection.settings
        self._advice, self._ceiling = connection.advice(pack), MAX_RAISED_TOKENS
        self._fact = f"of {settings.name} at {settings.address}"
        self._names_fact = f"names of {connection.provenance['model']} at {settings.address}"
        self._answered_as: list[str] = journal.recall(self._names_fact) or []
        self._sampling_fact, self._recorded_styles = sampling_fact, set[RequestStyle]()
        self.style = connection.first_style()
        if not settings.limits_tokens and (raised := journal.recall(f"tokens {self._fact}")):
            self.style = replace(self.style, max_tokens=raised)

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

    def _outgoing(self, request: ChatRequest, seed: int) -> Outgoing:
        style = self.style
        # Tools that are listed in words stay listed in the last round, which keeps the prompt's
        # prefix cached.
        tools = request.tools if style.tools and request.tool_choice != "none" else ()
        schema = request.schema if style.tools else _schema_with_tools(request)
        in_words = style.format in ("words", "json_object") or (tools and not request.from_pack)
        return Outgoing(
            messages=self._messages(request, schema if in_words else None, style),
            # A server that holds the reply to a schema leaves no room for a tool call.
            schema=None if tools else schema,
            strict=request.from_pack,
            tools=tools if style.bounds else without_bounds(list(tools)),
            # The analyst is not forced to call a tool, as not every server can do that.
            tool_choice=None if request.from_pack else request.tool_choice,
            seed=seed,
            options=request.options,
            style=style,
        )

    async def complete(
        self, request: ChatRequest, blank: Call, seed: int, config: RunnableConfig
    ) -> Call:
        """Send the request once, and return `blank` with the reply filled in."""
        if self._advice:
            self.notify(self._advice)
        sent = self._outgoing(request, seed)
        try:
            message = await self.connection.send(sent, config)
        except ValueError as error:
            # This is how ChatOpenAI passes on an error that came inside a reply of 200.
            if error.args and isinstance(error.args[0], dict):
                raise EndpointError.inside_reply(error.args[0]) from None
            raise
        if not isinstance(message, AIMessage):
            raise Stop(
                "refused",
                f"The model gave a {type(message).__name__}, not a message. Pass a chat model "
                "without an output parser or `with_structured_output`.",
            )
        is_as_asked = sent.messages == request.messages
        prompt = request.transcript if is_as_asked else transcript(sent.messages)
        call = with_reply(blank, prompt, message, request)
        if len(inner_models(self.connection.model)) == 1:  # a fallback is meant to be another
            self._require_same_name(message.response_metadata.get("model_name") or "")
        await self.connection.require_whole_prompt(call, message)
        if sent.style not in self._recorded_styles:
            self._record_sampling(sent.style)
        return call

    def _require_same_name(self, name: str) -> None:
        """Replies name their model, which shows an alias or a server that has changed.

        A name may come with or without the date of its snapshot. A stored run that has already had
        several names is on a router, so nothing can be told from a new one.
        """
        name, known = without_sent_secrets(name), self._answered_as
        if not name or len(known) > 1 or name in [*known, *map(_undated, known)]:
            return
        if known and _undated(name) != known[0]:
            raise Stop(
                "refused",
                f"{self._settings.address or 'The model'} now answers as '{name}', but this run's "
                f"model was '{known[0]}'. Serve that one again and resume, or use `fork` to change "
                "it.",
            )
        self._answered_as = [name]
        self._journal.remember(self._names_fact, self._answered_as)

    def _record_sampling(self, style: RequestStyle) -> None:
        self._recorded_styles.add(style)
        if not (sent := without_sent_secrets(self.connection.sampling())):
            return
        self._journal.remember(self._sampling_fact, sent)
        if style == self.style and style.temperature and "temperature" not in sent:
            self.notify(
                f"The provider's package sends {self._settings.name} no temperature, so "
                "model.temperature has no effect."
            )

    def stop_for_full_context(self, call: Call) -> Stop | None:
        """The stop for a reply that the model's context cut off, which no token limit mends."""
        context, tokens = self.connection.context, call.input_tokens + call.output_tokens
        if not (call.cut_off and context and tokens >= context) or call.reply.rstrip()[-1:] == "}":
            return None
        return Stop(
            "refused",
            f"A reply was cut off where it and its prompt of {call.input_tokens:,} tokens filled "
            f"the model's context of {context:,}. Serve a longer context and resume, or fork with "
            "shorter prompts.",
        )

    def adapt(
        self, meaning: Meaning, error: Exception, used: RequestStyle, request: ChatRequest
    ) -> bool:
        """After a rejection of some part, ask without it from now on. False if it was not used."""
        if (simpler := used.without(meaning, request)) is None:
            return False
        if used == self.style:  # else another call has already changed it
            self.style, name = simpler
            self.notify(
                f"The endpoint rejects {name}, so it is asked another way ({described(error)})."
            )
        return True

    def _set_token_limit(self, limit: int) -> None:
        self.style = replace(self.style, max_tokens=limit)
        self._journal.remember(f"tokens {self._fact}", limit)

    def raise_token_limit(self, call: Call, used: RequestStyle, request: ChatRequest) -> bool:
        """Whether a reply ran out of tokens in its reasoning, and would now get more.

        Only a limit that the user did not set is raised.
        """
        if not (call.cut_off and used.token_limit and _may_be_thinking(call, used, request)):
            return False
        if self._settings.limits_tokens or _TOKEN_FIELDS & {
            *request.options,
            *self._settings.extra,
        }:
            return False
        if used.max_tokens == self.style.max_tokens < self._ceiling:
            self._set_token_limit(min(4 * used.max_tokens, self._ceiling))
            self.notify(
                "The model ran out of tokens while it was thinking, so its limit is raised as "
                f"needed, up to {MAX_RAISED_TOKENS:,} a reply. Set model.max_tokens to fix one."
            )
        return self.style.max_tokens > used.max_tokens

    def lower_token_limit(self, used: RequestStyle) -> bool:
        """After a raised token limit has proved too much for the server, lower it for good."""
        if used.max_tokens <= self._settings.max_tokens:
            return False
        self._ceiling = min(self._ceiling, max(used.max_tokens // 2, self._settings.max_tokens))
        self._set_token_limit(min(self.style.max_tokens, self._ceiling))
        return True
