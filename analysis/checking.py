"""Trying an endpoint in a handful of calls, before a long run depends on it."""

from contextlib import closing
from dataclasses import dataclass, replace
from statistics import mean
from typing import Literal

from langchain_core.messages import HumanMessage
from pydantic import BaseModel

from ..graph import InputError, Scenario
from ..models import (
    AnswerSchema,
    Asker,
    Budget,
    BudgetSettings,
    Call,
    CallContext,
    InvalidReply,
    Journal,
    Key,
    Question,
    Stop,
    StopSignal,
    number,
    text,
    wait_for,
)
from ..models.backends.adapter import Adapter
from ..models.backends.connect import connect
from ..models.backends.styles import RequestStyle
from ..models.questions import ChatRequest
from ..prompts.loader import load_pack
from .experiments.previews import preview
from .experiments.timing import RETRY_SECONDS

MAX_CALLS = 12
_HOURS = AnswerSchema((number("LABOR", 0, 100),))
_UNTOLD_KEY = "Q7"
"""No prompt names this key, so only a server that enforces schemas produces it."""
_UNTOLD = AnswerSchema((text(_UNTOLD_KEY, 80),))
_OPEN_QUESTION = "Invent a name for a ship, and say in a few words what it carries."
_TOOL = {
    "type": "function",
    "function": {
        "name": "read_gauge",
        "description": "The depth of the water at a pier.",
        "parameters": {
            "type": "object",
            "properties": {"pier": {"type": "integer"}},
            "required": ["pier"],
        },
    },
}
_TOOL_QUESTION = "Call read_gauge to find the depth at pier 4."


class EndpointCheck(BaseModel):
    """What `check` found. The tokens are those of one worker's call, and the seconds a mean."""

    model: str
    server_version: str | None
    answers: bool
    """Whether the reply to a worker's prompt could be used."""
    schemas: Literal["enforced", "ignored", "rejected"]
    tools: Literal["work", "not called", "rejected"]
    seeds: Literal["work", "ignored", "rejected", "unknown"]
    usage: bool
    thinks: bool
    input_tokens: int
    output_tokens: int
    seconds: float
    calls: int
    advice: list[str]


def _gives_hours(call: Call) -> bool:
    try:
        return not call.declined and bool(_HOURS.read(call.reply, call.cut_off))
    except InvalidReply:
        return False


@dataclass(frozen=True)
class _Probes:
    """The replies to the five requests."""

    worker: Call
    first: Call
    same_seed: Call
    other_seed: Call
    tool: Call

    @classmethod
    async def ask(cls, asker: Asker, worker: ChatRequest) -> "_Probes":
        blank = Call(*Key(0, "check", 0), 0)
        open_question = ChatRequest([HumanMessage(_OPEN_QUESTION)], _UNTOLD.schema, from_pack=True)
        tool = ChatRequest([HumanMessage(_TOOL_QUESTION)], tools=[_TOOL], from_pack=True)
        asked = [(worker, 0), (open_question, 1), (open_question, 1), (open_question, 2)]
        replies = [await asker.send(request, blank, draw) for request, draw in asked]
        try:
            replies.append(await asker.send(tool, blank, 3))
        except Stop:  # only an analyst needs tools, so the other findings stand
            replies.append(replace(blank, declined="refusal"))
        return cls(*replies)

    def tools(self, style: RequestStyle) -> Literal["work", "not called", "rejected"]:
        if not style.tools or self.tool.declined:
            return "rejected"
        return "work" if self.tool.tool_calls else "not called"

    def seeds(self, style: RequestStyle) -> Literal["work", "ignored", "rejected", "unknown"]:
        if not style.seed:
            return "rejected"
        if self.first.reply != self.same_seed.reply:
            return "ignored"
        return "unknown" if self.first.reply == self.other_seed.reply else "work"


def _advice(check: EndpointCheck, probes: _Probes, scenario: Scenario, limit: int) -> list[str]:
    settings = scenario.model
    cases = {
        "Replies are cut off, so raise model.max_tokens.": probes.worker.cut_off,
        f"A worker's reply could not be used ({probes.worker.reply[:80]!r}). Try another model.": (
            not check.answers and not probes.worker.cut_off
        ),
        f"The model thinks. Set model.max_tokens={max(limit, 2048)} to spare the calls in which a "
        "run finds that out, or turn thinking off in model.extra.": (
            check.thinks and not settings.limits_tokens
        ),
        "The server does not hold replies to their schema, so expect some to be asked for again.": (
            check.schemas != "enforced"
        ),
        "The server has no tool calls, so planner.kind=analyst is told of its tools in words.": (
            check.tools == "rejected" and not probes.tool.declined
        ),
        "A request with tools failed, so planner.kind=analyst will not run here.": (
            probes.tool.declined
        ),
        "The model did not call a tool, so planner.kind=analyst may not use any.": (
            check.tools == "not called"
        ),
        "A seed does not fix the reply, so a run can be replayed but not repeated.": (
            check.seeds in ("ignored", "rejected")
        ),
        "Tokens have to be estimated. Set budget.max_calls, which is exact.": not check.usage,
        f"Calls are slow. Set model.timeout={round(10 * check.seconds)}, or lower "
        "model.concurrency.": 10 * check.seconds > settings.timeout,
        "If the endpoint bills you, set model.input_price, model.output_price and "
        "budget.max_cost.": not scenario.budget.is_stated,
    }
    return [advice for advice, applies in cases.items() if applies]


def check_endpoint(scenario: Scenario) -> EndpointCheck:
    """Ask the scenario's endpoint five things. Raises `Stop` if it would stop a run too."""
    if scenario.model.is_embedded:
        raise InputError(
            "`check` tries an endpoint. Give its address as --base-url, or set model.provider."
        )
    if scenario.model.retry_seconds is None:
        scenario = scenario.changed({"model.retry_seconds": RETRY_SECONDS})
    pack, journal, notices = load_pack(scenario.prompts.pack), Journal(), list[str]()
    worker = Question(preview("worker", scenario), _HOURS).request
    own_limit = scenario.budget.max_calls
    budget = Budget(BudgetSettings(max_calls=MAX_CALLS if own_limit is None else own_limit))
    context = CallContext(scenario.seed, 1, pack, journal, [budget], StopSignal())
    with closing(connect(scenario.model, None)) as connection:
        settings = connection.settings
        adapter = Adapter(connection, pack, journal, notices.append)
        probes = wait_for(_Probes.ask(Asker(adapter, settings, context), worker))
    style, calls = adapter.style, list[Call](vars(probes).values())
    held = all(f'"{_UNTOLD_KEY}"' in call.reply for call in (probes.first, probes.other_seed))
    check = EndpointCheck(
        model=settings.name,
        server_version=connection.provenance.get("server_version"),
        answers=_gives_hours(probes.worker),
        schemas="rejected" if style.format != "json_schema" else "enforced" if held else "ignored",
        tools=probes.tools(style),
        seeds=probes.seeds(style),
        usage=not any(call.estimated for call in calls if not call.declined),
        thinks=any(call.has_reasoned for call in calls),
        input_tokens=probes.worker.input_tokens,
        output_tokens=probes.worker.output_tokens,
        seconds=round(mean(call.seconds for call in calls if call.prompt), 3),
        calls=budget.calls,
        advice=[],
    )
    advice = _advice(check, probes, scenario, style.max_tokens)
    return check.model_copy(update={"advice": [*dict.fromkeys(notices), *advice]})
