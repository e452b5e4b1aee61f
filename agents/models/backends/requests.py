"""What the embedded chat model hands to the thread that generates."""

from concurrent.futures import Future
from dataclasses import dataclass, field
from typing import Any

from langchain_core.messages import AIMessage


@dataclass
class GenerationRequest:
    messages: list[dict[str, Any]]
    schema: dict[str, Any] | None
    seed: int
    temperature: float
    max_tokens: int
    """For the answer, which follows the thinking."""
    thinking_tokens: int
    template_options: dict[str, Any]
    reply: Future[AIMessage] = field(default_factory=Future[AIMessage])
    """Cancelling it ends the generation at the next token."""
