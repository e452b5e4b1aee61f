"""More rules of the game, each in one class. `docs/extending.md` shows how to write one."""

from ..models.agent_model import get_model
from ..prompts.answers import Choice, Flag, Number, Text
from .base import Mechanism
from .day import Day

__all__ = ["Choice", "Day", "Flag", "Mechanism", "Number", "Text", "get_model"]
