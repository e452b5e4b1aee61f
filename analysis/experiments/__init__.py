"""Solving, estimating, evaluating schedules, and studies."""
