"""Workers, judges, planners, candidates and voters: observation in, action out."""

from ..models.agent_model import get_model
from ..prompts.variables import TaxYear
from .observations import (
    Fallback,
    Memory,
    Offer,
    PlannerObservation,
    Platform,
    Policy,
    Politician,
    VoterObservation,
    WorkerObservation,
)

__all__ = [
    "Fallback",
    "Memory",
    "Offer",
    "PlannerObservation",
    "Platform",
    "Policy",
    "Politician",
    "TaxYear",
    "VoterObservation",
    "WorkerObservation",
    "get_model",
]
