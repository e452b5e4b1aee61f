"""Agents that read a prompt: from an observation to a question, and from an answer to an action."""
