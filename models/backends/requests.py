"""What the embedded chat model hands to the thread that generates."""

from concurrent.futures import Future
from dataclasses import dataclass, field
from typing import Any

from langchain_core.messages import AIMessage

from ..settings import ModelSettings


@dataclass
class GenerationRequest:
    """A chat to continue, and the future that gets the reply."""

    messages: list[dict[str, Any]]
    schema: dict[str, Any] | None
    seed: int
    settings: ModelSettings
    reply: Future[AIMessage] = field(default_factory=Future[AIMessage])
    """Cancelling it ends the generation at the next token."""
