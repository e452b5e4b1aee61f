"""From a scenario to a population, its models and its agents."""

from .models import Models
from .society import Society
from .user_objects import NOTHING, UserObjects, model_argument_of

__all__ = ["NOTHING", "Models", "Society", "UserObjects", "model_argument_of"]
