"""What an endpoint and a provider's model share: an HTTP client, and its closing."""

from concurrent.futures import wait

from ...loop import is_on_loop, submit
from ...settings import ModelSettings
from ..connection import Connection
from ..wrappers import ChatModel
from .http import HttpClient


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

    @property
    def proxy(self) -> str:
        """The proxy that its requests have gone to."""
        return self._http.proxy if self._http else ""

    def close(self) -> None:
        """Close the HTTP client."""
        if self._http:
            closed = submit(self._http.aclose())
            # The garbage collector may call this on the loop's own thread, where waiting would
            # hold up every run's calls.
            if not is_on_loop():
                wait([closed], timeout=1)
