"""Workers, judges, planners, candidates and voters: observation in, action out."""

from .roles import Memory, Offer, PlannerObservation, Platform, Politician, TaxYear, VoterObservation, WorkerObservation

__all__ = [
    "Memory",
    "Offer",
    "PlannerObservation",
    "Platform",
    "Politician",
    "TaxYear",
    "VoterObservation",
    "WorkerObservation",
]
