"""What an endpoint and a provider's model share: an HTTP client, and its closing."""

import asyncio
from concurrent.futures import wait
from contextlib import suppress
from typing import Any

from langchain_core.messages import AIMessage

from ...journal import Call
from ...limits.stopping import Stop
from ...loop import is_on_loop, submit
from ...settings import ModelSettings
from ..connection import Connection
from ..wrappers import ChatModel
from .context import was_truncated
from .http import HttpClient

_NO_SAMPLING = {"model", "messages", "input", "system", "instructions", "seed", "stream"}
"""The fields of a request that say what is asked, or that differ from call to call."""


class RemoteConnection(Connection):
    """It has no HTTP client only if its provider's package cannot be given one."""

    ours = True

    def __init__(
        self,
        model: ChatModel,
        settings: ModelSettings,
        provenance: dict[str, str],
        http: HttpClient | None,
    ) -> None:
        super().__init__(model, settings, provenance)
        self._http = http
        self._has_asked_ollama = False

    @property
    def proxy(self) -> str:
        """The proxy that its requests have gone to."""
        return self._http.proxy if self._http else ""

    def sampling(self) -> dict[str, Any]:
        """As it left, since a provider's package may drop a field or choose another API."""
        sent = self._http.latest_request if self._http else {}
        return {
            name: value
            for name, value in sent.items()
            if name not in _NO_SAMPLING and isinstance(value, str | int | float)
        }

    async def ollamas_models(self) -> Any:
        """What Ollama's `/api/ps` gives: the models that it has loaded, with their contexts."""
        raise NotImplementedError

    async def _ollamas_context(self) -> int | None:
        names = (self.settings.name, f"{self.settings.name}:latest")
        with suppress(Exception):  # an older server does not say, and a proxy may not pass it on
            loaded = (await asyncio.wait_for(self.ollamas_models(), 5))["models"]
            return next(int(model["context_length"]) for model in loaded if model["model"] in names)

    async def require_whole_prompt(self, call: Call, message: AIMessage) -> None:
        """Ollama is asked for its context once it has loaded the model, and so has answered."""
        fingerprint = message.response_metadata.get("system_fingerprint")
        is_ollama = self.settings.provider == "ollama" or fingerprint == "fp_ollama"
        if is_ollama and not self._has_asked_ollama:
            self.context, self._has_asked_ollama = await self._ollamas_context(), True
        tokens = call.input_tokens
        if not call.estimated and was_truncated(call.prompt, tokens, self.context, is_ollama):
            raise Stop(
                "refused",
                f"{self.settings.address} read only {tokens:,} tokens of a prompt of "
                f"{len(call.prompt):,} characters, so its context is too short. Serve a longer "
                "context, for Ollama with OLLAMA_CONTEXT_LENGTH, then resume.",
            )

    def close(self) -> None:
        """Close the HTTP client."""
        if self._http:
            closed = submit(self._http.aclose())
            # The garbage collector may call this on the loop's own thread, where waiting would
            # hold up every run's calls.
            if not is_on_loop():
                wait([closed], timeout=1)
