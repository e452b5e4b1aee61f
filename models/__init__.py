"""Talking to models: typed questions, the journal of replies, limits, retries and backends."""

from .answers import (
    AnswerField,
    AnswerSchema,
    InvalidReply,
    clean,
    flag,
    number,
    numbers,
    one_of,
    text,
)
from .asker import Asker
from .backends.wrappers import ChatModel
from .call_context import CallContext
from .journal import Call, Journal, Key, Unrecorded
from .limits.budget import Budget
from .limits.stopping import Cause, Stop, StopSignal, gather_all, stopping_on_full_disk, unwritable
from .loop import background_loop, submit, wait_for
from .questions import NoAnswer, Question, Respondent, transcript
from .settings import BudgetSettings, ModelSettings

__all__ = [
    "AnswerField",
    "AnswerSchema",
    "Asker",
    "Budget",
    "BudgetSettings",
    "Call",
    "CallContext",
    "Cause",
    "ChatModel",
    "InvalidReply",
    "Journal",
    "Key",
    "ModelSettings",
    "NoAnswer",
    "Question",
    "Respondent",
    "Stop",
    "StopSignal",
    "Unrecorded",
    "background_loop",
    "clean",
    "flag",
    "gather_all",
    "number",
    "numbers",
    "one_of",
    "stopping_on_full_disk",
    "submit",
    "text",
    "transcript",
    "unwritable",
    "wait_for",
]
