"""The scenario, the graph, and running, resuming, forking and replaying it."""

from ..models import Stop
from ..tools.errors import InputError
from .events import DayClosed, ElectionHeld, Event, Notice, YearOpened
from .results import Result, RunStopped, load_run
from .running.forking import fork
from .running.replaying import replay
from .running.runner import resume, run
from .scenario import Scenario
from .threads.building import build_graph
from .threads.serving import served_graph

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
