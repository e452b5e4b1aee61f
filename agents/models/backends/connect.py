"""From settings, or a model that the caller passed, to a connection.

The libraries for a remote model are imported only when one is used.
"""

from contextlib import closing

from ..settings import DEFAULT_MODEL, ModelSettings
from .connection import Connection
from .embedded import EmbeddedConnection
from .wrappers import ChatModel, name_of


def connect(settings: ModelSettings, given: ChatModel | None, planner: bool = False) -> Connection:
    """Load or find the model now, so that a wrong name fails before a folder is made."""
    if given is not None:
        return Connection(given, settings, {"model": name_of(given)})
    if settings.provider:
        from .remote.integrations import ProviderConnection

        return ProviderConnection(settings.provider, settings, planner)
    if settings.base_url:
        from .remote.endpoint import EndpointConnection

        return EndpointConnection(settings, planner)
    return EmbeddedConnection(settings)


def found_name(settings: ModelSettings, planner: bool) -> str:
    """The model that settings with no name come to."""
    if settings.is_embedded:
        return DEFAULT_MODEL
    with closing(connect(settings, None, planner)) as connection:
        return connection.settings.name
