"""The scenario, the graph, and running, resuming, forking and replaying it."""

from ..agents.models.stopping import Stop
from ..tools.errors import InputError
from .events import DayClosed, ElectionHeld, Event, Notice, YearOpened
from .results.result import Result, RunStopped, load_run
from .runs.building import build_graph
from .runs.forking import fork
from .runs.replaying import replay
from .runs.runner import resume, run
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
