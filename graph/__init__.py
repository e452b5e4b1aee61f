"""The scenario, the graph, and running, resuming, forking and replaying it."""

from ..agents.models.halt import Stop
from ..tools.errors import InputError
from .building import build_graph
from .events import DayClosed, ElectionHeld, Event, Notice, YearOpened
from .forking import fork
from .replaying import replay
from .result import Result, RunStopped, load_run
from .runner import resume, run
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
]
