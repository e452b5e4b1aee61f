"""The scenario, the graph, and running, resuming, forking and replaying it."""

from ..agents.models import Stop
from ..tools.errors import InputError
from .events import DayClosed, ElectionHeld, Event, Notice, YearOpened
from .results import Result, RunStopped, load_run
from .running.building import build_graph
from .running.forking import fork
from .running.replaying import replay
from .running.runner import resume, run
from .running.serving import served_graph
from .scenario import Scenario

__all__ = [
    "DayClosed",
    "ElectionHeld",
    "Event",
    "InputError",
    "Notice",
    "Result",
    "RunStopped",
    "Scenario",
    "Stop",
    "YearOpened",
    "build_graph",
    "fork",
    "load_run",
    "replay",
    "resume",
    "run",
    "served_graph",
]
