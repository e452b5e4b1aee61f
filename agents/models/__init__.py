"""Talking to models: typed questions, the journal of replies, limits, retries and backends."""

from .answers import AnswerField, AnswerSchema, InvalidReply, clean, flag, number, numbers, text
from .asker import Asker, CallContext, Respondent, Unrecorded
from .backends.wrappers import ChatModel
from .budget import Budget
from .journal import Call, Journal, Key
from .loop import background_loop, submit, wait_for
from .questions import Question, transcript
from .settings import BudgetSettings, ModelSettings
from .stopping import Cause, Stop, StopSignal, gather_all, stopping_on_full_disk, unwritable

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
    "stopping_on_full_disk",
    "submit",
    "text",
    "transcript",
    "unwritable",
    "wait_for",
]
