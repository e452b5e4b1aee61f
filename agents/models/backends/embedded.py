"""A Hugging Face model in this process, as a chat model that batches its calls."""

import asyncio
import atexit
import queue
import threading
from concurrent.futures import Future
from contextlib import suppress
from functools import lru_cache
from importlib.util import find_spec
from typing import Any

from langchain_core.language_models import BaseChatModel
from langchain_core.messages import AIMessage, BaseMessage, convert_to_openai_messages
from langchain_core.outputs import ChatGeneration, ChatResult

from ....tools.errors import InputError
from ..settings import ModelSettings
from .requests import GenerationRequest


class _Server:
    """One thread that owns the weights."""

    def __init__(self, name: str) -> None:
        if not all(map(find_spec, ("torch", "transformers", "xgrammar"))):
            raise InputError(
                "The embedded model needs the `local` extra: run `pip install '.[local]'` in the "
                "project's folder, or give an endpoint with --base-url."
            )
        from .generation import Generator

        self.generator = Generator(name)
        self.requests: queue.SimpleQueue[GenerationRequest] = queue.SimpleQueue()
        self.busy = threading.Lock()
        threading.Thread(target=self._serve, name="llm-economist-model", daemon=True).start()
        # Python aborts if it exits while this thread is inside torch.
        atexit.register(self.busy.acquire, timeout=60)

    def _serve(self) -> None:
        while True:
            batch = [self.requests.get()]
            with suppress(queue.Empty):
                while len(batch) < self.generator.batch_size:
                    batch.append(self.requests.get(timeout=0.03))
            with self.busy:
                self.generator.fill(batch)


_loading = threading.Lock()
_cached_server = lru_cache(maxsize=None)(_Server)


def _server(name: str) -> _Server:
    with _loading:
        return _cached_server(name)


class EmbeddedModel(BaseChatModel):
    """A call may bring `schema`, `seed`, `temperature` and `max_tokens`.

    The weights are loaded once a process.
    """

    model_name: str
    settings: ModelSettings

    @property
    def _llm_type(self) -> str:
        return "embedded"

    @property
    def generator(self) -> Any:
        """The loaded weights, with their `batch_size`, `parameters` and `revision`."""
        return _server(self.model_name).generator

    def _submit(self, messages: list[BaseMessage], options: dict[str, Any]) -> Future[AIMessage]:
        chosen = {name: options[name] for name in ("temperature", "max_tokens") if name in options}
        request = GenerationRequest(
            convert_to_openai_messages(messages),
            options.get("schema"),
            options.get("seed", 0),
            self.settings.model_copy(update=chosen),
        )
        _server(self.model_name).requests.put(request)
        return request.reply

    def _generate(
        self,
        messages: list[BaseMessage],
        stop: list[str] | None = None,
        run_manager: Any = None,
        **kwargs: Any,
    ) -> ChatResult:
        return ChatResult(
            generations=[ChatGeneration(message=self._submit(messages, kwargs).result())]
        )

    async def _agenerate(
        self,
        messages: list[BaseMessage],
        stop: list[str] | None = None,
        run_manager: Any = None,
        **kwargs: Any,
    ) -> ChatResult:
        message = await asyncio.wrap_future(self._submit(messages, kwargs))
        return ChatResult(generations=[ChatGeneration(message=message)])
