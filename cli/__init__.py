"""The llm-economist command. Heavy imports wait inside each command, so that --help is quick."""

from .app import main

__all__ = ["main"]
