"""Agents that follow a rule: rational, learning, Saez and search agents, and the controls."""
