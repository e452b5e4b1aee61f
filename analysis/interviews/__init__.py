"""Asking a run's agents about a day of the past."""
