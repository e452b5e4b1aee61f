"""From settings, or a model that the caller passed, to a chat model and what can be said of it."""

from concurrent.futures import wait
from dataclasses import dataclass
from pathlib import Path
from typing import Any, cast

from ..loop import is_on_loop, submit, wait_for
from ..settings import DEFAULT_MODEL, ModelSettings
from .embedded import EmbeddedModel
from .wrappers import ChatModel, name_of


@dataclass(frozen=True)
class Connection:
    """A chat model that is ready. It is `ours` unless the caller passed it from Python."""

    model: ChatModel
    settings: ModelSettings
    """With the model's name filled in."""
    ours: bool
    provenance: dict[str, str]

    def close(self) -> None:
        """Close the HTTP client of an endpoint."""
        if self.ours and self.settings.base_url:
            closed = submit(cast("Any", self.model).client.close())
            # The garbage collector may call this on the loop's own thread, where waiting would
            # hold up every run's calls.
            if not is_on_loop():
                wait([closed], timeout=1)


def full_name(name: str) -> str:
    """A model's folder is made absolute, so that a run can be resumed from anywhere."""
    return str(Path(name).expanduser().resolve()) if Path(name).expanduser().is_dir() else name


def found_name(settings: ModelSettings, planner: bool) -> str:
    """The model that settings with no name come to."""
    if not settings.base_url:
        return DEFAULT_MODEL
    from .endpoint import describe_server

    return wait_for(describe_server(settings, planner))["model"]


def connect(settings: ModelSettings, given: ChatModel | None, planner: bool = False) -> Connection:
    """Load or find the model now, so that a wrong name fails before a folder is made."""
    if given is not None:
        return Connection(given, settings, False, {"model": name_of(given)})
    if settings.base_url:
        from .endpoint import describe_server, endpoint_model

        found = wait_for(describe_server(settings, planner))
        settings = settings.model_copy(update={"name": found["model"]})
        return Connection(endpoint_model(settings, planner), settings, True, found)
    name = full_name(settings.name or DEFAULT_MODEL)
    model = EmbeddedModel(model_name=name, settings=settings, disable_streaming=True)
    found = {"model": name} | (
        {"revision": revision} if (revision := model.generator.revision) else {}
    )
    return Connection(model, settings.model_copy(update={"name": name}), True, found)
