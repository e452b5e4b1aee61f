"""The models of a run: one for the workers, and perhaps others for the planner and for arms."""

import os
from collections.abc import Sequence
from dataclasses import dataclass

from ...models.backends.connect import connect
from ...models.backends.connection import Connection
from ...models.backends.remote.keys import api_key
from ...models.backends.remote.origins import require_named
from ...models.settings import PLANNER_KEY
from ..scenario import Scenario
from .seats import MODEL, PLANNER_MODEL, name_key, settings_of
from .user_objects import UserObjects


def require_named_origins(scenario: Scenario, user_objects: UserObjects) -> None:
    """Refuse, before any model is reached, if one would get a key that was not meant for it."""
    for argument in user_objects.model_arguments(scenario):
        settings = settings_of(argument, scenario)
        if settings.base_url and user_objects.model_for(argument, scenario) is None:
            require_named(settings, api_key(settings, argument == PLANNER_MODEL))


@dataclass(frozen=True)
class Models:
    """The connections, by `Seat.argument`."""

    connections: dict[str, Connection]

    @classmethod
    def connect(cls, scenario: Scenario, user_objects: UserObjects) -> "Models":
        """Connect to each model that is known to be asked."""
        if scenario.budget.max_cost is not None:
            user_objects.require_prices(scenario)
        require_named_origins(scenario, user_objects)
        models = cls({})
        for argument in user_objects.model_arguments(scenario):
            models.add(argument, scenario, user_objects)
        return models

    def add(self, argument: str, scenario: Scenario, user_objects: UserObjects) -> None:
        """Connect to one more. The workers and the planner share a connection where they can."""
        settings = settings_of(argument, scenario)
        apart = (
            user_objects.planner_model
            or scenario.planner.model.model_fields_set
            or (settings.address and os.environ.get(PLANNER_KEY))
        )
        other = self.connections.get({MODEL: PLANNER_MODEL, PLANNER_MODEL: MODEL}.get(argument, ""))
        if other and not apart:
            self.connections[argument] = other
        else:
            given = user_objects.model_for(argument, scenario)
            self.connections[argument] = connect(settings, given, argument == PLANNER_MODEL)

    def named_in(self, scenario: Scenario) -> Scenario:
        """The scenario with the models' names in it, so that a resumed run uses the same."""
        return scenario.changed(
            {
                name_key(argument, scenario): connection.settings.name
                for argument, connection in self.connections.items()
                if connection.ours
            }
        )

    @property
    def provenance(self) -> dict[str, str]:
        """The models' names and versions, for the run's manifest."""
        by_argument = {
            argument: connection.provenance for argument, connection in self.connections.items()
        }
        planner = {
            f"planner_{key}": value for key, value in by_argument.get("planner_model", {}).items()
        }
        arms = {
            f"{key}{argument.removeprefix(MODEL)}": value
            for argument in by_argument.keys() - {MODEL, PLANNER_MODEL}
            for key, value in by_argument[argument].items()
        }
        return by_argument.get(MODEL, by_argument.get(PLANNER_MODEL, {})) | planner | arms

    def key_digests(self, earlier: Sequence[str] = ()) -> list[str]:
        """What the run's folder keeps, so that its owner need not name these origins again."""
        digests = [
            connection.key_digest
            for connection in self.connections.values()
            if connection.key_digest
        ]
        return [*(digest for digest in earlier if digest not in digests), *dict.fromkeys(digests)]

    def close(self) -> None:
        """Close every connection."""
        for connection in self.connections.values():
            connection.close()
