"""From a scenario to a population, its models and its agents."""

from .models import Models
from .society import Society
from .user_objects import NOTHING, UserObjects

__all__ = ["NOTHING", "Models", "Society", "UserObjects"]
