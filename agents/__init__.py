"""Workers, judges, planners, candidates and voters: observation in, action out."""

from .roles import (
    Candidate,
    Judge,
    Memory,
    Planner,
    PlannerObservation,
    Platform,
    Voter,
    VoterObservation,
    Worker,
    WorkerObservation,
)

__all__ = [
    "Candidate",
    "Judge",
    "Memory",
    "Planner",
    "PlannerObservation",
    "Platform",
    "Voter",
    "VoterObservation",
    "Worker",
    "WorkerObservation",
]
