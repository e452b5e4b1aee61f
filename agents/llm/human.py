"""A person in the planner's seat, asked at the terminal, in the viewer or by an interrupt."""

import asyncio
import json
import re
import select
import sys
from contextlib import suppress
from dataclasses import replace
from time import monotonic
from typing import Any

import numpy as np
from langgraph.types import interrupt

from ...models import (
    AnswerField,
    AnswerSchema,
    Call,
    CallContext,
    InvalidReply,
    Key,
    Question,
    Stop,
    Unrecorded,
    clean,
    transcript,
)
from ...tools.errors import InputError
from ..observations import Policy
from .inbox import HumanInbox

_ADDED = re.compile(r"(\w+)=(\S+)")
_NOT_ASKED = "The person was not asked, since the run ends before this year does. The rates stay."


def has_terminal() -> bool:
    """Whether a person can type to this process."""
    return bool(sys.stdin) and not sys.stdin.closed and sys.stdin.isatty()


def require_terminal() -> None:
    """Refuse a human planner who could not be asked."""
    if not has_terminal():
        raise InputError(
            "planner.kind = 'human' needs a terminal, or --view to play in a browser. From Python, "
            "give `build_graph` a checkpointer, and answer each interrupt with "
            "Command(resume=[...])."
        )


def _as_reply(given: Any) -> str:
    """A line such as `5 0 -5 audit=20 "my message" # my notes`, or a `Command`'s value, as JSON."""
    if isinstance(given, Policy):
        given = {"MESSAGE": given.message, "DELTA": np.asarray(given.delta).tolist()}
    if not isinstance(given, str):
        given = given.tolist() if hasattr(given, "tolist") else given
        return json.dumps(given if isinstance(given, dict) else {"DELTA": given}, default=str)
    if given.lstrip().startswith("{"):
        return clean(given)
    spoken = re.fullmatch(r'([^"#]*)"(.*?)"\s*(#.*)?', given.strip(), re.DOTALL)
    changes, _, notes = (spoken[1] + (spoken[3] or "") if spoken else given).partition("#")
    added = {key.upper(): value for key, value in _ADDED.findall(changes)}
    delta, message = (
        re.findall(r"[^\s,;\[\]]+", _ADDED.sub("", changes)),
        spoken[2] if spoken else "",
    )
    return json.dumps({"NOTES": notes.strip(), "MESSAGE": message, **added, "DELTA": delta})


def _with_optional_additions(schema: AnswerSchema) -> AnswerSchema:
    """A person need not give the answers that mechanisms add. Their defaults then hold."""

    def optional(field: AnswerField) -> AnswerField:
        def read(value: object) -> Any:
            return None if value in (None, "") else field.read(value)

        return replace(field, read=read, required=False) if field.required else field

    return AnswerSchema((*map(optional, schema.fields[:-1]), schema.fields[-1]))


def _read(reply: str, question: Question) -> dict[str, Any]:
    """A model's change is clipped to the limit.

    A person who passes it has more likely typed rates than changes.
    """
    answer = _with_optional_additions(question.answer_schema).read(reply)
    limit = question.answer_schema.fields[-1].schema["items"]["maximum"]
    if any(abs(change) > limit for change in answer["DELTA"]):
        raise InvalidReply(
            f"a rate may move by at most {limit} points; give the changes, not the new rates"
        )
    return answer


async def _typed_line() -> str:
    """Read a line only once it is whole, so that Ctrl-C leaves no thread blocked on it."""
    with suppress(OSError, ValueError):  # Windows cannot wait on a terminal
        while not select.select([sys.stdin], [], [], 0)[0]:
            await asyncio.sleep(0.05)
    try:
        return await asyncio.to_thread(input)
    except EOFError:
        raise Stop(
            "interrupted", "The terminal's input ended before the planner had answered."
        ) from None


async def _ask_terminal(question: Question, slip: str | None) -> str:
    size = question.answer_schema.fields[-1].schema["minItems"]
    how = f"Type the changes in points, one a bracket, as in: {' '.join(['0'] * size)}"
    if added := [field.key for field in question.answer_schema.fields[:-1] if field.required]:
        how += f"\nOther answers may follow, as in {added[0]}=VALUE."
    if "MESSAGE" in question.answer_schema.schema["properties"]:
        how += '\nA message to the workers may follow, in "quotation marks".'
    if "NOTES" in question.answer_schema.schema["properties"]:
        how += "\nNotes for your next turn may follow a #."
    shown = (
        f"That cannot be used: {slip}."
        if slip
        else "".join(f"\n{message.text}\n" for message in question.messages)
    )
    # A persona or a note must not drive the terminal.
    shown = "".join(
        sign if sign.isprintable() or sign == "\n" else ascii(sign)[1:-1] for sign in shown
    )
    print(f"{shown}\n{how}\n> ", end="", file=sys.stderr, flush=True)
    return await _typed_line()


class Human:
    """It is asked again after every slip, so it never falls back.

    Only its accepted answer is journalled.
    """

    def __init__(self, context: CallContext) -> None:
        self._context = context

    def _can_count(self, key: Key) -> bool:
        """Whether the run lasts to the end of the year, as it must for the year to be scored."""
        return key.day + self._context.year_length <= self._context.inbox_days

    async def ask(self, key: Key, question: Question) -> dict[str, Any]:
        """The answer from the journal, or else from the person."""
        prompt, digest = transcript(question.messages), question.digest
        if replies := self._context.journal.replies(key, digest):
            return _with_optional_additions(question.answer_schema).read(replies[0].reply)
        if self._context.replaying:
            raise Unrecorded(key, self._context.journal.lookup(key))
        began, slip, thought = monotonic(), None, ""
        while True:
            if self._context.inbox_folder and not self._can_count(key):
                size = question.answer_schema.fields[-1].schema["minItems"]
                reply, thought = json.dumps({"DELTA": [0] * size}), _NOT_ASKED
            elif self._context.inbox_folder:
                takes_notes = "NOTES" in question.answer_schema.schema["properties"]
                system, user = question.prompt.system, question.prompt.user
                inbox = HumanInbox(self._context.inbox_folder)
                reply = await inbox.ask(key.day, system, user, takes_notes, slip)
            elif self._context.may_use_terminal and has_terminal():
                reply = _as_reply(await _ask_terminal(question, slip))
            else:
                reply = _as_reply(interrupt({"day": key.day, "prompt": prompt, "error": slip}))
            try:
                answer = _read(reply, question)
            except InvalidReply as invalid:
                slip = str(invalid)
                continue
            call = Call(
                *key, 0, digest, prompt, source="human", seconds=round(monotonic() - began, 4)
            )
            call.reply = json.dumps(
                {name: value for name, value in answer.items() if value not in ("", None)}
            )
            call.reasoning, call.notes = answer.get("THOUGHT", thought), answer.get("NOTES", "")
            self._context.journal.commit(call)
            return answer
