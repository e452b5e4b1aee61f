"""From settings, or a model that the caller passed, to a connection.

The libraries for a remote model are imported only when one is used.
"""

from contextlib import closing

from pydantic import SecretStr

from ..settings import DEFAULT_MODEL, NO_KEY, ModelSettings
from .connection import Connection, passed_connection
from .embedded import EmbeddedConnection
from .remote import keys
from .remote.origins import is_loopback
from .wrappers import ChatModel, inner_models


def connect(settings: ModelSettings, given: ChatModel | None, planner: bool = False) -> Connection:
    """Load or find the model now, so that a wrong name fails before a folder is made."""
    if given is not None:
        return passed_connection(given, settings)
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


def _holds_key_to_another_machine(model: ChatModel) -> bool:
    """LangChain's models keep their keys as secrets or functions, and their addresses as text."""
    fields = vars(model)
    addresses = [value for name, value in fields.items() if "proxy" not in name]
    if client := getattr(model, "root_async_client", None):
        addresses = [str(client.base_url)]
    held = {v.get_secret_value().lower() for v in fields.values() if isinstance(v, SecretStr)}
    fetches_key = any(name.endswith("api_key") and callable(v) for name, v in fields.items())
    is_here = any(isinstance(address, str) and is_loopback(address) for address in addresses)
    return (fetches_key or bool(held - {"", NO_KEY, "empty"})) and not is_here


def may_bill(settings: ModelSettings, given: ChatModel | None, planner: bool) -> bool:
    """Whether the model that `connect` would give is on another machine, and has a key."""
    if given is None:
        return keys.may_bill(settings, planner)
    return any(map(_holds_key_to_another_machine, inner_models(given)))
