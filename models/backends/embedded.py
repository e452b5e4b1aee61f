"""A Hugging Face model in this process, as a chat model that batches its calls."""

import asyncio
import atexit
import os
import queue
import threading
from concurrent.futures import Future
from contextlib import suppress
from functools import lru_cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from langchain_core.language_models import BaseChatModel
from langchain_core.messages import AIMessage, BaseMessage, convert_to_openai_messages
from langchain_core.outputs import ChatGeneration, ChatResult

from ...prompts.pack import Pack
from ...tools.errors import InputError
from ..loop import after_fork
from ..settings import DEFAULT_MODEL, ModelSettings
from .connection import Connection, Outgoing
from .requests import GenerationRequest
from .styles import RequestStyle
from .wrappers import ChatModel

TINY_PARAMETERS = 2e9


class _Server:
    """One thread that owns the weights."""

    def __init__(self, name: str, device: str | None, dtype: str | None) -> None:
        if not all(map(find_spec, ("torch", "transformers", "xgrammar"))):
            raise InputError(
                "The embedded model needs the `local` extra: run `pip install '.[local]'` in the "
                "project's folder, or give an endpoint with --base-url."
            )
        from .generation import Generator

        self.generator = Generator(name, device, dtype)
        self._start()
        after_fork(self._start)
        # Python aborts if it exits while the thread is inside torch.
        atexit.register(lambda: self.busy.acquire(timeout=60))

    def _start(self) -> None:
        self.requests: queue.SimpleQueue[GenerationRequest] = queue.SimpleQueue()
        self.busy = threading.Lock()
        threading.Thread(target=self._serve, name="llm-economist-model", daemon=True).start()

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


def _server(name: str, device: str | None = None, dtype: str | None = None) -> _Server:
    with _loading:
        return _cached_server(name, device, dtype)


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
    def _loaded(self) -> _Server:
        return _server(self.model_name, self.settings.device, self.settings.dtype)

    @property
    def generator(self) -> Any:
        """The loaded weights, with their `batch_size`, `parameters` and `revision`."""
        return self._loaded.generator

    def _submit(self, messages: list[BaseMessage], options: dict[str, Any]) -> Future[AIMessage]:
        chosen = {name: options[name] for name in ("temperature", "max_tokens") if name in options}
        request = GenerationRequest(
            convert_to_openai_messages(messages),
            options.get("schema"),
            options.get("seed", 0),
            self.settings.model_copy(update=chosen),
        )
        self._loaded.requests.put(request)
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


def full_name(name: str) -> str:
    """A model's folder is made absolute, so that a run can be resumed from anywhere."""
    path = os.path.expanduser(name)  # noqa: PTH111 - an endpoint's name may be no path at all
    return str(Path(path).resolve()) if os.path.isdir(path) else name  # noqa: PTH112


class EmbeddedConnection(Connection):
    """The embedded model, whose weights are loaded at once."""

    ours = True

    def __init__(self, settings: ModelSettings) -> None:
        name = full_name(settings.name or DEFAULT_MODEL)
        model = EmbeddedModel(model_name=name, settings=settings, disable_streaming=True)
        self._generator = model.generator
        revision = self._generator.revision
        provenance = {"model": name} | ({"revision": revision} if revision else {})
        super().__init__(model, settings.model_copy(update={"name": name}), provenance)
        self.capacity, self.timeout = self._generator.batch_size, None
        self.context = self._generator.context

    def first_style(self) -> RequestStyle:
        """A grammar holds it to a schema, and so to a tool's arguments."""
        return RequestStyle("grammar", tools=False, system=self._generator.takes_system)

    def advice(self, pack: Pack) -> str | None:
        """A tiny model needs the prompts that guide it."""
        if self._generator.parameters >= TINY_PARAMETERS or pack.options.guided:
            return None
        return (
            f"{self.settings.name} is tiny, and will probably play badly with the pack "
            f"'{pack.name}'. Use a larger model, or --prompts guided to see the system run."
        )

    def arguments(self, model: ChatModel, bound: dict[str, Any], sent: Outgoing) -> dict[str, Any]:
        """The schema and the seed go with each call."""
        return bound | {"schema": sent.schema, "seed": sent.seed}
